"""What the kernels take and return."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Status = Literal["converged", "maxiter", "diverged", "no root"]
Tick = Callable[[str], None]

# Sizes that agree to so many digits may differ by rounding alone.
_DIGITS = 6


def net_of_regressors(stack: Array, coefs: Array) -> Array:
    """A stack's outcome less its regressors times `coefs`."""
    return (np.concatenate([[1.0], -coefs]) @ stack.reshape(len(stack), -1)).reshape(
        stack.shape[1:]
    )


def no_tick(stage: str) -> None:
    """The progress callback that does nothing."""


@dataclass(frozen=True)
class Panel:
    """A regression problem on a T x N grid.

    Attributes
    ----------
    values : ndarray
        (1 + d) x T x N, the outcome first, zero where missing.
    cell_weights : ndarray or None
        T x N, zero where missing. None if every cell is there and all weigh the same.
    positions : ndarray
        Each period's distance from the first, in steps.
    n_entity_terms : int
        a: the powers of time, from the zeroth, whose coefficients each entity has of its own.
    time_effects : bool
        Whether each period has an effect of its own.
    groups : ndarray or None
        Each entity's group, counted from zero, if every group has time effects of its own.
    instruments, endogenous
        m x T x N instruments, if there are any, and the positions in β of what they stand in for.
    """

    values: Array
    cell_weights: Array | None
    positions: Array
    n_entity_terms: int = 0
    time_effects: bool = False
    groups: Array | None = None
    instruments: Array | None = None
    endogenous: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        """T and N."""
        return self.values.shape[1], self.values.shape[2]

    @property
    def n_regressors(self) -> int:
        """The number of regressors, d."""
        return len(self.values) - 1

    @property
    def n_instruments(self) -> int:
        """The number of instruments, m, not counting the exogenous regressors."""
        return 0 if self.instruments is None else len(self.instruments)

    @property
    def n_time_terms(self) -> int:
        """b: the effects that each period has."""
        return (
            int(self.time_effects) if self.groups is None else int(self.groups.max(initial=-1)) + 1
        )

    @property
    def group_terms(self) -> Array:
        """G, N x b: the dummies of the entities that share time effects."""
        if self.groups is None:
            return np.ones((self.shape[1], self.n_time_terms))
        return np.eye(self.n_time_terms)[self.groups]

    @property
    def observed(self) -> Array:
        """T x N, true where there is an observation."""
        return np.ones(self.shape, bool) if self.cell_weights is None else self.cell_weights > 0

    @property
    def nobs(self) -> int:
        """The number of observed cells."""
        weights = self.cell_weights
        return self.values[0].size if weights is None else int(np.count_nonzero(weights))

    @property
    def intercept(self) -> int | None:
        """The position of the regressor that is a constant, whatever its name, if there is one."""
        if self.n_entity_terms or self.time_effects:
            return None
        observed = self.observed
        return next((k for k, x in enumerate(self.values[1:]) if np.ptp(x[observed]) == 0), None)

    def df_resid(self, r: int) -> int:
        """(N - r - b)(T - r - a) - d, less the missing cells, but for effects that have no cell."""
        t, n = self.shape
        free = max(n - r - self.n_time_terms, 0) * max(t - r - self.n_entity_terms, 0)
        empty = 0 if self.groups is None else int(np.sum(self.observed @ self.group_terms == 0))
        return free - self.n_regressors - (n * t - self.nobs) + empty

    def periods_left(self, r: int) -> Array:
        """Each entity's residual degrees of freedom, m_i = T_i - r - a."""
        return self.observed.sum(axis=0) - r - self.n_entity_terms

    def share_of_periods_left(self, r: int) -> float:
        """What an entity keeps of its nobs / N periods, on average, after its r + a parameters."""
        return 1 - (r + self.n_entity_terms) * self.shape[1] / self.nobs

    def order_by(self, sizes: Array, clusters: Array | None = None) -> Array:
        """The entities, or their `clusters`, by their summed `sizes`, and never by their labels.

        Sizes can tie, as the residuals of a pair do. A fixed mixture of the data then decides.
        """
        mixture = np.random.default_rng(0).standard_normal(self.values.shape[:2])
        marks = np.einsum("kt,kti->i", mixture, self.values)
        if clusters is not None:
            sizes = np.bincount(clusters, sizes)
            marks = np.bincount(clusters, marks)
        return np.lexsort((marks, np.round(sizes / (sizes.mean() or 1), _DIGITS)))

    def net_outcome(self, params: Array) -> Array:
        """The outcome less the regressors' part, y - Xβ."""
        return net_of_regressors(self.values, params)

    def weighted(self, cells: Array) -> Array:
        """Cells times the root of their observation weights."""
        return cells if self.cell_weights is None else cells * np.sqrt(self.cell_weights)

    def with_outcome(self, outcome: Array) -> Panel:
        """The same panel with another T x N outcome."""
        return replace(self, values=np.concatenate([outcome[None], self.values[1:]]))

    def for_least_squares(self) -> Panel:
        """The same panel, with every regressor taken as exogenous."""
        return replace(self, instruments=None, endogenous=())

    def holding(self, params: Array) -> Panel:
        """The panel of y - Xβ, without regressors."""
        return replace(self.for_least_squares(), values=self.net_outcome(params)[None])

    def take(self, periods: Array, entities: Array) -> Panel:
        """The panel on these periods and entities, given as positions."""
        weights = self.cell_weights
        if weights is not None:
            weights = weights[np.ix_(periods, entities)]
            if np.all(weights == 1):
                weights = None
        values = np.ascontiguousarray(self.values[:, periods[:, None], entities])
        groups = self.groups
        if groups is not None:
            groups = np.unique(groups[entities], return_inverse=True)[1]
        instruments = self.instruments
        return replace(
            self,
            values=values,
            cell_weights=weights,
            positions=self.positions[periods],
            groups=groups,
            instruments=None if instruments is None else instruments[:, periods[:, None], entities],
        )


