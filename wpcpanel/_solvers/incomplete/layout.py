"""An incomplete or weighted panel, as n independent units that each span m positions.

The solver eliminates every unit's own parameters by least squares. Under a diagonal weight the
units are the longer side. A dense weight ties the entities together, so its units are the periods.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.effects import orthonormal, trend_terms
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._solvers.weights import DenseWeight, Weight


@dataclass(frozen=True)
class Metric:
    """Each unit's weight matrix W_j, zero where missing: n x m diagonals or n x m x m blocks."""

    entries: Array

    def apply(self, cells: Array) -> Array:
        """W_j v_j, for a stack of n x m arrays or for one."""
        if self.entries.ndim == 2:
            return self.entries * cells
        columns = np.moveaxis(cells.reshape(-1, *cells.shape[-2:]), 0, 2)
        return np.moveaxis(self.entries @ columns, 2, 0).reshape(cells.shape)

    def times(self, columns: Array, units: slice = slice(None)) -> Array:
        """(W_j A)' for the same m x k columns A in every unit: n x k x m."""
        if self.entries.ndim == 2:
            return self.entries[units, None, :] * columns.T
        return columns.T @ self.entries[units]

    def gram(self, columns: Array) -> Array:
        """A' W_j A: n x k x k."""
        if self.entries.ndim == 3:
            return self.times(columns) @ columns
        m, k = columns.shape
        products = (columns[:, :, None] * columns[:, None, :]).reshape(m, k * k)
        return (self.entries @ products).reshape(len(self.entries), k, k)

    def root(self) -> Metric:
        """The symmetric square roots, which treat the positions alike whatever their order."""
        if self.entries.ndim == 2:
            return Metric(np.sqrt(self.entries))
        roots = np.zeros_like(self.entries)
        for root, block in zip(roots, self.entries, strict=True):
            seen = np.ix_(*[np.diag(block) > 0] * 2)
            values, vectors = np.linalg.eigh(block[seen])
            root[seen] = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        return Metric(roots)

    def add_kron(self, total: Array, coefs: Array) -> None:
        """Add the sum of c_j c_j' ⊗ W_j to the square matrix `total`."""
        m, q = self.entries.shape[1], coefs.shape[1]
        if self.entries.ndim == 2:
            index = m * np.arange(q) + np.arange(m)[:, None]
            total[index[:, :, None], index[:, None, :]] += Metric(self.entries.T).gram(coefs)
            return
        for a in range(q):
            row = np.tensordot((coefs * coefs[:, [a]]).T, self.entries, 1)
            total[a * m : (a + 1) * m] += np.hstack(list(row))


def period_metric(panel: Panel, weight: Weight) -> Metric:
    """Each period's weight: the inverse of W⁻¹'s observed block, times the observation weights.

    In a complete panel one period stands for all.
    """
    cell_weights = np.ones((1, weight.n)) if panel.cell_weights is None else panel.cell_weights
    if not isinstance(weight, DenseWeight):
        return Metric(cell_weights / weight.variances())
    full = weight.matrix()
    entries = np.empty((len(cell_weights), *full.shape))
    for block, roots in zip(entries, np.sqrt(cell_weights), strict=True):
        gone = full[roots == 0]
        np.subtract(full, gone.T @ np.linalg.solve(gone[:, roots == 0], gone), out=block)
        block *= roots
        block *= roots[:, None]
    return Metric(entries)


class Layout:
    """The panel's geometry, rescaled on both sides so that the weights are near one.

    Attributes
    ----------
    own : ndarray
        m x k orthonormal columns on which each unit has coefficients of its own.
    shared : ndarray
        n x b orthonormal columns on which each position has coefficients of its own.
    """

    def __init__(self, panel: Panel, weight: Weight) -> None:
        t, n = panel.shape
        entries = period_metric(panel, weight).entries
        self.by_entity = entries.ndim == 2 and n >= t
        own, shared = np.ones((n, int(panel.time_effects))), orthonormal(trend_terms(panel))
        if self.by_entity:
            entries, own, shared = np.ascontiguousarray(entries.T), shared, own
        diagonals = entries if entries.ndim == 2 else np.einsum("jss->js", entries)
        self.observed = diagonals > 0
        self.position_scale = np.sqrt(diagonals.sum(axis=0) / self.observed.sum(axis=0))
        self.unit_scale = np.sqrt(
            (diagonals / self.position_scale**2).sum(1) / self.observed.sum(1)
        )
        self.scale = np.outer(self.unit_scale, self.position_scale)
        if entries.ndim == 2:
            entries /= self.scale**2
        else:
            entries /= self.scale[:, :, None]
            entries /= self.scale[:, None, :]
        self.metric = Metric(entries)
        self.own = orthonormal(own * self.position_scale[:, None])
        self.shared = orthonormal(shared * self.unit_scale[:, None])

    def swap_sides(self, cells: Array) -> Array:
        """Between T x N and n x m, either way."""
        return np.ascontiguousarray(cells.swapaxes(-1, -2)) if self.by_entity else cells
