"""The two-step estimator: PC, then Σ̃ from its residuals, then the weighted fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from wpcpanel._estimators.bias import BiasLags, bias_sums
from wpcpanel._estimators.errors import Errors
from wpcpanel._solvers.faults import TooLarge
from wpcpanel._solvers.incomplete import IncompleteProblem
from wpcpanel._solvers.problem import check_incomplete_size, set_up
from wpcpanel._solvers.records import Array, Design, Panel, Parts, Solution, SolverOptions, no_tick
from wpcpanel._solvers.weights import DenseWeight, DiagonalWeight, Weight
from wpcpanel._thresholding.threshold import Thresholding, check_size


@dataclass(frozen=True)
class Recipe:
    """Everything but the data. `method` is "pc", "hwpc", "ewpc", or "user" with a `weight`."""

    r: int
    method: str
    weight: Weight | None
    thresholding: Thresholding
    solver: SolverOptions
    bias_lags: BiasLags | None = None


@dataclass(frozen=True)
class Step:
    """A fit under one weight. `params` and `parts` include the bias correction, if any."""

    solution: Solution
    params: Array
    parts: Parts
    design: Design | None
    corrections: Array | None


@dataclass(frozen=True)
class Estimate:
    """The final step, and the PC step (`pilot`) that its weight came from."""

    panel: Panel
    recipe: Recipe
    weight: Weight
    final: Step
    pilot: Step
    errors: Errors

    @property
    def df_resid(self) -> int:
        """Residual degrees of freedom."""
        return self.panel.df_resid(self.recipe.r)

    @property
    def share_of_periods_left(self) -> float:
        """What an entity keeps of its nobs / N periods, on average, after its r + a parameters."""
        panel = self.panel
        return 1 - (self.recipe.r + panel.n_entity_terms) * panel.shape[1] / panel.nobs

    @property
    def design(self) -> Design:
        """The final step's projected regressors."""
        assert self.final.design is not None
        return self.final.design

    @property
    def converged(self) -> bool:
        """Whether both steps reached a finite minimum."""
        return self.final.solution.status == self.pilot.solution.status == "converged"


def _step(
    panel: Panel, weight: Weight, recipe: Recipe, starts: Sequence[Array | Solution], design: bool
) -> Step:
    r, limit = recipe.r, recipe.thresholding.dense_limit
    problem = set_up(panel, weight, r, limit)
    solution = problem.solve(r, recipe.solver, starts)
    parts = problem.parts(solution, r)
    if recipe.bias_lags is None or not panel.n_regressors:
        projected = problem.design(solution, parts) if design else None
        return Step(solution, solution.params, parts, projected, None)

    sums = bias_sums(panel, weight, parts, *problem.regressor_grids(parts), recipe.bias_lags)
    projected = problem.design(solution, parts)
    corrections = sums @ projected.bread
    params = solution.params + corrections.sum(axis=0)
    # The factors and residuals that go with the corrected β.
    rest = set_up(replace(panel, values=panel.net_outcome(params)[None]), weight, r, limit)
    earlier = [solution] if isinstance(rest, IncompleteProblem) else []
    refit = rest.solve(r, replace(recipe.solver, n_starts=1), earlier)
    return Step(solution, params, rest.parts(refit, r), projected, corrections)


def check_limits(panel: Panel, recipe: Recipe, needs_covariance: bool) -> None:
    """Refuse, before any work, what would outgrow the limit on dense matrices."""
    if needs_covariance or recipe.method == "ewpc":
        check_size(panel.shape[1], recipe.thresholding)
    dense = recipe.method == "ewpc" or isinstance(recipe.weight, DenseWeight)
    (t, n), limit = panel.shape, recipe.thresholding.dense_limit
    check_incomplete_size(panel, recipe.r, dense, limit)
    # The correction holds the root of each period's weight.
    if dense and recipe.bias_lags and panel.cell_weights is not None and t * n**2 > limit**2:
        raise TooLarge("dense solver", ceil(n * np.sqrt(t)), limit)


def _weight(recipe: Recipe, errors: Errors) -> Weight:
    if recipe.weight is not None:
        return recipe.weight
    if recipe.method == "hwpc":
        return DiagonalWeight(len(errors.variances), np.sqrt(errors.positive_variances()))
    covariance = errors.covariance(recipe.solver.tick)
    recipe.solver.tick("factoring the covariance")
    return covariance.weight()


def estimate(
    panel: Panel,
    recipe: Recipe,
    starts: Sequence[Array | Solution] = (),
    final_starts: Sequence[Array | Solution] = (),
) -> Estimate:
    """Run the estimator. `starts` serve the PC step, and `final_starts` the weighted one."""
    weight = Weight(panel.shape[1])
    final = pilot = _step(panel, weight, recipe, starts, design=recipe.method == "pc")
    errors = Errors(panel, pilot.parts.resid, recipe.thresholding)
    if recipe.method != "pc":
        weight, pilot = _weight(recipe, errors), replace(pilot, design=None)
        final = _step(panel, weight, recipe, [*final_starts, pilot.solution], design=True)
    quiet = replace(recipe, solver=replace(recipe.solver, tick=no_tick))
    return Estimate(panel, quiet, weight, final, pilot, errors)


def coefficients(panel: Panel, recipe: Recipe, pilot: Solution, final: Solution) -> Array | None:
    """β alone, with each step started from an earlier solution; None unless it converges."""
    weight = recipe.weight or Weight(panel.shape[1])
    if recipe.method in ("hwpc", "ewpc"):
        first = _step(panel, weight, recipe, [pilot], design=False)
        if first.solution.status != "converged":
            return None
        weight = _weight(recipe, Errors(panel, first.parts.resid, recipe.thresholding))
    if recipe.bias_lags is None:
        problem = set_up(panel, weight, recipe.r, recipe.thresholding.dense_limit)
        solution = problem.solve(recipe.r, recipe.solver, [final], rough=True)
        params = solution.params
    else:
        step = _step(panel, weight, recipe, [final], design=False)
        solution, params = step.solution, step.params
    return params if solution.status == "converged" else None
