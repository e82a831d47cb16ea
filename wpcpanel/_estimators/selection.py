"""PC fits for each number of factors, and what the criteria make of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._estimators import criteria
from wpcpanel._solvers import pattern
from wpcpanel._solvers.faults import Fault
from wpcpanel._solvers.problem import Problem, set_up
from wpcpanel._solvers.records import Array, Panel, Solution, SolverOptions
from wpcpanel._solvers.weights import Weight


@dataclass(frozen=True)
class Path:
    """The fits at k = 0, 1, ..., and the criteria. A k that diverged is never chosen."""

    solutions: tuple[Solution, ...]
    eigenvalues: Array
    criteria: dict[str, Array]
    chosen: dict[str, int]


def default_max_factors(panel: Panel) -> int:
    """min(10, min(N, T) // 3), and at most half the average observed length of the shorter side."""
    usual = min(10, min(panel.shape) // 3, panel.nobs // max(panel.shape) // 2)
    return max(pattern.most_factors(panel, usual), 0)


def select(panel: Panel, max_factors: int, options: SolverOptions, dense_limit: int) -> Path:
    """Fit k = 0 to `max_factors`. The path ends early where the observed cells give out."""
    solutions: list[Solution] = []
    problem: Problem | None = None
    for k in range(max_factors + 1):
        options.tick("choosing the number of factors")
        # What is trimmed is fitted exactly, so the objectives stay comparable.
        part = pattern.trim(panel, k)[0]
        starts = solutions[-1:]
        try:
            if problem is None or part.shape != problem.panel.shape:
                problem = set_up(part, Weight(part.shape[1]), max_factors, dense_limit)
                starts = [replace(start, common=None) for start in starts]
            solutions.append(problem.solve(k, options, starts, rough=True))
        except Fault:
            if not k:
                raise
            break
        if solutions[k].status != "diverged":
            largest = problem, k
    eigenvalues = largest[0].parts(solutions[largest[1]], largest[1]).eigenvalues
    variances = np.array([solution.objective for solution in solutions]) / panel.nobs
    t, n = panel.shape
    values = criteria.evaluate(variances, eigenvalues, n, t, panel.nobs)
    usable = np.array([solution.status != "diverged" for solution in solutions])
    return Path(tuple(solutions), eigenvalues, values, criteria.choose(values, usable))
