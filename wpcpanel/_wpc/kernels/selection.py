"""The choice of r: a PC fit with each number of factors, and what the criteria make of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wpcpanel._solvers import faults, pattern
from wpcpanel._solvers.problem import Problems
from wpcpanel._solvers.records import Array, Panel, Solution, SolverOptions
from wpcpanel._wpc.kernels import criteria

# The search goes so far past the minimum that it expects.
_BEYOND = 2


@dataclass(frozen=True)
class Path:
    """The fits at k = 0, 1, ..., and the criteria. At a k that diverged there are none."""

    solutions: tuple[Solution, ...]
    eigenvalues: Array
    criteria: dict[str, Array]
    chosen: dict[str, int]

    def is_settled(self, name: str) -> bool:
        """Whether the criterion of this name saw a fit with more factors, and preferred fewer."""
        further = self.solutions[self.chosen[name] + 1 :]
        return bool(further) and further[0].status == "converged"


def bearable_factors(panel: Panel) -> int:
    """Half the average observed length of the panel's shorter side."""
    return max(pattern.most_factors(panel, panel.nobs // max(panel.shape) // 2), 0)


def default_max_factors(panel: Panel) -> int:
    """Where the search first stops: min(10, min(N, T) // 3), if the panel can bear that."""
    return min(10, min(panel.shape) // 3, bearable_factors(panel))


def criteria_path(
    problems: Problems, max_factors: int, options: SolverOptions, earlier: Path | None = None
) -> Path:
    """Fit k = 0 to `max_factors`. The path ends early where the observed cells give out.

    The fits of an `earlier` path under the same weight are kept. With missing cells a search is
    dear, and a criterion needs only a few digits, so each fit goes on briefly from the one before.
    """
    panel = problems.panel
    options = replace(options, rough=True, coarse=True)
    if panel.cell_weights is not None and options.n_starts is None:
        options = replace(options, n_starts=1)
    if earlier:
        solutions = list(earlier.solutions)
    else:
        with faults.among(pattern.informative(panel, 0)[1]):
            solutions = [problems.at(0).solve(0, options)]
    for k in range(len(solutions), max_factors + 1):
        options.tick("choosing the number of factors")
        try:
            solutions.append(problems.at(k).solve(k, options, solutions[-1:]))
        except faults.Fault:
            break
    usable = np.array([solution.status != "diverged" for solution in solutions])
    largest = int(np.flatnonzero(usable)[-1])
    eigenvalues = problems.at(largest).parts(solutions[largest], largest).eigenvalues
    # Where a descent was given up, its objective is no minimum.
    variances = (
        np.where(usable, [solution.objective for solution in solutions], np.nan) / panel.nobs
    )
    t, n = panel.shape
    values = criteria.evaluate(variances, eigenvalues, n, t, panel.nobs)
    return Path(tuple(solutions), eigenvalues, values, criteria.choose(values, usable))


# How a recipe fits each number of factors, with the arguments of `criteria_path`.
Fits = Callable[[Problems, int, SolverOptions, Path | None], Path]


@dataclass(frozen=True)
class Criterion:
    """Let the criterion of this `name` choose r from 0 to `max_factors`.

    The search goes on from there while a lower minimum is in sight below `furthest`.
    """

    name: str
    max_factors: int
    furthest: int = 0

    stepwise = False

    def path(
        self,
        problems: Problems,
        options: SolverOptions,
        fits: Fits = criteria_path,
    ) -> Path:
        """The fits that the choice is made from."""
        path = fits(problems, self.max_factors, options, None)
        if not len(path.solutions) - 1 == self.max_factors < self.furthest:
            return path
        # At `furthest` itself there is no minimum: a criterion falls as the residuals run out.
        expected = self._expected(problems.panel, path, self.furthest)
        if not self.max_factors <= expected < self.furthest:
            return path
        longer = fits(problems, min(expected + _BEYOND, self.furthest), options, path)
        return longer if longer.is_settled(self.name) else path

    def brief_path(
        self, problems: Problems, options: SolverOptions, fits: Fits, spare: int
    ) -> Path:
        """The same, but it ends `spare` fits past the minimum if no lower one is in sight."""
        if self.name not in ("ic", "icp1", "icp2", "icp3"):  # the others read the largest fit
            return self.path(problems, options, fits)
        path = None
        last = spare + 1
        while last < self.max_factors:
            path = fits(problems, last, options, path)
            expected = self._expected(problems.panel, path, max(self.furthest, self.max_factors))
            expected = max(expected, path.chosen[self.name])
            if len(path.solutions) <= last or expected + spare <= last:
                return path
            last = min(expected + spare, 2 * last)

        def going_on(*given: Any) -> Path:
            problems, most, options, earlier = given
            return fits(problems, most, options, earlier or path)

        return self.path(problems, options, going_on)

    def without(self, r: int) -> Criterion | None:
        """The criterion that chooses again after the fit failed at r; None if no choice is left."""
        return replace(self, max_factors=r - 1, furthest=0) if r else None

    def _expected(self, panel: Panel, path: Path, furthest: int) -> int:
        """The choice up to `furthest` with β held, where V_k sums the eigenvalues past the k-th.

        With missing cells that holds only past the last fit, and each factor takes more than its
        eigenvalue's share, since it has fewer cells to fit.
        """
        V = np.cumsum(path.eigenvalues[::-1])[::-1][: furthest + 1]
        last = len(path.solutions) - 1
        if panel.cell_weights is not None and V[last] > 0:
            fitted = np.array([solution.objective for solution in path.solutions])
            left = (V[last + 1 :] / V[last]) ** (panel.values[0].size / panel.nobs)
            V = np.concatenate([fitted, fitted[-1] * left]) / panel.nobs
        T, N = panel.shape
        values = criteria.evaluate(V, path.eigenvalues, N, T, panel.nobs)
        return criteria.choose(values, np.ones(len(V), bool))[self.name]


def choose_factors(
    problems: Problems,
    n_factors: int | Criterion,
    options: SolverOptions,
    fits: Fits = criteria_path,
) -> tuple[int, Path | None]:
    """The number of factors, and the path that it was chosen from if it wasn't given."""
    if not isinstance(n_factors, Criterion):
        return n_factors, None
    path = n_factors.path(problems, options, fits=fits)
    return path.chosen[n_factors.name], path
