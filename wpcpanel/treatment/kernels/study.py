"""What the kernels take and return: a study with its timing, and a fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels.partition import Partition
from wpcpanel.treatment.kernels.path_covariance import PathCovariance
from wpcpanel.treatment.kernels.shared_shocks import SharedShocks

# What is left of a variable is rounding error below this share of its size.
ROUNDING = 1e-12
# The jackknife needs this many treated clusters in a mean.
LEAST_FOR_JACKKNIFE = 5


@dataclass(frozen=True)
class PolicyStudy:
    """The cells to learn from and the cells to predict, on a T x N grid.

    `values` is (1 + d) x T x N, the outcome first, and zero where missing. `untreated` flags the
    cells to learn from. `targets` holds a_it, each treated cell's weight in the mean of y − ŷ.
    `never` flags the entities that are never treated, and `positions` gives each period's place
    in the calendar, in steps.

    The rest is optional. `weights` (T x N) weigh the untreated cells in the fit. `regions` numbers
    the groups that have time effects of their own, `clusters` those whose errors may be
    correlated, and `parts` those that a refit leaves out together. `ranks` gives the order in which
    the entities are fitted; releases up to 0.3.0 stored none. A study that is cut from another
    keeps these numbers. `exposure` (T x N) is that of counts.
    """

    values: Array
    untreated: Array
    targets: Array
    never: Array
    positions: Array
    weights: Array | None = None
    regions: Array | None = None
    clusters: Array | None = None
    parts: Array | None = None
    ranks: Array | None = None
    exposure: Array | None = None

    @property
    def order(self) -> Array:
        """The entities' positions, by their ranks."""
        return np.arange(len(self.never)) if self.ranks is None else np.argsort(self.ranks)

    @cached_property
    def by_region(self) -> Partition:
        """The entities that share time effects."""
        return Partition(np.zeros(len(self.never), int) if self.regions is None else self.regions)

    @cached_property
    def by_cluster(self) -> Partition:
        """The clusters. Without the user's, each entity is its own."""
        return Partition(np.arange(len(self.never)) if self.clusters is None else self.clusters)

    @property
    def cell_weights(self) -> Array:
        """T x N: each cell's weight in the fit, and zero outside the untreated cells."""
        return self.untreated if self.weights is None else self.untreated * self.weights

    @property
    def entity_weights(self) -> Array:
        """Each entity's mean weight in its untreated cells."""
        return self.cell_weights.sum(axis=0) / self.untreated.sum(axis=0)

    @property
    def outcomes(self) -> Array:
        """The untreated outcomes, in a list."""
        return self.values[0][self.untreated]

    @cached_property
    def rounding(self) -> float:
        """The size below which a gap or a residual is rounding error."""
        return ROUNDING * float(np.abs(self.outcomes).max())

    def take(self, periods: Array, entities: Array) -> PolicyStudy:
        """The study on these periods and entities, given as positions."""
        t, n = self.untreated.shape
        if len(periods) == t and np.array_equal(entities, np.arange(n)):
            return self
        cells = np.ix_(periods, entities)
        labels = {name: getattr(self, name) for name in ("regions", "clusters", "parts", "ranks")}
        return PolicyStudy(
            values=np.ascontiguousarray(self.values[:, cells[0], cells[1]]),
            untreated=self.untreated[cells],
            targets=self.targets[cells],
            never=self.never[entities],
            positions=self.positions[periods],
            weights=None if self.weights is None else self.weights[cells],
            exposure=None if self.exposure is None else self.exposure[cells],
            **{name: codes[entities] for name, codes in labels.items() if codes is not None},
        )

    def supported(self, fitted: Array) -> Array:
        """T x N: whether a cell's region has an untreated, `fitted` entity in its period."""
        counts = self.by_region.sums(self.untreated & fitted)
        return np.broadcast_to(self.by_region.each(counts > 0), self.untreated.shape)


