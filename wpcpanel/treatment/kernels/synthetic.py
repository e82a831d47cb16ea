"""Synthetic difference-in-differences (Arkhangelsky, Athey, Hirshberg, Imbens and Wager 2021).

Each cohort of adopters is compared with the never treated. Weights ω on those make their mean
parallel to the cohort's before its adoption, and weights λ on the periods before it make the
controls' mean there parallel to their mean after it. With y net of the covariates,

    gap_it = (y_it − λ'y_i) − Σ_j ω_j (y_jt − λ'y_j).

β comes from the two-way regression on the untreated cells (Kranz 2022).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wpcpanel._inference.clusters import effective_count
from wpcpanel._solvers.records import Array, net_of_regressors
from wpcpanel.treatment.kernels import donors, gls
from wpcpanel.treatment.kernels.cells import GroupedCells
from wpcpanel.treatment.kernels.replicates import Contrasts
from wpcpanel.treatment.kernels.shifts import TimeShifts
from wpcpanel.treatment.kernels.study import Imputation, PolicyStudy

# The authors' steps of Frank and Wolfe, before and after the small weights are set to zero. They
# stop short of the exact minimum, and following them gives their numbers.
_FIRST_STEPS = 100
_STEPS = 10_000
# Each placebo is a fit of its own, so there are fewer of them, with fewer steps.
_PLACEBOS = 99
_PLACEBO_STEPS = 1000


def _descend(
    a: Array,
    b: Array,
    x: Array,
    counted: Array,
    barred: Array,
    zeta: Array,
    noise: Array,
    steps: int,
) -> Array:
    """Lower |A x − b|² / n + ζ²|x|² over the simplex, for each row of the starts `x` and of `b`.

    Each has n `counted` rows of A, over which A and b are centred. `barred` is infinite in the
    columns that it may not use, and zero in the others.
    """
    n = counted.sum(axis=1)
    rows = np.arange(len(x))
    columns = np.ascontiguousarray(a.T)
    means = counted @ a / n[:, None]
    ridge = n * zeta**2
    enough = n * (1e-5 * noise) ** 2
    b = (b - np.sum(b * counted, axis=1, keepdims=True) / n[:, None]) * counted
    fitted = (x @ columns - np.sum(x * means, axis=1, keepdims=True)) * counted
    squares = (x * x).sum(axis=1)
    active = np.ones(len(x), bool)
    for step in range(steps):
        # Move toward the corner along which the objective falls fastest, as far as it falls.
        error = fitted - b
        corner = (error @ a + ridge[:, None] * x + barred).argmin(axis=1)
        own = x[rows, corner]
        change = (columns[corner] - means[rows, corner, None]) * counted - fitted
        fall = ridge * (squares - own) - (error * change).sum(axis=1)
        curvature = (change * change).sum(axis=1) + ridge * (1 - 2 * own + squares) + 1e-300
        length = np.minimum(np.maximum(fall, 0), curvature) / curvature * active
        x *= 1 - length[:, None]
        x[rows, corner] += length
        fitted += length[:, None] * change
        squares = (x * x).sum(axis=1)
        if step:
            active &= length * (2 * fall - length * curvature) > enough
            if not active.any():
                break
    return x


def simplex_weights(
    a: Array,
    b: Array,
    zeta: Array | float,
    noise: Array | float,
    steps: int,
    allowed: Array | bool = True,
    counted: Array | bool = True,
) -> Array:
    """For each row of `b`, weights on the `allowed` columns of `a` that match it up to a level.

    Only the `counted` entries of the row are matched. All the rows are solved in one batch.
    """
    x = np.broadcast_to(allowed, (len(b), a.shape[1])) * 1.0
    barred = np.where(x > 0, 0, np.inf)
    mask = np.broadcast_to(counted, b.shape) * 1.0
    a = a - a.mean(axis=0)

    def descend(x: Array, steps: int) -> Array:
        x = x / x.sum(axis=1, keepdims=True)
        return _descend(a, b, x, mask, barred, np.asarray(zeta), np.asarray(noise), steps)

    x = descend(x, _FIRST_STEPS)
    return descend(x * (x > x.max(axis=1, keepdims=True) / 4), steps)


@dataclass(frozen=True)
class Cohort:
    """The `entities` that adopt together, with λ on the periods before and ω on the controls.

    `zeta` is ω's penalty, and `noise` the spread of the controls' changes before the adoption.
    """

    entities: Array
    time_weights: Array
    unit_weights: Array
    zeta: float
    noise: float

    def changes(self, y: Array) -> Array:
        """y_t − λ'y, for T rows of paths."""
        return y - self.time_weights @ y[: len(self.time_weights)]


