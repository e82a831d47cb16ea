"""The weight matrix of each unit: an entity or a period, with its missing cells left out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wpcpanel._solvers.records import Array, Panel
from wpcpanel._solvers.weights import FullWeight, Weight


@dataclass(frozen=True)
class Metric:
    """Each unit's weight matrix W_j, zero where missing: n x m diagonals, or m x m blocks.

    Ragged panels have few distinct blocks. `kinds` then gives each unit's position among them.
    """

    entries: Array
    kinds: Array | None = None

    def _each(self, by_kind: Array, units: slice = slice(None)) -> Array:
        return by_kind[units if self.kinds is None else self.kinds[units]]

    def one_of_each(self, by_unit: Array) -> Array:
        """For each block, the row of a unit that has it."""
        if self.kinds is None:
            return by_unit
        return by_unit[[units[0] for units in self.groups]]

    @cached_property
    def groups(self) -> list[Array]:
        """The units of each kind, or nothing if the kinds are many."""
        kinds = distinct(self.entries)[1] if self.entries.ndim == 2 else self.kinds
        if kinds is None:
            return []
        return [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]

    def take(self, units: Array) -> Metric:
        """The weights of these units."""
        if self.kinds is None:
            return Metric(self.entries[units])
        return Metric(self.entries, self.kinds[units])

    def apply(self, cells: Array) -> Array:
        """W_j v_j, for a stack of n x m arrays or for one."""
        if self.entries.ndim == 2:
            return self.entries * cells
        if self.kinds is None:
            columns = np.moveaxis(cells.reshape(-1, *cells.shape[-2:]), 0, 2)
            return np.moveaxis(self.entries @ columns, 2, 0).reshape(cells.shape)
        result = np.empty_like(cells)
        for block, units in zip(self.entries, self.groups, strict=True):
            result[..., units, :] = cells[..., units, :] @ block
        return result

    def moments(self, cells: Array, columns: Array) -> Array:
        """A'W_j v_j: a row of k for each unit, of a stack of n x m arrays or of one."""
        if self.entries.ndim == 2 or self.kinds is None:
            return self.apply(cells) @ columns
        result = np.empty((*cells.shape[:-1], columns.shape[1]))
        for block, units in zip(self.entries @ columns, self.groups, strict=True):
            result[..., units, :] = cells[..., units, :] @ block
        return result

    def times(self, columns: Array, units: slice = slice(None)) -> Array:
        """(W_j A)' for the same m x k columns A in every unit: n x k x m."""
        if self.entries.ndim == 2:
            return self.entries[units, None, :] * columns.T
        if self.kinds is None:
            return columns.T @ self.entries[units]
        return self._each(columns.T @ self.entries, units)

    def summed(self, coefs: Array, own: Array, columns: Array) -> Array:
        """Σ_j c_j (W_j A b_j)', q x m, for each n x k member b of the stack `own`."""
        return coefs.T @ self.apply(own @ columns.T)

    def gram(self, columns: Array) -> Array:
        """A' W_j A: n x k x k."""
        if self.entries.ndim == 3:
            return self._each(columns.T @ self.entries @ columns)
        m, k = columns.shape
        products = (columns[:, :, None] * columns[:, None, :]).reshape(m, k * k)
        return (self.entries @ products).reshape(len(self.entries), k, k)

    def diagonals(self) -> Array:
        """The n x m diagonals."""
        entries = self.entries
        return entries if entries.ndim == 2 else self._each(np.einsum("jss->js", entries))

    @cached_property
    def inverse_correlation(self) -> Array | None:
        """The inverse of the mean block, scaled first to a unit diagonal. None for diagonals."""
        if self.entries.ndim == 2:
            return None
        counts = np.ones(len(self.entries)) if self.kinds is None else np.bincount(self.kinds)
        total = np.tensordot(counts, self.entries, 1)
        sizes = np.sqrt(np.diag(total))
        return np.linalg.pinv(total / np.outer(sizes, sizes), hermitian=True)

    def root(self) -> Metric:
        """The symmetric square roots, which treat the positions alike whatever their order."""
        if self.entries.ndim == 2:
            return Metric(np.sqrt(self.entries))
        roots = np.zeros_like(self.entries)
        for root, block in zip(roots, self.entries, strict=True):
            observed = np.diag(block) > 0
            seen = np.ix_(observed, observed)
            values, vectors = np.linalg.eigh(block[seen])
            root[seen] = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        return replace(self, entries=roots)

    def plus_missing(self, seen: Metric, penalty: float) -> Metric:
        """W_j + `penalty` · (I - Π_j). If `seen` has Π_j as blocks, their kinds are the same."""
        if self.entries.ndim == 2:
            return Metric(self.entries + penalty * (1 - seen.entries))
        identity = np.eye(self.entries.shape[1])
        blocks = seen.entries
        if blocks.ndim == 2:
            blocks = self.one_of_each(blocks)[:, None] * identity
        return replace(self, entries=self.entries + penalty * (identity - blocks))

    def add_kron(self, total: Array, coefs: Array) -> None:
        """Add the sum of c_j c_j' ⊗ W_j to the square matrix `total`."""
        m = self.entries.shape[1]
        q = coefs.shape[1]
        if self.entries.ndim == 2:
            index = m * np.arange(q) + np.arange(m)[:, None]
            total[index[:, :, None], index[:, None, :]] += Metric(self.entries.T).gram(coefs)
            return
        products = coefs[:, :, None] * coefs[:, None]
        if self.kinds is not None:
            products = np.array([products[units].sum(axis=0) for units in self.groups])
        for a in range(q):
            row = np.tensordot(products[:, a].T, self.entries, 1)
            total[a * m : (a + 1) * m] += np.hstack(list(row))


def distinct(weights: Array) -> tuple[Array, Array | None]:
    """The distinct rows of n x m weights and each unit's kind; if they are many, all and None."""
    found: dict[bytes, int] = {}
    kinds = np.array([found.setdefault(row.tobytes(), len(found)) for row in weights])
    if 8 * len(found) > len(weights):
        return weights, None
    return weights[np.unique(kinds, return_index=True)[1]], kinds


def period_metric(panel: Panel, weight: Weight) -> Metric:
    """Each period's weight: the inverse of W⁻¹'s observed block, times the observation weights.

    In a complete panel one period stands for all.
    """
    cell_weights = np.ones((1, weight.n)) if panel.cell_weights is None else panel.cell_weights
    if not isinstance(weight, FullWeight):
        return Metric(cell_weights / weight.variances())
    full = weight.matrix()
    cell_weights, kinds = distinct(cell_weights)
    entries = np.empty((len(cell_weights), *full.shape))
    for block, roots in zip(entries, np.sqrt(cell_weights), strict=True):
        # With o the observed entities and a the absent, that inverse is W_oo - W_oa W_aa⁻¹ W_ao.
        absent = roots == 0
        rows = full[absent]
        np.subtract(full, rows.T @ np.linalg.solve(rows[:, absent], rows), out=block)
        block *= roots
        block *= roots[:, None]
    return Metric(entries, kinds)
