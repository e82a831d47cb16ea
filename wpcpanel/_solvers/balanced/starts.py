"""The starts of a complete panel's search.

Local minima differ in which directions the factors take up. So most starts here are regressions
given a rival set of factors: the regressors' own leading components, the leading residual
components with one exchanged, or those of a fit with another r.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from wpcpanel._solvers.balanced.newton import descend, relative_curvature
from wpcpanel._solvers.balanced.profile import Point
from wpcpanel._solvers.descent import End
from wpcpanel._solvers.linalg import inner
from wpcpanel._solvers.records import Array, SolverOptions
from wpcpanel._solvers.search import Search

# Starts stay this close to OLS, well inside the radius that counts as divergence.
_START_RADIUS = 300.0
# Two ends whose fitted values differ by this share of the objective are one minimum.
_SAME = 1e-9


class BalancedSearch(Search[Point]):
    """A start is a value of θ. `stack` is as in `profile`, and `zero` is θ at β = 0."""

    most_rounds = 25
    scattered_per_round = 6

    def __init__(
        self, stack: Array, r: int, options: SolverOptions, zero: Array | None = None
    ) -> None:
        super().__init__(r, options)
        self.stack = stack
        self.zero = zero
        self.d = len(stack) - 1

    def run(self, given: Iterable[Array] = ()) -> list[End[Point]]:
        if self.r:
            return super().run(given)
        self._try([np.zeros(self.d)])  # without factors, OLS is the minimum
        return self.found

    def descend(self, start: Array) -> End[Point] | None:
        start = start * (_START_RADIUS / max(_START_RADIUS, float(np.linalg.norm(start))))
        end = descend(self.stack, self.r, start, self.options, self.found)
        if end is None or any(_same(end, other) for other in self.found):
            return None
        return end

    def stands_alone(self, best: Point) -> bool:
        """It is curved as in a linear regression, and r more factors would leave the regressors."""
        shares, directions = np.linalg.eigh(best.derivatives.gauss_newton)
        if shares[0] < 0.01:
            return False
        curvatures, _ = relative_curvature(best.derivatives)
        if curvatures[0] <= 0.9:
            return False
        # The combination of the regressors of which the factors leave least, off those factors.
        worst = best.vectors[:, self.r :].T @ np.tensordot(directions[:, 0], self.stack[1:], 1)
        values = np.linalg.eigvalsh(worst @ worst.T)[::-1]
        # Up to r components lie along the loadings, and are already gone from the share.
        return bool(values[self.r + 1 :].sum() > 0.5 * shares[0])

    def _regress_given(self, factors: Array) -> Array:
        """θ = (X'M_F X)⁻¹ X'M_F y for orthonormal F, where X'X = I and X'y = 0."""
        along = inner(factors.T @ self.stack)
        gram = (1 + 1e-9) * np.eye(self.d) - along[1:, 1:]  # X'M_F X, with a slight ridge
        moments = -along[1:, 0]  # X'M_F y
        return np.linalg.solve(gram, moments)

    @cached_property
    def _exog_components(self) -> Array:
        """The eigenvectors of Σ_k X_k X_k', the leading one first."""
        exog = self.stack[1:]
        products = (exog @ exog.transpose(0, 2, 1)).sum(axis=0)
        return np.linalg.eigh(products)[1][:, ::-1]

    def plain(self) -> Iterator[Array]:
        yield np.zeros(self.d)
        yield self._regress_given(self._exog_components[:, : self.r])
        if self.zero is not None:
            yield self.zero

    def distant(self) -> Iterator[Array]:
        components = self._exog_components
        counts = {1, self.r + 1, min(2 * self.r + 1, len(components) - 2)}
        for k in sorted(counts - {self.r}):
            yield self._regress_given(components[:, :k])
        # One factor can cancel a regressor of rank one, such as an intercept, so the objective
        # levels off both ways along it, and its minimum may lie far out on either side.
        for k, cells in enumerate(self.stack[1:]):
            if _has_rank_one(cells):
                for size in (1.0, -1.0, 5.0, -5.0, 40.0, -40.0):
                    theta = self.found[0].theta.copy()
                    theta[k] = size
                    yield theta
        # Where a descent ran off to infinity, the minimum may lie on the opposite side.
        diverged = [end for end in self.found if end.status == "diverged"]
        for lost in diverged[:2]:
            for size in (3.0, 40.0):
                yield -size * lost.theta / np.linalg.norm(lost.theta)

    def nearby(self) -> Iterator[Array]:
        best = self.found[0]
        r = self.r
        m = self.stack.shape[1]
        loose = replace(self.options, tol=1e-2, maxiter=min(self.options.maxiter, 15))
        # The minima with another number of factors.
        for other in (r + 1, r - 1, r + 2):
            if 0 < other < m - 2:
                end = descend(self.stack, other, best.theta, loose)
                if end is not None:
                    yield end.theta
        # The best factors, with one of the last two exchanged for the next component.
        for dropped in range(max(r - 2, 0), r):
            yield self._regress_given(np.delete(best.fit.vectors[:, : r + 1], dropped, axis=1))

    def scattered(self) -> Iterator[Array]:
        while True:
            for radius in (0.3, 1.0, 3.0):
                best = self.found[0]
                axes = relative_curvature(best.fit.derivatives)[1]
                # The first axis has the least curvature, which is where another basin is nearest.
                direction = self.rng.standard_normal(self.d) / np.arange(1, self.d + 1)
                length = radius * np.sqrt(best.objective) / np.linalg.norm(direction)
                yield best.theta + length * axes @ direction
                yield best.theta - length * axes @ direction


def _has_rank_one(cells: Array) -> bool:
    """Whether a regressor, whose norm is one, lies all but wholly along its longest row."""
    row = cells[np.einsum("ij,ij->i", cells, cells).argmax()]
    return bool(np.sum((cells @ row) ** 2) > 0.999 * (row @ row))


def _same(one: End[Point], other: End[Point]) -> bool:
    gap = one.theta - other.theta
    distance = gap @ other.fit.derivatives.gauss_newton @ gap
    return one.status == other.status and bool(distance <= _SAME * other.objective + 1e-24)
