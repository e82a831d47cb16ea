"""The weight of a unit that is complete but for a few cells: the identity, less a term for each.

A missing cell is free to take any value, which removes one direction from its unit. That is the
cell's own axis, or under a filter K its column of K, which has p + 1 entries. So

    W_j = I - U_j'U_j

where the rows of U_j are an orthonormal basis of those directions, times √(1 - ε) under a penalty.
"""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from wpcpanel._solvers.linalg import blocks, flat
from wpcpanel._solvers.records import Array


def _directions(missing: Array, whitener: Array) -> tuple[Array, Array, Array]:
    """The row, column and value of each entry of U under a filter. Its rows go unit by unit."""
    counts = missing.sum(axis=1)
    first_row = np.cumsum(counts) - counts
    nothing = np.zeros(0, int)
    found = [(nothing, nothing, nothing)]
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for part in blocks(len(alike), count * len(whitener)):
            units = alike[part]
            cells = np.nonzero(missing[units])[1].reshape(-1, count)
            # For each unit, an orthonormal basis of K's columns at its missing cells.
            bases = np.linalg.qr(whitener.T[cells].transpose(0, 2, 1))[0]
            unit, column, row = np.nonzero(np.abs(bases) > 1e-15)
            found.append((first_row[units[unit]] + row, column, bases[unit, column, row]))
    rows, columns, values = map(np.concatenate, zip(*found, strict=True))
    return rows, columns, values.astype(float)


class Holes:
    """A `Metric` whose work grows with the number h of missing cells.

    Attributes
    ----------
    owners : ndarray
        The unit of each missing cell, rising.
    directions : sparse array
        The h x m rows of U, without the penalty.
    share : float
        1 - ε.
    """

    share = 1.0

    def __init__(self, observed: Array, whitener: Array | None) -> None:
        from scipy.sparse import csr_array

        n, m = observed.shape
        self.shape = (n, m)
        self.owners, cells = np.nonzero(~observed)
        h = len(cells)
        if whitener is None:
            rows = np.arange(h)
            columns = cells
            values = np.ones(h)
        else:
            rows, columns, values = _directions(~observed, whitener)
        self.directions = csr_array((values, (rows, columns)), shape=(h, m))
        # Σ_j U_j'U_j over the flattened units, on the cells that it touches.
        self._touched, among = np.unique(self.owners[rows] * m + columns, return_inverse=True)
        U = csr_array((values, (rows, among)), shape=(h, len(self._touched)))
        self._removed = (U.T @ U).tocsr()
        self._by_owner = csr_array((np.ones(h), (self.owners, np.arange(h))), shape=(n, h))
        self._by_position = self.directions.T

    def penalized(self, penalty: float) -> Holes:
        """The same cells, with this weight left on them."""
        holes = copy(self)
        holes.share = 1 - penalty
        return holes

    def take(self, units: Array) -> Holes:
        """The same cells among these units, which rise and include all that have any."""
        holes = copy(self)
        m = self.shape[1]
        holes.shape = (len(units), m)
        holes.owners = np.searchsorted(units, self.owners)
        owners, cells = np.divmod(self._touched, m)
        holes._touched = np.searchsorted(units, owners) * m + cells
        holes._by_owner = self._by_owner[units]
        return holes

    def apply(self, cells: Array) -> Array:
        """W_j v_j, for a stack of n x m arrays or for one."""
        result = cells.copy()
        for row in result.reshape(-1, self.shape[0] * self.shape[1]):
            row[self._touched] -= self.share * (self._removed @ row[self._touched])
        return result

    def moments(self, cells: Array, columns: Array) -> Array:
        """A'W_j v_j: a row of k for each unit, of a stack of n x m arrays or of one."""
        return self.apply(cells) @ columns

    def times(self, columns: Array, units: slice = slice(None)) -> Array:
        """(W_j A)' for the same m x k columns A in every unit: n x k x m."""
        first, last, _ = units.indices(self.shape[0])
        m = self.shape[1]
        owners, cells = np.divmod(self._touched, m)
        part = slice(*np.searchsorted(owners, [first, last]))
        result = np.tile(columns.T, (last - first, 1, 1))
        removed = self._removed[part] @ columns[cells]
        result[owners[part] - first, :, cells[part]] -= self.share * removed
        return result

    def summed(self, coefs: Array, own: Array, columns: Array) -> Array:
        """Σ_j c_j (W_j A b_j)', q x m, for each n x k member b of the stack `own`."""
        # Σ_j c_j (A b_j)', less c_j (u'A b_j) u' for each missing cell, with direction u.
        along = np.einsum("phk,hk->ph", own.take(self.owners, axis=1), self.directions @ columns)
        products = along[:, None] * coefs.take(self.owners, axis=0).T
        rows = products.reshape(len(own) * coefs.shape[1], len(self.owners))
        removed = (self._by_position @ rows.T).T.reshape(*products.shape[:2], len(columns))
        return coefs.T @ own @ columns.T - self.share * removed

    def gram(self, columns: Array) -> Array:
        """A' W_j A: n x k x k."""
        # A'A, less (A'u)(A'u)' for each missing cell.
        along = self.directions @ columns
        k = columns.shape[1]
        products = np.einsum("ha,hb->hab", along, -self.share * along)
        grams = (self._by_owner @ flat(products)).reshape(self.shape[0], k, k)
        grams += columns.T @ columns
        return grams

    def diagonals(self) -> Array:
        """The n x m diagonals."""
        diagonals = np.ones(self.shape)
        diagonals.flat[self._touched] -= self.share * self._removed.diagonal()
        return diagonals

    @cached_property
    def _pairs(self) -> tuple[Any, Array]:
        """A sparse array with an entry for each two cells of one unit, and the entries' rows."""
        pairs = (self._by_owner.T @ self._by_owner).tocsr()
        return pairs, np.repeat(np.arange(len(self.owners)), np.diff(pairs.indptr))

    def within_units(self, rows: Array) -> Any:
        """I + RR' for h rows R, without the entries that link two units. It is sparse."""
        pairs = copy(self._pairs[0])
        first = self._pairs[1]
        second = pairs.indices
        products = np.einsum("kp,kp->p", rows.T.take(first, axis=1), rows.T.take(second, axis=1))
        pairs.data = (first == second) + products
        return pairs

    def add_kron(self, total: Array, coefs: Array) -> None:
        """Add the sum of c_j c_j' ⊗ W_j to the square matrix `total`."""
        m = self.shape[1]
        removed = self._removed.tocoo()
        units, rows = np.divmod(self._touched[removed.row], m)
        cells = rows * m + self._touched[removed.col] % m
        for a, b in np.ndindex(coefs.shape[1], coefs.shape[1]):
            # Block (a, b) is Σ_j c_ja c_jb (I - U_j'U_j).
            products = coefs[:, a] * coefs[:, b]
            block = np.bincount(cells, self.share * products[units] * removed.data, m * m)
            part = total[a * m : (a + 1) * m, b * m : (b + 1) * m]
            part += products.sum() * np.eye(m) - block.reshape(m, m)
