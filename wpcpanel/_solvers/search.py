"""The search for the global minimum of the profiled objective.

Local minima differ in which directions the factors take up. So most starts here are regressions
given a rival set of factors: the regressors' own leading components, the leading residual
components with one exchanged, or those of a fit with another r.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from wpcpanel._solvers.linalg import inner
from wpcpanel._solvers.newton import Descent, descend, relative_curvature
from wpcpanel._solvers.records import Array, SolverOptions

# Starts stay this close to OLS, well inside the radius that counts as divergence.
_FARTHEST = 300.0


class Search:
    """Descents of one objective from many starts."""

    def __init__(self, stack: Array, r: int, options: SolverOptions) -> None:
        self.stack, self.r, self.options = stack, r, options
        self.d, self.m = len(stack) - 1, stack.shape[1]
        self.found: list[Descent] = []
        self.contested = False

    @cached_property
    def rng(self) -> np.random.Generator:
        """The source of the random starts."""
        return np.random.default_rng(self.options.seed)

    def run(self, given: Sequence[Array], zero: Array | None = None) -> list[Descent]:
        """The distinct ends of the descents, best first. `zero` is θ at β = 0."""
        if not self.r or not self.d:
            self._try([np.zeros(self.d)])
        elif self.options.n_starts is not None:
            starts = chain(given, self._plain(zero), self._wide(), self._near(), self._scatter())
            self._try(islice(starts, self.options.n_starts))
        else:
            self._try(chain(given, self._plain(zero)))
            self.contested = not self._benign()
            if self.contested:
                self._try(self._wide())
                explored = None
                while explored is not self.found[0] and len(self.found) < 25:
                    explored = self.found[0]
                    self._try(chain(self._near(), islice(self._scatter(), 6)))
        return self.found

    def _try(self, starts: Iterable[Array]) -> None:
        for theta in starts:
            start = theta * (_FARTHEST / max(_FARTHEST, float(np.linalg.norm(theta))))
            end = descend(self.stack, self.r, start, self.options, self.found)
            if end is not None and not any(_same(end, other) for other in self.found):
                self.found.append(end)
                self.found.sort(key=lambda descent: descent.objective)

    def _benign(self) -> bool:
        """Whether the objective looks like an ordinary regression's, with nothing to compete."""
        best = self.found[0]
        return bool(
            len(self.found) == 1
            and best.status == "converged"
            and relative_curvature(best.derivatives)[0][0] > 0.9
            and self._rank_left(best) > 0.5
        )

    def _rank_left(self, best: Descent) -> float:
        """How much of the worst-identified regressor would outlive r further factors."""
        shares, directions = np.linalg.eigh(best.derivatives.gauss_newton)
        if shares[0] < 0.01:
            return 0.0
        rest = best.vectors[:, self.r :]
        cells = rest.T @ np.tensordot(directions[:, 0], self.stack[1:], 1)
        values = np.linalg.eigvalsh(cells @ cells.T)[::-1]
        # Up to r components lie along the loadings, and are already gone from the share.
        return float(values[self.r + 1 :].sum() / shares[0])

    def _given(self, factors: Array) -> Array:
        """Least squares, given these orthonormal factors."""
        along = inner(factors.T @ self.stack)
        return np.linalg.solve((1 + 1e-9) * np.eye(self.d) - along[1:, 1:], -along[1:, 0])

    @cached_property
    def _exog_components(self) -> Array:
        exog = self.stack[1:]
        return np.linalg.eigh((exog @ exog.transpose(0, 2, 1)).sum(axis=0))[1][:, ::-1]

    def _plain(self, zero: Array | None) -> Iterator[Array]:
        yield np.zeros(self.d)
        yield self._given(self._exog_components[:, : self.r])
        if zero is not None:
            yield zero

    def _wide(self) -> Iterator[Array]:
        """Starts that don't depend on the best minimum so far."""
        components = self._exog_components
        for k in sorted({1, self.r + 1, min(2 * self.r + 1, self.m - 2)} - {self.r}):
            yield self._given(components[:, :k])
        # One factor can cancel a regressor of rank one, such as an intercept, so the objective
        # levels off both ways along it, and its minimum may lie far out on either side.
        for k, cells in enumerate(self.stack[1:]):
            if _top_share(cells) > 0.999:
                for size in (1.0, -1.0, 5.0, -5.0, 40.0, -40.0):
                    theta = self.found[0].theta.copy()
                    theta[k] = size
                    yield theta
        for lost in [end for end in self.found if end.status == "diverged"][:2]:
            for size in (3.0, 40.0):
                yield -size * lost.theta / np.linalg.norm(lost.theta)

    def _near(self) -> Iterator[Array]:
        """Rivals of the best minimum so far."""
        best, r = self.found[0], self.r
        rough = replace(self.options, tol=1e-2, maxiter=min(self.options.maxiter, 15))
        for other in (r + 1, r - 1, r + 2):
            if 0 < other < self.m - 2 and (end := descend(self.stack, other, best.theta, rough)):
                yield end.theta
        for dropped in range(max(r - 2, 0), r):
            yield self._given(np.delete(best.vectors[:, : r + 1], dropped, axis=1))

    def _scatter(self) -> Iterator[Array]:
        """Seeded pairs of points around the best minimum, farthest where it is least certain."""
        while True:
            for radius in (0.3, 1.0, 3.0):
                best = self.found[0]
                axes = relative_curvature(best.derivatives)[1]
                # The first axis has the least curvature, which is where another basin is nearest.
                direction = self.rng.standard_normal(self.d) / np.arange(1, self.d + 1)
                step = (
                    axes @ direction * radius * np.sqrt(best.objective) / np.linalg.norm(direction)
                )
                yield best.theta + step
                yield best.theta - step


def _top_share(cells: Array) -> float:
    """The share of a regressor of norm one that lies along its largest row."""
    row = cells[np.einsum("ij,ij->i", cells, cells).argmax()]
    return float(np.sum((cells @ row) ** 2) / (row @ row))


def _same(one: Descent, other: Descent) -> bool:
    gap = one.theta - other.theta
    distance = gap @ other.derivatives.gauss_newton @ gap
    return one.status == other.status and bool(distance <= 1e-9 * other.objective + 1e-24)
