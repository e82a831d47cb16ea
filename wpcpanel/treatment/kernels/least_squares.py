"""Imputation by least squares with r factors: ŷ_it = x_it'β + μ_i + α_t + λ_i'f_t.

β, α and F are fitted on all the untreated cells (Liu, Wang and Xu 2024), or on those of the never
treated (Xu 2017). Either way, (μ_i, λ_i) is then the regression of i's untreated cells on (1, F).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._solvers.faults import Fault
from wpcpanel._solvers.problem import set_up
from wpcpanel._solvers.records import Array, Panel, Solution, SolverOptions, net_of_regressors
from wpcpanel._solvers.weights import Weight
from wpcpanel.treatment.kernels import gls
from wpcpanel.treatment.kernels.projector import Projector
from wpcpanel.treatment.kernels.study import Imputation, PolicyStudy

# One start. A wider search finds minima that fit the untreated cells better by wilder predictions.
OPTIONS = SolverOptions(n_starts=1, maxiter=1000)
# A fit is wild if its gaps reach this many times as far as those of the two-way fit.
WILD = 5.0


@dataclass(frozen=True)
class Common:
    """What the entities share: β, α and F (T x r). The N x r loadings serve as a start.

    α has T values, or a column of them for each region's number.
    """

    params: Array
    time_effects: Array
    factors: Array
    loadings: Array
    converged: bool
    n_iter: int

    @property
    def free(self) -> Array:
        """(1, F), T x (1 + r)."""
        return np.column_stack([np.ones(len(self.factors)), self.factors])

    def deviations(self, study: PolicyStudy) -> Array:
        """Z = y − α − Xβ, for any of the entities."""
        alpha = self.time_effects
        alpha = alpha[:, None] if study.regions is None else alpha[:, study.regions]
        return net_of_regressors(study.values, self.params) - alpha


class FactorRegression:
    """The least-squares problem on the untreated cells of the `fitted` entities."""

    def __init__(self, study: PolicyStudy, fitted: Array) -> None:
        self._whole = study
        self._entities = np.flatnonzero(fitted)
        self._study = part = study.take(np.arange(len(study.positions)), self._entities)
        # A covariate can owe all its variation to the entities that a refit leaves out.
        self._used = gls.independent(part, fitted[fitted])[0]
        weights = part.cell_weights.astype(float, order="C")
        panel = Panel(
            values=np.ascontiguousarray(part.values[np.append(True, self._used)] * part.untreated),
            cell_weights=None if np.all(weights == 1) else weights,
            positions=part.positions,
            n_entity_terms=1,
            time_effects=True,
            groups=None if part.regions is None else part.by_region.codes,
        )
        self._problem = set_up(panel, Weight(len(self._entities)))

    def solve(
        self, r: int, start: Common | None = None, options: SolverOptions = OPTIONS
    ) -> Common:
        """The minimum reached from `start`, by default the two-way fit.

        Factors that the start lacks begin as the principal components of its residuals.
        """
        t, n = self._problem.panel.shape
        params = np.zeros(len(self._used))
        factors = np.zeros((t, 0))
        loadings = np.zeros((n, 0))
        if start is not None:
            params = start.params.copy()
            factors = start.factors
            loadings = start.loadings[self._entities]
        first = Solution(params[self._used], 0, "converged", 0, common=(factors, loadings))
        solution = self._problem.solve(r, options, [first])
        if solution.common is None:
            parts = self._problem.parts(solution, r)
            factors = parts.factors
            loadings = parts.loadings
        else:
            factors, loadings = solution.common
        params[:] = 0
        params[self._used] = solution.params
        all_loadings = np.zeros((len(self._whole.never), r))
        all_loadings[self._entities] = loadings

        part = self._study
        outcome = self._problem.panel.net_outcome(solution.params)
        projector = Projector(part.cell_weights, np.column_stack([np.ones(t), factors]))
        effects = gls.PeriodEffects(projector, np.ones(n), part.by_region)
        found = effects.of(gls.net_of_entity_means(outcome, part.untreated)[None])[0]
        alpha = np.zeros((t, self._whole.by_region.labels[-1] + 1))
        alpha[:, part.by_region.labels] = found
        return Common(
            params=params,
            time_effects=alpha[:, 0] if part.regions is None else alpha,
            factors=factors,
            loadings=all_loadings,
            converged=solution.status == "converged",
            n_iter=solution.n_iter,
        )


def fit_without(study: PolicyStudy, fitted: Array, full: Common, left_out: Array) -> Common:
    """Fit again from `full`, without the flagged entities. No loadings are kept."""
    r = full.factors.shape[1]
    rest = fitted & ~left_out
    stranded = (study.targets > 0) & ~left_out & ~study.supported(rest)
    if np.sum(study.untreated & rest, axis=1).min() <= r or stranded.any():
        raise Fault
    if (fitted & left_out).any():
        full = FactorRegression(study, rest).solve(r, full)
    return replace(full, loadings=np.zeros((0, r)))


def impute(study: PolicyStudy, common: Common) -> Imputation:
    """Regress each entity's untreated deviations on (1, F), and predict its other cells."""
    z = gls.net_of_entity_means(common.deviations(study), study.untreated)
    projector = Projector(study.cell_weights, common.free)
    return Imputation(
        params=common.params,
        deviations=z,
        gaps=z - projector.complete(z),
        precision=projector.precision,
        free=common.free,
        entity_weights=np.ones(z.shape[1]),
        n_factors=common.factors.shape[1],
        converged=common.converged,
        n_iter=common.n_iter,
    )


def wildness(study: PolicyStudy, fit: Imputation) -> tuple[float, int, int]:
    """The largest gap over the largest without factors, and the period and entity of the former.

    Gaps count from zero, or from their median if that gives more: a large true effect would
    otherwise hide a wild prediction.
    """
    plain = gls.two_way(study).deviations
    treated = study.targets > 0
    gaps = fit.gaps[treated]
    noise = np.abs(plain[study.untreated]).max()
    if noise <= study.rounding:
        return 0.0, 0, 0
    centre = np.median(plain[treated])
    ratio = max(
        np.abs(gaps).max() / np.abs(plain[treated]).max(),
        np.abs(gaps - centre).max() / max(np.abs(plain[treated] - centre).max(), noise),
    )
    period, entity = np.argwhere(treated)[np.abs(gaps - centre).argmax()]
    return float(ratio), period, entity
