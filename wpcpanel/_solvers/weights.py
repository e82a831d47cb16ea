"""The weight: W = L'L over the entities (identity, diagonal or dense), and Ω⁻¹ over time.

The methods here apply W alone, along an array's last axis.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular

from wpcpanel._solvers.linalg import cholesky, product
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
    """W = (root root')⁻¹, with `root` lower triangular.

    If most entries of W⁻¹ are zero, `nonzeros` may hold the rest: their values, rows and columns.
    """

    root: Array
    nonzeros: tuple[Array, Array, Array] | None = None

    @cached_property
    def entries(self) -> Array:
        """W, stored by rows and not to be written to. Work on missing cells needs it often."""
        return self.matrix().T

    @cached_property
    def sparse_inverse(self) -> Any:
        """W⁻¹ as a sparse array, from `nonzeros`."""
        from scipy.sparse import csr_array

        assert self.nonzeros is not None
        values, rows, columns = self.nonzeros
        return csr_array((values, (rows, columns)), shape=(self.n, self.n))

    def multiply(self, cells: Array) -> Array:
        """W v by way of `entries`, which is quickest for cells that are mostly zero."""
        return product(cells, self.entries)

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
        rows = cells.reshape(-1, self.n)
        if self.nonzeros is None:
            return self.color(rows @ self.root).reshape(cells.shape)
        return (self.sparse_inverse @ rows.T).T.reshape(cells.shape)

    def adjoint(self, cells: Array) -> Array:
        return self._divide(cells, 1)

    def variances(self) -> Array:
        if self.nonzeros is None:
            return np.einsum("ij,ij->i", self.root, self.root)
        values, rows, columns = self.nonzeros
        return np.bincount(rows, values * (rows == columns), self.n)

    def matrix(self) -> Array:
        with threads_if_large(self.n**3):
            lower, _ = lapack.dpotri(self.root, lower=True)
        lower += np.tril(lower, -1).T
        return lower

    def take(self, entities: Array) -> Weight:
        if self.nonzeros is None:
            rows = self.root[entities]
            return replace(self, n=len(entities), root=np.linalg.cholesky(rows @ rows.T))
        block = self.sparse_inverse[entities][:, entities].tocoo()
        root = cholesky(block.toarray())
        assert root is not None  # as it is for the whole
        return replace(
            self, n=len(entities), root=root, nonzeros=(block.data, block.row, block.col)
        )


def from_matrix(matrix: Array) -> Weight | None:
    """The weight for a symmetric W, or None if W isn't positive definite."""
    n = len(matrix)
    diagonal = np.diag(matrix)
    if diagonal.min() <= 0:
        return None
    if np.count_nonzero(matrix) == n:
        return DiagonalWeight(n, diagonal**-0.5)
    # Factoring in reverse order gives W = L'L with L lower triangular.
    flipped = cholesky(matrix[::-1, ::-1].copy())
    if flipped is None:
        return None
    shares_left = np.diag(flipped) ** 2 / diagonal[::-1]
    if shares_left.min() < 1e-12:
        return None
    root, _ = lapack.dtrtri(flipped[::-1, ::-1].T, lower=True)
    return DenseWeight(n, root)
