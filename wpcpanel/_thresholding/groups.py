"""Groups of entities that kept pairs connect. The likelihood is a sum over them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.records import Array

# Small groups share a block of about this many entities, to save calls. No result depends on it.
_BLOCK = 48


def largest_group(n: int) -> int:
    """The most entities that a group may hold. A fit costs N times its square."""
    return max(100, 100_000 // n)


def labels(n: int, rows: Array, columns: Array) -> Array:
    """Each entity's group (N)."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    graph = coo_matrix((np.ones(len(rows)), (rows, columns)), shape=(n, n))
    return connected_components(graph, directed=False)[1]


def fitting(group: Array, rows: Array, columns: Array, scores: Array) -> Array:
    """Which new pairs can be kept, taken by falling score, without passing `largest_group`."""
    n = len(group)
    limit = largest_group(n)
    left = group[rows]
    right = group[columns]
    # A pair is safe if its group would fit even with all the new pairs.
    merged = labels(n, left, right)
    keep = np.bincount(merged[group])[merged[left]] <= limit
    doubtful = np.flatnonzero(~keep)
    doubtful = doubtful[np.argsort(-scores[doubtful], kind="stable")]
    # The others join groups one at a time. A group that has joined points to its `parent`.
    parent = list(range(n))
    size = np.bincount(group).tolist()
    for k, a, b in zip(doubtful, left[doubtful].tolist(), right[doubtful].tolist(), strict=True):
        while parent[a] != a:
            a = parent[a]
        while parent[b] != b:
            b = parent[b]
        if a == b:
            keep[k] = True
        elif size[a] + size[b] <= limit:
            if size[a] < size[b]:
                a, b = b, a
            parent[b] = a
            size[a] += size[b]
            keep[k] = True
    return keep


@dataclass(frozen=True)
class Block:
    """Whole groups: their m `entities`, their `pairs`, and each pair's place (i, j) among the m."""

    entities: Array
    pairs: Array
    i: Array
    j: Array

    def matrix(self, correlations: Array) -> Array:
        """The block of P (m x m), from the correlations of all the kept pairs."""
        matrix = np.eye(len(self.entities))
        matrix[self.i, self.j] = matrix[self.j, self.i] = correlations[self.pairs]
        return matrix


def blocks(group: Array, rows: Array, columns: Array) -> list[Block]:
    """The diagonal blocks of P. Entities that are in no pair are left out."""
    sizes = np.bincount(group)
    sizes[sizes == 1] = 0
    entities_before = np.cumsum(sizes) - sizes
    block = np.where(sizes > 0, entities_before // _BLOCK, -1)[group]
    of_pair = block[rows]
    place = np.empty_like(group)
    found = []
    for k in np.unique(block[block >= 0]):
        entities = np.flatnonzero(block == k)
        pairs = np.flatnonzero(of_pair == k)
        place[entities] = np.arange(len(entities))
        found.append(Block(entities, pairs, place[rows[pairs]], place[columns[pairs]]))
    return found
