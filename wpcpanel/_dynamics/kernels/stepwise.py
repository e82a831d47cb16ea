"""The choice of r beside a lagged outcome ("Lagged outcomes" in the manual).

Spare factors can stand in for a persistent outcome's own past, so a criterion that fits β again at
each k ends with many factors and no dynamics. Here it is asked at the fit with k factors, with β
held there, whether it wants more. If so, the question is put again at k + 1.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._solvers.components import leading
from wpcpanel._solvers.problem import Problem, Problems
from wpcpanel._solvers.records import Array, Solution, SolverOptions
from wpcpanel._wpc.kernels import criteria
from wpcpanel._wpc.kernels.selection import Criterion, Fits, Path, criteria_path

# The most factors that are added to a choice at which the fit failed. Many would absorb the lag.
_SPARE = 2


def _eigenvalues(problem: Problem, solution: Solution, k: int) -> Array:
    """Those of Y - Xβ, net of the effects, at the fit with k factors, per observation.

    Past the k-th they are the residuals', which allows for missing cells and observation weights.
    """
    panel = problem.panel
    parts = problem.parts(solution, k)
    rest = leading(panel.weighted(parts.resid), 0)[0] / panel.nobs
    return np.concatenate([parts.eigenvalues[:k], rest])[: len(rest)]


@dataclass(frozen=True)
class Stepwise(Criterion):
    """A criterion that adds one factor at a time. It avoids each r in `failed`, while it can."""

    failed: tuple[int, ...] = ()

    stepwise = True

    def without(self, r: int) -> Criterion | None:
        """It may go up too: a missed factor that persists can leave the correction no solution."""
        if r in self.failed:
            return None
        failed = (*self.failed, r)
        most = min(self.max_factors, failed[0] + _SPARE)
        return replace(self, max_factors=most, failed=failed)

    def _untried(self, k: Array) -> Array:
        """Which of these numbers of factors are left to choose from."""
        untried = ~np.isin(k, self.failed)
        if self.failed and self.failed[0] < self.max_factors:
            # It stopped by itself, so its factors are real, and dropping one would bias β.
            untried &= k > self.failed[0]
        return untried

    def path(
        self,
        problems: Problems,
        options: SolverOptions,
        fits: Fits = criteria_path,
    ) -> Path:
        """The usual fits. Each criterion's values are those at the β where it stopped.

        Since it compares at one β itself, it has no use for a recipe's own `fits`.
        """
        path = criteria_path(problems, self.max_factors, options)
        t, n = problems.panel.shape
        usable = np.array([solution.status != "diverged" for solution in path.solutions])
        untried = usable & self._untried(np.arange(len(usable)))
        # With none left it repeats a failure, which ends the search.
        repeated = usable & np.isin(np.arange(len(usable)), self.failed)
        usable = next(some for some in (untried, repeated, usable) if some.any())
        chosen: dict[str, int] = {}
        values = {}
        scree = path.eigenvalues
        for k in np.flatnonzero(usable).tolist():
            eigenvalues = _eigenvalues(problems.at(k), path.solutions[k], k)
            variances = np.zeros(len(usable) + len(eigenvalues))
            variances[: len(eigenvalues)] = np.cumsum(eigenvalues[::-1])[::-1]
            at_k = criteria.evaluate(
                variances[: len(usable)], eigenvalues, n, t, problems.panel.nobs
            )
            scree = scree if self.name in chosen else eigenvalues
            for name, wanted in criteria.choose(at_k, usable).items():
                if name not in chosen and wanted <= k:
                    chosen[name] = k
                    values[name] = at_k[name]
            if len(chosen) == len(at_k):
                break
        return replace(
            path,
            eigenvalues=scree,
            criteria={name: values[name] for name in path.criteria},
            chosen={name: chosen[name] for name in path.chosen},
        )
