"""How β moves when factors are added: the sign of factors that are weak or were missed."""

from __future__ import annotations

from dataclasses import replace

from wpcpanel._estimators.wpc import Estimate
from wpcpanel._solvers import pattern
from wpcpanel._solvers.faults import Fault, TooLarge
from wpcpanel._solvers.problem import Problem, set_up
from wpcpanel._solvers.records import Array, Tick


def added_factors(fit: Estimate, tick: Tick, most: int = 3) -> dict[int, Array]:
    """The change in β with one to `most` more factors, under the fit's own weight.

    The list ends where the panel can't carry more, and skips a fit that doesn't converge.
    """
    changes: dict[int, Array] = {}
    last, limit = fit.final.solution, fit.recipe.thresholding.dense_limit
    options = replace(fit.recipe.solver, tick=tick, n_starts=1, tol=1e-6)
    problem: Problem | None = None
    for r in range(fit.recipe.r + 1, fit.recipe.r + most + 1):
        if not fit.panel.n_regressors or not pattern.can_carry(fit.panel, r):
            break
        panel, _, entities = pattern.trim(fit.panel, r)
        try:
            if problem is None or panel.shape != problem.panel.shape:
                weight = fit.weight
                if panel is not fit.panel:
                    weight, last = weight.take(entities), replace(last, common=None)
                problem = set_up(panel, weight, fit.recipe.r, limit)
            last = problem.solve(r, options, [last], rough=True)
        except (Fault, TooLarge):
            break
        if last.status == "converged":
            changes[r] = last.params - fit.final.solution.params
    return changes
