"""How much of the outcome a fit explains beyond its additive effects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wpcpanel._solvers.problem import set_up
from wpcpanel._wpc.kernels.recipe import WPCEstimate


def rsquared_within(fit: WPCEstimate) -> float:
    """1 - objective / (objective with only the effects and trends), both under the fit's weight.

    Without effects an intercept stays, so that OLS gets its usual R².
    """
    panel = fit.panel.for_least_squares()
    kept = [0] if panel.intercept is None else [0, 1 + panel.intercept]
    bare = set_up(replace(panel, values=panel.values[kept]), fit.weight)
    total = bare.solve(0, replace(fit.recipe.solver, missing_penalty=0.0)).objective
    return float(1 - fit.final.solution.objective / total) if total > 0 else np.nan
