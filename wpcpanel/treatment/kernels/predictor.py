"""Completing each entity's path under a precision matrix, in time and memory linear in N.

Let m list the cells that entity i lacks, and let C_i be the T x T matrix that holds (Q_mm)⁻¹ in
those rows and columns, and zero elsewhere. Then

    ẑ_i = z_i − C_i Q z_i      keeps the known cells and minimises ẑ_i'Q ẑ_i over the others,
    P_i = Q − Q C_i Q          is the precision of the known cells: P_i z_i = Q ẑ_i,

and C_i is the covariance of the prediction's errors.

Most entities lack only a tail of periods, after they adopt or leave. One triangular V serves them
all: with V'V the inverse of the longest tail's block of Q, C_i = Σ v_t v_t' over the rows of V in
i's tail. Any other pattern has an inverse of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from wpcpanel._solvers.linalg import blocks, cholesky
from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels.partition import Partition

# The entries of the arrays that are worked on at once, which keeps memory near the grid's.
_BATCH = 1 << 17
# The inverses are kept while they have under this many entries, or under three grids'.
_KEPT = 1 << 22
# Keeps Q_mm invertible where the known cells barely determine an entity's own coefficients.
RIDGE = 1e-14


def multiply(matrix: Array, cells: Array) -> Array:
    """Multiply a grid or a stack by a T x T matrix, in place."""
    for part in blocks(cells.shape[-1], len(matrix), _BATCH):
        cells[..., part] = matrix @ cells[..., part]
    return cells


@dataclass(frozen=True)
class Batch:
    """n entities that lack k cells each, in u distinct patterns.

    `periods` is u x k, and `pattern` gives each entity's row in it.
    """

    entities: Array
    pattern: Array
    periods: Array

    def each(self, by_pattern: Array) -> Array:
        """An array with a row for each pattern, made ready to broadcast over the entities."""
        return by_pattern if len(by_pattern) == 1 else by_pattern[self.pattern]

    def blocks_of(self, matrix: Array) -> Array:
        """The u blocks of a T x T matrix in the lacking periods."""
        return matrix[self.periods[:, :, None], self.periods[:, None]]


def _batches(known: Array, entities: Array, pattern: Array, k: int) -> Iterator[Batch]:
    """Batches of entities that lack k cells each, and are sorted by the number of their pattern."""
    t = len(known)
    # In a mixed batch each entity has a copy of its k x k inverse. A common pattern needs only one.
    is_common = np.bincount(pattern) * k**2 > _BATCH
    lots = [(np.flatnonzero(pattern == number), t) for number in np.flatnonzero(is_common)]
    lots.append((np.flatnonzero(~is_common[pattern]), max(t, k**2)))
    for lot, size in lots:
        for part in blocks(len(lot), size, _BATCH):
            own = entities[lot[part]]
            _, first, row = np.unique(pattern[lot[part]], return_index=True, return_inverse=True)
            periods = np.nonzero(~known[:, own[first]].T)[1].reshape(-1, k)
            yield Batch(own, row, periods)


class Patterns:
    """The entities of a T x N mask of known cells: those with a tail, and batches of the others.

    The first `kept` batches have their inverses stored. `work` is Σk³ over the other patterns.
    """

    def __init__(self, known: Array) -> None:
        self.known = known
        t = len(known)
        lacking = t - known.sum(axis=0)
        has_holes = np.any(known[1:] > known[:-1], axis=0)
        self.tailed = np.flatnonzero(~has_holes & (lacking > 0))
        self.start = t - lacking[self.tailed].max(initial=0)
        self.tails = ~known[self.start :, self.tailed]
        self.first = t - self.start - lacking[self.tailed]  # where each tail begins, from `start`

        others = np.flatnonzero(has_holes)
        keys = np.packbits(known[:, others], axis=0)
        order = np.lexsort((*keys, lacking[others]))
        is_new = np.append(True, np.diff(keys[:, order], axis=1).any(axis=0))
        others = others[order]
        pattern = np.cumsum(is_new)
        counts = lacking[others]
        self.batches: list[Batch] = []
        for count in np.unique(counts):
            same = counts == count
            self.batches += _batches(known, others[same], pattern[same], count)
        u, k = np.array([b.periods.shape for b in self.batches], float).reshape(-1, 2).T
        self.kept = np.searchsorted(np.cumsum(u * k**2), max(_KEPT, 3 * known.size))
        self.work = np.sum((u * k**3)[self.kept :])

    def over_tails(self, rows: Array) -> Array:
        """The sum over each entity's tail of `rows`, which are for the periods from `start` on."""
        return np.cumsum(rows[::-1], axis=0)[::-1][self.first]