def complete_entities(study: PolicyStudy) -> Array:
    """Flags for the controls without a hole, and the treated with none among their untreated cells.

    A treated entity belongs to the cohort of the period that follows those cells, whether or not
    it is observed then.
    """
    lacking = ~study.untreated & study.untreated.any(axis=1, keepdims=True)
    resumes = np.any(study.untreated & np.logical_or.accumulate(lacking), axis=0)
    return np.where(study.never, ~lacking.any(axis=0), study.targets.any(axis=0) & ~resumes)


def _gaps(y: Array, never: Array, cohorts: tuple[Cohort, ...]) -> Array:
    gaps = np.zeros(y.shape)
    for cohort in cohorts:
        start = len(cohort.time_weights)
        synthetic = y[:, never] @ cohort.unit_weights
        differences = y[:, cohort.entities] - synthetic[:, None]
        gaps[start:, cohort.entities] = cohort.changes(differences)[start:]
    return gaps


def sdid(study: PolicyStudy) -> tuple[Imputation, Synthetic]:
    """Fit each cohort's weights."""
    two_way = gls.two_way(study)
    y = net_of_regressors(study.values, two_way.params)
    treated = study.targets > 0
    controls = y[:, study.never]
    starts = study.untreated.sum(axis=0)
    lengths = np.unique(starts[treated.any(axis=0)])
    members = [np.flatnonzero(starts == k) for k in lengths]
    before = np.arange(len(y)) < lengths[:, None]
    after = np.array([treated[:, own].any(axis=1) for own in members])
    noise = np.array([np.diff(controls[:k], axis=0).std(ddof=1) for k in lengths])
    zeta = (np.array([len(own) for own in members]) * after.sum(axis=1)) ** 0.25 * noise

    # A row for each cohort: its mean path, and the controls' means after it adopts.
    weights = study.entity_weights
    paths = np.array([np.average(y[:, own], axis=1, weights=weights[own]) for own in members])
    later = after @ controls / after.sum(axis=1, keepdims=True)
    omega = simplex_weights(controls, paths, zeta, noise, _STEPS, counted=before)
    lambda_ = simplex_weights(controls.T, later, 1e-6 * noise, noise, _STEPS, allowed=before)
    cohorts = [
        Cohort(members[c], lambda_[c, :k], omega[c], float(zeta[c]), float(noise[c]))
        for c, k in enumerate(lengths)
    ]
    fit = replace(two_way, deviations=y, gaps=_gaps(y, study.never, tuple(cohorts)))
    return fit, Synthetic(study, fit, tuple(cohorts))


