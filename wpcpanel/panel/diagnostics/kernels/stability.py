"""How β moves when factors are added: the sign of factors that are weak or were missed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wpcpanel._inference.clusters import by_cluster
from wpcpanel._solvers import pattern
from wpcpanel._solvers.components import ComponentsProblem
from wpcpanel._solvers.faults import Fault
from wpcpanel._solvers.records import Array, Panel, Solution, Tick
from wpcpanel._wpc.kernels.recipe import WPCEstimate

_TINY = np.finfo(float).tiny ** 0.5


def larger_fits(fit: WPCEstimate, tick: Tick, most: int = 3) -> dict[int, Solution]:
    """Least squares with one to `most` more factors, under the fit's own weight.

    The list ends where the panel can't carry more, and skips a fit that doesn't converge.
    """
    solutions: dict[int, Solution] = {}
    problems = fit.recipe.problems(fit.panel, fit.weight)
    latest = fit.final.solution
    options = replace(fit.recipe.solver, tick=tick, n_starts=1, tol=1e-6, rough=True, coarse=True)
    for r in range(fit.r + 1, fit.r + most + 1):
        if not fit.panel.n_regressors or not pattern.can_carry(fit.panel, r):
            break
        try:
            latest = problems.at(r).solve(r, options, [latest])
        except Fault:
            break
        if latest.status == "converged":
            solutions[r] = latest
    return solutions


def _by_entity(contributions: Array, panel: Panel, r: int) -> Array:
    """Each entity's part in the error of β, N x d, with the small-sample factor."""
    return contributions.sum(axis=1).T * np.sqrt(panel.nobs / panel.df_resid(r))


def t_statistics(fit: WPCEstimate, r: int, larger: Solution, clusters: Array | None) -> Array:
    """The change in each β_k with r factors, over that change's clustered standard error."""
    panel, _, entities = pattern.trim(fit.panel, r)
    weight = fit.weight if len(entities) == fit.weight.n else fit.weight.take(entities)
    problem = fit.recipe.set_up(panel, weight, coarse=True)
    assert not isinstance(problem, ComponentsProblem)
    parts = problem.parts(larger, r)
    scores, gram = problem.scores(parts)
    innovations = fit.weight.over_time.whiten(panel.weighted(parts.resid), panel)
    contributions = np.tensordot(problem.basis.regression(gram), scores * innovations, 1)
    gaps = _by_entity(fit.contributions(), fit.panel, fit.r)
    gaps[entities] -= _by_entity(contributions, panel, r)
    errors = np.linalg.norm(by_cluster(gaps, clusters), axis=0)
    return (larger.params - fit.final.solution.params) / np.maximum(errors, _TINY)
