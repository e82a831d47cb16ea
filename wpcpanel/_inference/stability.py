"""How β moves when factors are added: the sign of factors that are weak or were missed."""

from __future__ import annotations

from dataclasses import replace

from wpcpanel._estimators.estimate import Estimate
from wpcpanel._solvers import pattern
from wpcpanel._solvers.faults import Fault
from wpcpanel._solvers.problem import Problems
from wpcpanel._solvers.records import Array, Tick


def added_factors(fit: Estimate, tick: Tick, most: int = 3) -> dict[int, Array]:
    """The change in β with one to `most` more factors, under the fit's own weight.

    The list ends where the panel can't carry more, and skips a fit that doesn't converge.
    """
    changes: dict[int, Array] = {}
    problems, latest = Problems(fit.panel, fit.weight), fit.final.solution
    options = replace(fit.recipe.solver, tick=tick, n_starts=1, tol=1e-6, rough=True)
    for r in range(fit.r + 1, fit.r + most + 1):
        if not fit.panel.n_regressors or not pattern.can_carry(fit.panel, r):
            break
        try:
            latest = problems.at(r).solve(r, options, [latest])
        except Fault:
            break
        if latest.status == "converged":
            changes[r] = latest.params - fit.final.solution.params
    return changes