@dataclass(frozen=True)
class Synthetic:
    """The `Replicates`: the authors' jackknife, which keeps λ and rescales ω, and placebos."""

    study: PolicyStudy
    fit: Imputation
    cohorts: tuple[Cohort, ...]
    failures = 0

    @property
    def labels(self) -> Array:
        """The clusters."""
        return self.study.by_cluster.labels

    @cached_property
    def params(self) -> Array:
        """β without each cluster."""
        if not len(self.fit.params):
            return np.zeros((0, len(self.labels)))
        return TimeShifts(self.study, gls.two_way(self.study)).params

    @cached_property
    def covariate_gaps(self) -> Array:
        """−∂gaps/∂β, given the weights."""
        stack = self.study.values[1:]
        return np.reshape([_gaps(x, self.study.never, self.cohorts) for x in stack], stack.shape)

    def jackknife(self, cells: GroupedCells) -> tuple[Array, Array]:
        """Each mean without each cluster, and its effective controls."""
        study = self.study
        y = self.fit.deviations
        clusters = self.study.by_cluster
        totals = np.repeat(cells.means(self.fit.gaps)[:, None], clusters.count, axis=1)
        own_gaps = self.fit.gaps[cells.t, cells.i]
        shares = np.zeros((cells.count, y.shape[1]))
        for gaps, beta in zip(
            self.covariate_gaps, self.params - self.fit.params[:, None], strict=True
        ):
            totals -= np.outer(cells.means(gaps), beta)
            own_gaps -= gaps[cells.t, cells.i] * beta[cells.cluster]
        for cohort in self.cohorts:
            omega = np.zeros(y.shape[1])
            omega[study.never] = cohort.unit_weights
            parts = clusters.sums(cohort.changes(y) * omega)
            rest = 1 - clusters.sums(omega)
            synthetic = parts.sum(axis=1, keepdims=True)
            moves = (synthetic - parts) / np.where(rest > 1e-12, rest, np.nan) - synthetic

            inside = np.isin(cells.i, cohort.entities)
            a = np.zeros((cells.count, len(y)))
            np.add.at(a, (cells.group[inside], cells.t[inside]), cells.a[inside])
            totals[a.any(axis=1)] -= a[a.any(axis=1)] @ moves
            own_gaps[inside] -= moves[cells.t[inside], cells.cluster[inside]]
            shares += np.outer(a.sum(axis=1), omega)
        controls = effective_count(clusters.sums(shares**2))
        return cells.without_each(totals, own_gaps), controls

    @cached_property
    def _paths(self) -> Array:
        """Each cluster's mean path."""
        shares = donors.cluster_shares(self.study, self.study.entity_weights)
        return self.study.by_cluster.sums(self.fit.deviations * shares)

    @cached_property
    def _lent(self) -> dict[tuple[int, bytes], Array]:
        return {}

    def _placebo_gaps(self, k: int, pool: Array) -> Array:
        """T x J: each donor's gaps from its own synthetic control, had it adopted with cohort k."""
        key = (k, pool.tobytes())
        if key not in self._lent:
            cohort = self.cohorts[k]
            never = self.study.never
            paths = self._paths[:, pool]
            controls = self.fit.deviations[:, never]
            start = len(cohort.time_weights)
            others = self.study.by_cluster.codes[never] != pool[:, None]
            omega = simplex_weights(
                controls[:start], paths[:start].T, cohort.zeta, cohort.noise, _PLACEBO_STEPS, others
            )
            self._lent[key] = cohort.changes(paths - controls @ omega.T)
        return self._lent[key]

    def lend(self, cells: GroupedCells, pool: Array) -> Contrasts:
        """The donors' gaps, scaled by the spread of a cluster's changes before the adoption."""
        study = self.study
        member, _, clusters = cells.members
        able = np.flatnonzero(study.by_cluster.sums(~study.never)[pool] == 0)
        able = able[:: -(-len(able) // _PLACEBOS)] if len(able) > 1 else able[:0]
        gaps, weights = np.zeros((2, len(clusters), len(pool)))
        weights[:, able] = 1
        first = np.full(len(clusters), len(study.positions))
        for k, cohort in enumerate(self.cohorts):
            inside = np.isin(cells.i, cohort.entities)
            if inside.any() and len(able):
                a = np.zeros((len(clusters), len(study.positions)))
                np.add.at(a, (member[inside], cells.t[inside]), cells.a[inside])
                gaps[:, able] += a @ self._placebo_gaps(k, pool[able])
        for cohort in self.cohorts:
            has = np.isin(clusters, study.by_cluster.codes[cohort.entities])
            first[has] = np.minimum(first[has], len(cohort.time_weights))
        common = self.fit.deviations[:, study.never].mean(axis=1, keepdims=True)
        noise = np.cumsum(np.diff(self._paths - common, axis=0) ** 2, axis=0)
        own = noise[first - 2, clusters][:, None]
        return Contrasts(gaps, donors.noise_ratios(own, noise[:, pool][first - 2]), weights)
