"""The choice of r: a PC fit with each number of factors, and what the criteria make of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._solvers import faults, pattern
from wpcpanel._solvers.problem import Problems
from wpcpanel._solvers.records import Array, Panel, Solution, SolverOptions
from wpcpanel._wpc.kernels import criteria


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

    The minima of an `earlier` path under a like weight spare the search.
    """
    panel = problems.panel
    options = replace(options, rough=True, coarse=True)
    known = earlier.solutions if earlier else ()
    from_one = replace(options, n_starts=options.n_starts or 1)
    with faults.among(pattern.informative(panel, 0)[1]):
        solutions = [problems.at(0).solve(0, options)]
    for k in range(1, max_factors + 1):
        options.tick("choosing the number of factors")
        try:
            if k < len(known) and known[k].status == "converged":
                solutions.append(problems.at(k).solve(k, from_one, [known[k]]))
            else:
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
        earlier: Path | None = None,
        fits: Fits = criteria_path,
    ) -> Path:
        """The fits that the choice is made from."""
        last = self.max_factors
        path = fits(problems, last, options, earlier)
        while len(path.solutions) - 1 == last < self.furthest:
            expected = max(self._expected(problems.panel, path), path.chosen[self.name])
            # At `furthest` itself there is no minimum: a criterion falls as the residuals run out.
            if not last <= expected < self.furthest:
                break
            last = expected + 1
            path = fits(problems, last, options, path)
        return path

    def without(self, r: int) -> Criterion | None:
        """The criterion that chooses again after the fit failed at r; None if no choice is left."""
        return replace(self, max_factors=r - 1, furthest=0) if r else None

    def _expected(self, panel: Panel, path: Path) -> int:
        """The choice up to `furthest` with β held, where V_k sums the eigenvalues past the k-th."""
        V = np.cumsum(path.eigenvalues[::-1])[::-1][: self.furthest + 1]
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
