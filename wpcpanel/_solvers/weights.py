"""The weight: W = L'L over the entities (identity, diagonal or dense), and Ω⁻¹ over time.

The methods here apply W alone, along an array's last axis.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import lapack, solve_triangular

from wpcpanel._solvers.linalg import blocks, cholesky, product
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.records import Array
from wpcpanel._solvers.sparse import Nonzeros, SparseFactor, factor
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
class FullWeight(Weight):
    """A W that ties the entities together. `root` is the lower Cholesky factor of W⁻¹.

    If most entries of W⁻¹ are zero, `nonzeros` holds the rest: their values, rows and columns.
    """

    if TYPE_CHECKING:

        @property
        def root(self) -> Array: ...

        @property
        def nonzeros(self) -> Nonzeros | None: ...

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

    def solve(self, cells: Array) -> Array:
        rows = cells.reshape(-1, self.n)
        if self.nonzeros is None:
            return self.color(rows @ self.root).reshape(cells.shape)
        return (self.sparse_inverse @ rows.T).T.reshape(cells.shape)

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
            root = np.linalg.cholesky(rows @ rows.T)
            return DenseWeight(len(entities), root, over_time=self.over_time)
        block = self.sparse_inverse[entities][:, entities].tocoo()
        return SparseWeight(
            len(entities), (block.data, block.row, block.col), over_time=self.over_time
        )


@dataclass(frozen=True)
class DenseWeight(FullWeight):
    """W = (root root')⁻¹."""

    root: Array = field()
    nonzeros: Nonzeros | None = None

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

    def adjoint(self, cells: Array) -> Array:
        return self._divide(cells, 1)


@dataclass(frozen=True)
class SparseWeight(FullWeight):
    """W = (RR')⁻¹, with the R of `sparse`. Only work on missing cells asks for the dense `root`."""

    nonzeros: Nonzeros = field()

    @cached_property
    def root(self) -> Array:
        root = cholesky(self.sparse_inverse.toarray())
        assert root is not None  # thresholding has tested it with a margin
        return root

    @cached_property
    def _R(self) -> SparseFactor:
        R = factor(self.n, self.nonzeros)
        assert R is not None
        return R

    def factored(self, limit: float) -> SparseWeight:
        """Itself, once R is found to have no dense block of over `limit` entities."""
        vars(self)["_R"] = factor(self.n, self.nonzeros, limit)
        return self

    def _by_rows(self, cells: Array, action: Callable[[Array], Array]) -> Array:
        rows = cells.reshape(-1, self.n)
        result = np.empty(rows.shape)
        for part in blocks(len(rows), self.n, 1 << 20):
            result[part] = action(rows[part].T).T
        return result.reshape(cells.shape)

    def whiten(self, cells: Array) -> Array:
        return self._by_rows(cells, self._R.solve)

    def color(self, cells: Array) -> Array:
        return self._by_rows(cells, self._R.times)

    def adjoint(self, cells: Array) -> Array:
        return self._by_rows(cells, self._R.solve_transposed)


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
