"""The weight: W = L'L over the entities (identity, diagonal or dense), and Ω⁻¹ over time.

The methods here apply W alone, along an array's last axis.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import lapack, solve_triangular

from wpcpanel._solvers.linalg import cholesky
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.records import Array
from wpcpanel._solvers.threads import threads_if_large


@dataclass(frozen=True)
class Weight:
    """W = I. A method may hand back its argument, so copy before writing to the result."""

    n: int
    over_time: TimeWeight = field(default=TimeWeight(), kw_only=True)

    def whiten(self, cells: Array) -> Array:
        """L v."""
        return cells

    def color(self, cells: Array) -> Array:
        """L⁻¹ v."""
        return cells

    def adjoint(self, cells: Array) -> Array:
        """L' v."""
        return cells

    def apply(self, cells: Array) -> Array:
        """W v."""
        return self.adjoint(self.whiten(cells))

    def solve(self, cells: Array) -> Array:
        """W⁻¹ v."""
        return self.color(self.color(cells))

    def variances(self) -> Array:
        """The diagonal of W⁻¹."""
        return np.ones(self.n)

    def matrix(self) -> Array:
        """W itself."""
        return np.diag(1 / self.variances())

    def take(self, entities: Array) -> Weight:
        """The weight that goes with this block of W⁻¹."""
        return replace(self, n=len(entities))

    def with_time(self, over_time: TimeWeight) -> Weight:
        """The same W beside another Ω."""
        return replace(self, over_time=over_time)


@dataclass(frozen=True)
class DiagonalWeight(Weight):
    """W = diag(scale)⁻²."""

    scale: Array

    def whiten(self, cells: Array) -> Array:
        return cells / self.scale

    def color(self, cells: Array) -> Array:
        return cells * self.scale

    def adjoint(self, cells: Array) -> Array:
        return cells / self.scale

    def variances(self) -> Array:
        return self.scale**2

    def take(self, entities: Array) -> Weight:
        return replace(self, n=len(entities), scale=self.scale[entities])


@dataclass(frozen=True)
class DenseWeight(Weight):
    """W = (root root')⁻¹, with `root` lower triangular."""

    root: Array

    def _divide(self, cells: Array, trans: int) -> Array:
        if not cells.size:
            return cells
        columns = cells.reshape(-1, self.n).T
        with threads_if_large(self.n * cells.size):
            solved = solve_triangular(
                self.root, columns, trans=trans, lower=True, check_finite=False
            )
        return solved.T.reshape(cells.shape)

    def whiten(self, cells: Array) -> Array:
        return self._divide(cells, 0)

    def color(self, cells: Array) -> Array:
        return (cells.reshape(-1, self.n) @ self.root.T).reshape(cells.shape)

    def solve(self, cells: Array) -> Array:
        return self.color(cells.reshape(-1, self.n) @ self.root).reshape(cells.shape)

    def adjoint(self, cells: Array) -> Array:
        return self._divide(cells, 1)

    def variances(self) -> Array:
        return np.einsum("ij,ij->i", self.root, self.root)

    def matrix(self) -> Array:
        with threads_if_large(self.n**3):
            lower, _ = lapack.dpotri(self.root, lower=True)
        lower += np.tril(lower, -1).T
        return lower

    def take(self, entities: Array) -> Weight:
        rows = self.root[entities]
        return replace(self, n=len(entities), root=np.linalg.cholesky(rows @ rows.T))


def from_matrix(matrix: Array) -> Weight | None:
    """The weight for a symmetric W, or None if W isn't positive definite."""
    n, diagonal = len(matrix), np.diag(matrix)
    if diagonal.min() <= 0:
        return None
    if np.count_nonzero(matrix) == n:
        return DiagonalWeight(n, diagonal**-0.5)
    # Factoring in reverse order gives W = L'L with L lower triangular.
    flipped = cholesky(matrix[::-1, ::-1].copy())
    if flipped is None or np.min(np.diag(flipped) ** 2 / diagonal[::-1]) < 1e-12:
        return None
    root, _ = lapack.dtrtri(flipped[::-1, ::-1].T, lower=True)
    return DenseWeight(n, root)
