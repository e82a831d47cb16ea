"""Bootstrap draws of β. Each repeats the whole estimator, Σ̃ included, from the fitted β."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._estimators.wpc import Estimate, Recipe, coefficients
from wpcpanel._inference.parallel import run_draws
from wpcpanel._solvers import pattern
from wpcpanel._solvers.faults import Fault, NotPositiveDefinite
from wpcpanel._solvers.records import Array, Panel, Solution
from wpcpanel._solvers.weights import Weight

SCHEMES = ("parametric", "wild", "entity")


@dataclass(frozen=True)
class _Draw:
    """What a worker needs: the panel, whose outcome is the fitted one unless entities are drawn."""

    scheme: str
    panel: Panel
    recipe: Recipe
    starts: tuple[Solution, Solution]
    scale: Array
    error_root: Weight | None = None
    blocks: Array | None = None

    def __call__(self, seed: np.random.SeedSequence) -> Array:
        rng, recipe, (pilot, final) = np.random.default_rng(seed), self.recipe, self.starts
        t, n = self.panel.shape
        if self.scheme == "entity":
            drawn = rng.integers(n, size=n)
            panel, _, kept = pattern.trim(self.panel.take(np.arange(t), drawn), recipe.r)
            if recipe.weight is not None:
                recipe = replace(recipe, weight=recipe.weight.take(drawn[kept]))
            pilot, final = replace(pilot, common=None), replace(final, common=None)
        else:
            if self.error_root is not None:
                noise = self.error_root.color(rng.standard_normal((t, n)))
            else:
                noise = rng.choice([-1.0, 1.0], t)[self.blocks, None]
            panel = replace(self.panel, values=self.panel.values.copy())
            panel.values[0] += self.scale * noise
        try:
            params = coefficients(panel, recipe, pilot, final)
        except (Fault, NotPositiveDefinite):
            params = None
        return np.full(panel.n_regressors, np.nan) if params is None else params


def time_blocks(positions: Array, length: int) -> Array:
    """Each period's block: spans of real time, numbered in order."""
    return np.unique((positions - positions[0]) // length, return_inverse=True)[1]


def draws(
    fit: Estimate,
    scheme: str,
    reps: int,
    block_length: int,
    seed: int,
    n_jobs: int | None,
    advance: Callable[[int], object],
) -> Array:
    """The reps x d draws of β, with NaN where a draw failed or didn't converge."""
    panel = fit.panel
    # A draw needs a small fraction of a standard error, not ten digits.
    solver = replace(fit.recipe.solver, n_starts=1, tol=max(fit.recipe.solver.tol, 1e-4))
    starts = fit.pilot.solution, fit.final.solution
    task = _Draw(scheme, panel, replace(fit.recipe, solver=solver), starts, np.ones(()))
    if scheme != "entity":
        values = panel.values.copy()
        values[0] -= fit.final.parts.resid
        task = replace(task, panel=replace(panel, values=values))
        # Residuals are smaller than errors by the degrees of freedom that the fit has used.
        inflation = np.sqrt(panel.nobs / fit.df_resid)
        if scheme == "wild":
            blocks = time_blocks(panel.positions, block_length)
            task = replace(task, scale=inflation * fit.pilot.parts.resid, blocks=blocks)
        else:
            roots = panel.weighted(np.ones(panel.shape))
            scale = np.divide(inflation, roots, out=np.zeros(panel.shape), where=roots > 0)
            root = fit.weight if fit.recipe.method == "ewpc" else fit.errors.covariance().weight()
            task = replace(task, scale=scale, error_root=root)
    return np.array(run_draws(task, reps, seed, n_jobs, advance))
