"""The Cholesky factor R of a sparse covariance Σ = RR', without an N x N matrix.

Entities that aren't tied to each other can be eliminated together. With I such a set, J the rest,
s the roots of I's variances and B = Σ_JI / s,

    R = [diag(s), 0; B, R_J]        R_J R_J' = Σ_JJ - BB'

That is repeated on the entities with the fewest ties. What is left in the end is tied so closely
that each of its connected blocks is factored as a dense matrix.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dtrmm

from wpcpanel._solvers.faults import TooLarge
from wpcpanel._solvers.linalg import cholesky
from wpcpanel._solvers.records import Array

# The values, rows and columns of a symmetric matrix's entries that aren't zero.
Nonzeros = tuple[Array, Array, Array]

# Eliminating stops once it takes under the first share of the entities left, or over the second
# share of their pairs are tied. These change only the time.
_WORTHWHILE = 0.004
_DENSE = 0.1


@dataclass(frozen=True)
class _Level:
    """The entities I and J, s, and the sparse B."""

    own: Array
    rest: Array
    s: Array
    B: Any


@dataclass(frozen=True)
class SparseFactor:
    """R, as its levels and its dense blocks. Each method takes N x k columns, and keeps them."""

    levels: list[_Level]
    blocks: list[tuple[Array, Array]]

    def solve(self, columns: Array) -> Array:
        """R⁻¹ v."""
        v = np.array(columns, order="C")
        for level in self.levels:
            v[level.own] /= level.s
            v[level.rest] -= level.B @ v[level.own]
        return self._by_block(v, lambda root, part: _divide(root, part, "N"))

    def solve_transposed(self, columns: Array) -> Array:
        """R'⁻¹ v."""
        v = np.array(columns, order="C")
        v = self._by_block(v, lambda root, part: _divide(root, part, "T"))
        for level in reversed(self.levels):
            v[level.own] = (v[level.own] - level.B.T @ v[level.rest]) / level.s
        return v

    def times(self, columns: Array) -> Array:
        """R v."""
        v = np.array(columns, order="C")
        v = self._by_block(v, lambda root, part: dtrmm(1.0, root, part, lower=True))
        for level in reversed(self.levels):
            v[level.rest] += level.B @ v[level.own]
            v[level.own] *= level.s
        return v

    def _by_block(self, v: Array, action: Callable[[Array, Array], Array]) -> Array:
        for entities, root in self.blocks:
            v[entities] = action(root, v[entities])
        return v


def _divide(root: Array, columns: Array, trans: str) -> Array:
    return solve_triangular(root, columns, trans=trans, lower=True, check_finite=False)


def _least_tied(sigma: Any) -> Array:
    """Flags for entities that have few ties, and fewer than any entity that they are tied to."""
    ties = np.diff(sigma.indptr)
    rank = ties + np.random.default_rng(0).random(len(ties))
    least_nearby = np.minimum.reduceat(rank[sigma.indices], sigma.indptr[:-1])
    return (rank == least_nearby) & (ties <= np.median(ties))


def factor(n: int, nonzeros: Nonzeros, largest: float = np.inf) -> SparseFactor | None:
    """R, or None if Σ isn't positive definite. A block of over `largest` entities is refused."""
    from scipy.sparse import csr_matrix, diags
    from scipy.sparse.csgraph import connected_components

    values, rows, columns = nonzeros
    sigma = csr_matrix((values, (rows, columns)), shape=(n, n))
    left = np.arange(n)
    levels = []
    while len(left):
        variances = sigma.diagonal()
        if variances.min() <= 0:
            return None
        chosen = _least_tied(sigma)
        if chosen.mean() < _WORTHWHILE or sigma.nnz > _DENSE * max(len(left) ** 2, 1e4):
            break
        s = np.sqrt(variances[chosen])
        below = sigma[~chosen]
        B = below[:, chosen] @ diags(1 / s)
        sigma = below[:, ~chosen] - B @ B.T
        tied = np.flatnonzero(np.diff(B.indptr))
        levels.append(_Level(left[chosen], left[~chosen][tied], s[:, None], B[tied]))
        left = left[~chosen]
    if not len(left):
        return SparseFactor(levels, [])

    labels = connected_components(sigma, directed=False)[1]
    sizes = np.bincount(labels)
    if sizes.max() > largest:
        raise TooLarge("block", int(sizes.max()), int(largest))
    blocks = []
    for own in np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1]):
        root = cholesky(sigma[own][:, own].toarray())
        if root is None:
            return None
        blocks.append((left[own], root))
    return SparseFactor(levels, blocks)
