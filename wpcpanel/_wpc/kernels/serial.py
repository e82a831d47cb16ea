"""Principal components weighted over time as well ("Errors that persist" in the manual).

β minimises tr(W U Ω⁻¹ U'), jointly with the factors, the loadings, the effects and the trends.
Ω is the covariance of one stationary AR(p), which the entities share.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._inference import moderation, persistence
from wpcpanel._solvers import faults, pattern
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.records import Array, Panel, SolverOptions, Starts, Tick, no_tick
from wpcpanel._solvers.weights import DiagonalWeight, Weight
from wpcpanel._thresholding.threshold import Thresholding
from wpcpanel._wpc.kernels.methods import EWPC, HWPC, Method
from wpcpanel._wpc.kernels.recipe import Recipe, WPCEstimate
from wpcpanel._wpc.kernels.residuals import Errors
from wpcpanel._wpc.kernels.selection import Criterion, Path
from wpcpanel._wpc.kernels.step import Step, least_squares

_ROUNDS = 3
# On real panels EWPC's correlations do harm with up to so many periods, if there are over so many
# entities to a period. Wide panels of more than 30 periods are unmeasured.
_OVERFITS = (14, 0), (20, 2), (30, 5)


@dataclass(frozen=True)
class _Round:
    """A fit with W = I under one Ω, on the part of the panel that it keeps, and its variances v."""

    panel: Panel
    kept: tuple[Array, Array]
    omega: TimeWeight
    step: Step
    v: Array


def _round(
    recipe: Recipe,
    panel: Panel,
    omega: TimeWeight,
    r: int,
    options: SolverOptions,
    starts: Starts = (),
    *,
    last: bool = False,
) -> _Round:
    """Minimise tr(U Ω⁻¹ U'). The `last` fit of an estimate needs its standard errors."""
    part, periods, entities = pattern.trim(panel, r)
    with faults.among(entities):
        problem = recipe.set_up(part, Weight(len(entities), over_time=omega))
        step = least_squares(problem, r, options, starts, last=last)
    innovations = omega.whiten(part.weighted(step.parts.resid), part)
    v = moderation.moderated_variances(innovations, m=part.periods_left(r))
    return _Round(panel=part, kept=(periods, entities), omega=omega, step=step, v=v)


def _criteria(
    recipe: SerialWPC,
    panel: Panel,
    omega: TimeWeight,
    criterion: Criterion,
    options: SolverOptions,
) -> Path:
    """The criteria on the filtered data, with each entity scaled by its v without factors."""
    plain = _round(recipe, panel, omega, 0, options)
    scale = np.ones(panel.shape[1])
    scale[plain.kept[1]] = np.sqrt(plain.v)
    weight = DiagonalWeight(len(scale), scale, over_time=omega)
    problems = recipe.problems(panel, weight)
    if panel.cell_weights is None:
        return criterion.path(problems, options, recipe.path)
    return criterion.brief_path(problems, options, recipe.path, recipe.spare_factors)


@dataclass(frozen=True)
class SerialWPC(Recipe):
    """The estimator of ``fit(ar_order=p)``."""

    # The variances are pulled toward each other, and "panel-robust" allows for their noise.
    filters = True
    very_short = 0
    # The filter weakens smooth factors, so that the criteria miss some.
    spare_factors = 2

    def overfits(self, panel: Panel) -> bool:
        """Whether EWPC has more error than HWPC here, and intervals that no sandwich mends."""
        N = panel.shape[1]
        T = panel.nobs / N
        return any(periods >= T and width < N / T for periods, width in _OVERFITS)

    def default_method(self, panel: Panel) -> Method:
        """HWPC, unless an option of the threshold asks for EWPC, the only one to use it."""
        usual = Thresholding(dense_limit=self.thresholding.dense_limit)
        return HWPC() if self.thresholding == usual else EWPC()

    @property
    def cov_type(self) -> str:
        """One that rests on neither Ω nor W being right."""
        return "panel-robust"

    def variance_slopes(self, fit: WPCEstimate) -> Array:
        """1 / ((2h + m_i) v_i)."""
        innovations = fit.errors.residuals.cells
        m = fit.panel.periods_left(fit.r)
        return moderation.own_shares(innovations, m) / fit.errors.variances

    def fit(
        self, panel: Panel, starts: Starts = (), final_starts: Starts = (), tick: Tick = no_tick
    ) -> WPCEstimate:
        """Ω and the fit in turn, then W from the filtered residuals, then one more fit."""
        options = replace(self.solver, tick=tick)
        criterion = self.criterion
        r = self.least_r
        path = None

        # 1. Fit without factors, and with Ω = I.
        latest = _round(self, panel, TimeWeight(), 0, options)

        # 2. Estimate Ω from the latest fit, and fit under it. The first rounds also choose r.
        for number in range(1, _ROUNDS + 1):
            tick("estimating the persistence")
            omega = persistence.estimate_persistence(
                latest.panel, latest.step.parts, latest.v, self.ar_order, start=latest.omega
            )
            if criterion and number < _ROUNDS:
                found = _criteria(self, panel, omega, criterion, options)
                if path is None or found.chosen[criterion.name] >= path.chosen[criterion.name]:
                    path = found
                r = min(path.chosen[criterion.name] + self.spare_factors, len(path.solutions) - 1)
            last = number == _ROUNDS and not self.method.weighted
            effort = options
            if panel.cell_weights is not None and not last:
                # With missing cells a search is dear, so only the fit that is reported has one.
                effort = replace(options, n_starts=1, rough=True, coarse=number < _ROUNDS)
                starts = starts or ([path.solutions[r]] if path else [])
            latest = _round(self, panel, omega, r, effort, starts, last=last)
            starts = [latest.step.solution]

        panel = latest.panel
        entities = latest.kept[1]
        first = final = latest.step
        with faults.among(entities):
            # 3. Build W from the filtered residuals and v. Iterating it would spoil the coverage.
            errors = Errors.of(panel, first.parts.resid, self.thresholding, omega)
            errors = errors.with_unbiased(latest.v, panel, r)
            weight = self.method.take(entities).weight(errors, tick).with_time(omega)

            # 4. Fit again under W and Ω, which stay fixed.
            if self.method.weighted:
                problem = self.set_up(panel, weight)
                final = least_squares(problem, r, options, [*final_starts, *starts])
        return WPCEstimate(
            recipe=self,
            panel=panel,
            kept=latest.kept,
            path=path,
            first=first,
            errors=errors,
            weight=weight,
            final=final,
        )