class Predictor:
    """The matrices C_i of one precision Q."""

    def __init__(self, patterns: Patterns, precision: Array) -> None:
        self.patterns = patterns
        self.known = patterns.known
        self.precision = precision
        self.paths = np.ones((len(precision), 1))  # on which each entity has a free coefficient
        self.mean_weights = 1.0
        self._ridge = RIDGE * (np.diag(precision) + precision.max())
        self._kept = [self._inverses(batch) for batch in patterns.batches[: patterns.kept]]
        self._v = self._tail_root(self._ridge)

    def _tail_root(self, ridge: Array) -> Array:
        """V. Backwards in time every tail is a leading block, which Cholesky factors on its way."""
        start = self.patterns.start
        block = self.precision[start:, start:] + np.diag(ridge[start:])
        if not block.size:
            return block
        root = cholesky(block[::-1, ::-1].copy())
        if root is None:
            return self._tail_root(100 * ridge)
        return np.tril(lapack.dtrtri(root, lower=True)[0])[::-1, ::-1].copy()

    def _inverses(self, batch: Batch) -> Array:
        ridges = self._ridge[batch.periods][:, :, None] * np.eye(batch.periods.shape[1])
        return np.linalg.inv(batch.blocks_of(self.precision) + ridges)

    def _holed(self) -> Iterator[tuple[Batch, Array]]:
        for k, batch in enumerate(self.patterns.batches):
            yield batch, self._kept[k] if k < len(self._kept) else self._inverses(batch)

    def _add(self, out: Array, columns: Callable[[Array, int], Array]) -> Array:
        """Add C_i v_i to `out`, where `columns` gives some entities' v from some period on."""
        p = self.patterns
        for part in blocks(len(p.tailed), len(self.known), _BATCH):
            i = p.tailed[part]
            innovations = self._v @ columns(i, p.start) * p.tails[:, part]
            out[..., p.start :, i] += self._v.T @ innovations
        for batch, covariance in self._holed():
            t = batch.periods[batch.pattern]
            i = batch.entities
            lacking = columns(i, 0)[..., t, np.arange(len(i))[:, None]]
            out[..., t, i[:, None]] += (batch.each(covariance) @ lacking[..., None])[..., 0]
        return out

    def times(self, cells: Array) -> Array:
        """C_i v_i for each column v_i of a T x N grid, or of each grid in a stack."""
        return self._add(np.zeros(cells.shape), lambda i, start: cells[..., start:, i])

    def complete(self, cells: Array, out: Array | None = None) -> Array:
        """ẑ: the known cells of a grid or a stack, and predictions in place of the others."""
        z = np.multiply(cells, self.known, out=out)
        return self._add(z, lambda i, start: self.precision[start:] @ -z[..., i])

    def scores(self, cells: Array, out: Array | None = None) -> Array:
        """P_i z_i."""
        return multiply(self.precision, self.complete(cells, out))

    def pooled(self, cells: Array, weights: Array, regions: Partition) -> Array:
        """Σ w_i P_i z_i over each region."""
        completed = self.complete(cells)
        completed *= weights
        return self.precision @ regions.sums(completed)

    def contrast(self, a: Array) -> Array:
        """Q C_i a_i: the weight that Σ_t a_it (z_it − ẑ_it) puts on each of i's cells."""
        return multiply(self.precision, self.times(a))

    def total(self, weights: Array) -> Array:
        """Σ w_i C_i, T x T."""
        p = self.patterns
        t = len(self.precision)
        total = np.zeros((t, t))
        shares = np.bincount(p.first, weights[p.tailed], t - p.start).cumsum()
        np.matmul(self._v.T * shares, self._v, out=total[p.start :, p.start :])
        for batch, covariance in self._holed():
            shares = np.bincount(batch.pattern, weights[batch.entities])[:, None, None]
            places = batch.periods[:, :, None] * t + batch.periods[:, None]
            total += np.bincount(places.ravel(), (shares * covariance).ravel(), t * t).reshape(t, t)
        return total

    def information(self, weights: Array) -> Array:
        """H = Σ w_i P_i, T x T."""
        q = self.precision
        inner = self.total(-weights) @ q
        inner[np.diag_indices_from(q)] += weights.sum()
        return multiply(q, inner)

    def quadratic(self, vectors: Array) -> Array:
        """v'C_i v for each entity i and each column v of a T x J matrix, N x J."""
        p = self.patterns
        out = np.zeros((self.known.shape[1], vectors.shape[1]))
        out[p.tailed] = p.over_tails((self._v @ vectors[p.start :]) ** 2)
        for batch, covariance in self._holed():
            lacking = vectors[batch.periods]
            out[batch.entities] = batch.each(np.sum(lacking * (covariance @ lacking), axis=1))
        return out

    def traces(self, matrix: Array) -> Array:
        """tr(P_i A) for each entity, and a symmetric T x T matrix A."""
        p = self.patterns
        lost = np.zeros(self.known.shape[1])
        qaq = multiply(self.precision, matrix @ self.precision)
        lost[p.tailed] = p.over_tails(
            np.einsum("st,st->s", self._v @ qaq[p.start :, p.start :], self._v)
        )
        for batch, covariance in self._holed():
            lost[batch.entities] = batch.each(np.sum(covariance * batch.blocks_of(qaq), (1, 2)))
        return np.vdot(self.precision, matrix) - lost