@dataclass(frozen=True)
class Imputation:
    """A fitted model of the untreated outcome.

    Attributes
    ----------
    params : ndarray
        β.
    deviations : ndarray
        T x N: z = y − α − Xβ, up to a constant for each entity.
    gaps : ndarray
        T x N: y − ŷ outside the untreated cells, and zero in them.
    precision : ndarray
        Q, T x T.
    free : ndarray
        T x k: the paths on which each entity has unrestricted coefficients, so that Q is zero on
        them. The constant comes first; under least squares the factors follow.
    entity_weights : ndarray
        Each entity's weight in α and β.
    persistence, omega, noise_weights, scores
        Of the best linear predictor: (c, φ), Ω, the w that Ω was fitted with, and each r's BIC.
    groups, line, correction, extrapolated, shared
        Also of that method: the groups that had time effects of their own while Ω was fitted, the
        `OwnLine`, what the ridge took off the gaps, the part of the gaps that κ and τ account for,
        and any shocks that the cohorts share.
    in_logs : bool
        Whether an effect is the logarithm of Σy / Σŷ, and not the mean of the gaps.
    """

    params: Array
    deviations: Array
    gaps: Array
    precision: Array
    free: Array
    entity_weights: Array
    n_factors: int = 0
    converged: bool = True
    n_iter: int = 0
    persistence: tuple[float, float] | None = None
    omega: PathCovariance | None = None
    noise_weights: Array | None = None
    scores: Array | None = None
    groups: Array | None = None
    line: Any = None
    correction: Array | None = None
    extrapolated: Array | None = None
    shared: SharedShocks | None = None
    in_logs: bool = False

    @property
    def completed(self) -> Array:
        """ẑ: z in the untreated cells, and its prediction in the others."""
        completed = self.deviations - self.gaps
        return completed if self.correction is None else completed - self.correction

    def effect(self, mean: Callable[[Array], Any]) -> Any:
        """The effect, from a function that takes the mean of a T x N grid over treated cells."""
        if not self.in_logs:
            return mean(self.gaps)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(mean(self.deviations) / mean(self.completed))


@dataclass(frozen=True)
class Choice:
    """A chosen r. For r = 0, 1, ..., its criterion, and whether it is nearly `tied` for best.

    `passed_over` lists the earlier choices, whose fits were refused.
    """

    n_factors: int
    scores: Array
    tied: Array
    passed_over: tuple[int, ...] = ()

    def among_fewer(self) -> Choice:
        """The choice of the best r below this one."""
        r = self.n_factors
        return replace(
            self, n_factors=int(self.scores[:r].argmin()), passed_over=(*self.passed_over, r)
        )


@dataclass(frozen=True)
class Spells:
    """Where each cell lies between the switches of its entity's treatment. All are T x N.

    Attributes
    ----------
    began : ndarray
        The period of the latest switch, on or off; NaN if there has been none.
    since : ndarray
        Event time from that switch, in steps of the calendar: 1 in its own period.
    until : ndarray
        Event time of the next switch: 0 in the period before it; NaN if there is none.
    undated : ndarray
        True at a switch whose step before is unknown, so that it may have come earlier.
    """

    began: Array
    since: Array
    until: Array
    undated: Array


def spells(status: Array, positions: Array) -> Spells:
    """The spells of a T x N status: 1 treated, 0 untreated, and -1 unknown, taken as unchanged."""
    periods = np.arange(len(status))[:, None]
    steps = positions[:, None]
    last_known = np.maximum.accumulate(np.where(status >= 0, periods, 0))
    carried = np.take_along_axis(status, last_known, axis=0)
    switch, undated = np.zeros((2, *status.shape), bool)
    switch[1:] = (carried[1:] != carried[:-1]) & (carried[:-1] >= 0)
    undated[1:] = switch[1:] & ((status[:-1] < 0) | (np.diff(steps, axis=0) > 1))
    dates = np.where(switch, steps, np.nan)
    following = np.full(status.shape, np.nan)
    following[:-1] = np.fmin.accumulate(dates[:0:-1])[::-1]
    began = np.fmax.accumulate(np.where(switch, periods, np.nan))
    return Spells(began, steps + 1 - np.fmax.accumulate(dates), steps + 1 - following, undated)


def predictable(
    known: Array, fitted: Array, least_cells: int, least_controls: int
) -> tuple[Array, Array]:
    """Positions of the periods and entities that have enough known cells among one another.

    An entity needs `least_cells`, and a period `least_controls` from the `fitted` entities.
    """
    periods = np.ones(known.shape[0], bool)
    entities = np.ones(known.shape[1], bool)
    while True:
        size = periods.sum() + entities.sum()
        entities &= known[periods].sum(axis=0) >= least_cells
        periods &= (known & (entities & fitted)).sum(axis=1) >= least_controls
        if periods.sum() + entities.sum() == size:
            return np.flatnonzero(periods), np.flatnonzero(entities)