@dataclass(frozen=True)
class SolverOptions:
    """How hard to search. `n_starts` None lets the objective's shape decide.

    A `rough` fit is one of many, as in a bootstrap or a criterion. It skips the last digits of β.
    One that is also `coarse` is only compared with others, and needs β to a few percent of a
    standard error.
    `missing_penalty` is the ε of `incomplete.layout`; "auto" uses one only where a fit needs it.
    """

    n_starts: int | None = None
    tol: float = 1e-10
    maxiter: int = 500
    seed: int = 0
    rough: bool = False
    tick: Tick = field(default=no_tick, compare=False)
    missing_penalty: float | Literal["auto"] = 0.0
    coarse: bool = False


@dataclass(frozen=True)
class Solution:
    """Where the search ended.

    `minima` holds every distinct minimum met, as (objective, β), best first. With missing cells β
    doesn't determine the factors, so `common` holds T x r and N x r factors of their component.
    `missing_penalty` is the ε that was used, `penalty` its part of the objective, and `overshoot`
    how far the fit outgrows the data of an entity or a period (see `State.local_overshoot`).
    """

    params: Array
    objective: float
    status: Status
    n_iter: int
    minima: tuple[tuple[float, Array], ...] = ()
    common: tuple[Array, Array] | None = None
    missing_penalty: float = 0.0
    penalty: float = 0.0
    overshoot: float = 0.0

    def take(self, entities: Array) -> Solution:
        """The same solution as a start for a panel of these entities."""
        common = self.common and (self.common[0], self.common[1][entities])
        return replace(self, common=common)


# Where a search begins: values of β, or solutions with any weight and any r.
Starts = Sequence[Array | Solution]


@dataclass(frozen=True)
class Parts:
    """y - Xβ split into effects, factors and residuals.

    Attributes
    ----------
    factors, loadings : ndarray
        T x r and N x r, with F'F/T = I and Λ'WΛ diagonal.
    entity_terms : ndarray
        N x a coefficients of (1, t, t²).
    time_effects : ndarray
        T values, which are zeros if the model has none; T x b if they are by group.
    resid : ndarray
        T x N, in the outcome's units, zero where missing.
    eigenvalues : ndarray
        All those of E'WE / NT, falling.
    """

    factors: Array
    loadings: Array
    entity_terms: Array
    time_effects: Array
    resid: Array
    eigenvalues: Array


@dataclass(frozen=True)
class Linearization:
    """How the residuals move with β, in the solver's coordinates. P is the cells' whole precision.

    Attributes
    ----------
    projected, weighted : ndarray
        Z_k and P Z_k, d x T x N: the regressors off the effects, the factors and the loadings.
    responses : ndarray
        P J_k, d x T x N, where J_k = -∂Û/∂β_k with all but β minimised again.
    hessian : ndarray
        H_kl = tr(X_k' P J_l), d x d.
    resid : ndarray
        Û, T x N. Under a penalty P reaches the missing cells, and these hold what it weighs there.
    """

    projected: Array
    weighted: Array
    responses: Array
    hessian: Array
    resid: Array
