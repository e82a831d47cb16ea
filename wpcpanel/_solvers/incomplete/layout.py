"""An incomplete or weighted panel, as n independent units that each span m positions.

The solver eliminates every unit's own parameters by least squares. Under a diagonal weight the
units are the longer side. A dense weight ties the entities together, so its units are the periods.
A weight over time ties the periods together, so its units are the entities, and are filtered by K.

A missing cell has no weight, so nothing may hold the fit there. Under a penalty it has ε times its
entity's weight, and its datum is what the additive effects alone predict. The objective then gains
ε Σ (λ_i'f_t)² over the missing cells, with λ_i'f_t net of those effects, and has a finite minimum.
Under a weight over time, what counts is the part of λ_i'f_t that the AR model can't predict from
the entity's observed cells.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.effects import orthonormal, trend_terms
from wpcpanel._solvers.over_time import invert, patterns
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

    def plus(self, other: Metric, times: float) -> Metric:
        """W_j + `times` · (I - V_j), with V_j from `other`, which has blocks only if this has."""
        if self.entries.ndim == 2:
            return Metric(self.entries + times * (1 - other.entries))
        identity = np.eye(self.entries.shape[1])
        blocks = other.entries if other.entries.ndim == 3 else other.entries[:, None] * identity
        return Metric(self.entries + times * (identity - blocks))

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
    penalty : float
        ε, which `metric` includes.
    """

    penalty = 0.0

    def __init__(self, panel: Panel, weight: Weight) -> None:
        t, n = panel.shape
        entries = period_metric(panel, weight).entries
        self.by_entity = entries.ndim == 2 and (n >= t or bool(weight.over_time))
        own, shared = np.ones((n, int(panel.time_effects))), orthonormal(trend_terms(panel))
        self.observed, (self.unit_scale, self.position_scale) = (
            panel.observed,
            _scales(panel, weight),
        )
        if self.by_entity:
            entries, own, shared = np.ascontiguousarray(entries.T), shared, own
            self.observed = np.ascontiguousarray(self.observed.T)
            self.unit_scale, self.position_scale = self.position_scale, self.unit_scale
        self.scale = np.outer(self.unit_scale, self.position_scale)
        if entries.ndim == 2:
            entries /= self.scale**2
        else:
            entries /= self.scale[:, :, None]
            entries /= self.scale[:, None, :]
        self.metric, self._seen = Metric(entries), Metric(self.observed)
        self._filter = self._unfilter = None
        if weight.over_time:
            self._filter = weight.over_time.filter(panel.positions)
            self._unfilter = invert(self._filter)
            self.metric, self._seen = _filtered_metrics(entries, self._filter, self._unfilter)
        self.own = orthonormal(self.to_positions(own))
        self.shared = orthonormal(shared * self.unit_scale[:, None])

    def penalized(self, penalty: float) -> Layout:
        """The same layout, with this weight on the missing cells."""
        layout = copy(self)
        layout.metric, layout.penalty = self.metric.plus(self._seen, penalty), penalty
        return layout

    def weigh_missing(self, cells: Array) -> Array:
        """The penalty's part of `metric`, applied to units."""
        return self.penalty * (cells - self.seen(cells))

    def unfiltered(self, cells: Array) -> Array:
        """Units before the filter."""
        return cells if self._unfilter is None else cells @ self._unfilter.T

    def seen(self, cells: Array) -> Array:
        """Units, less what their missing cells could change. Without a filter, zero there."""
        return self._seen.apply(cells)

    def _swap_sides(self, cells: Array) -> Array:
        return np.ascontiguousarray(cells.swapaxes(-1, -2)) if self.by_entity else cells

    def to_units(self, grid: Array) -> Array:
        """From T x N in the data's units to n x m, for one array or a stack."""
        cells = self._swap_sides(grid) * self.scale
        return cells if self._filter is None else cells @ self._filter.T

    def to_grid(self, cells: Array) -> Array:
        """The inverse of `to_units`."""
        return self._swap_sides(self.unfiltered(cells) / self.scale)

    def weighted_to_units(self, grid: Array) -> Array:
        """The same for W v, which goes the opposite way so that v'W v stays as it is."""
        cells = self._swap_sides(grid) / self.scale
        return cells if self._unfilter is None else cells @ self._unfilter

    def weighted_to_grid(self, cells: Array) -> Array:
        """The inverse of `weighted_to_units`."""
        cells = cells if self._filter is None else cells @ self._filter
        return self._swap_sides(cells * self.scale)

    def to_positions(self, columns: Array) -> Array:
        """Columns over the m positions, such as the solver's factors, on the units' scale."""
        columns = columns * self.position_scale[:, None]
        return columns if self._filter is None else self._filter @ columns

    def from_positions(self, columns: Array) -> Array:
        """The inverse of `to_positions`."""
        columns = columns if self._unfilter is None else self._unfilter @ columns
        return columns / self.position_scale[:, None]


def _scales(panel: Panel, weight: Weight) -> tuple[Array, Array]:
    """The roots of each period's relative weight, and of each entity's mean weight."""
    assert panel.cell_weights is not None
    observed = panel.observed
    means = panel.cell_weights.sum(axis=0) / observed.sum(axis=0)
    relative = (panel.cell_weights / means).sum(axis=1) / observed.sum(axis=1)
    return np.sqrt(relative), np.sqrt(means / weight.variances())


def _filtered_metrics(weights: Array, whitener: Array, root: Array) -> tuple[Metric, Metric]:
    """Each entity's weight on K y, and the projection Π that frees its missing cells.

    Π projects off K's columns for those cells. Observation weights S² scale the errors before the
    filter, which gives (K S K⁻¹)' Π (K S K⁻¹).
    """
    observed, t = weights > 0, len(whitener)
    projections = np.empty((len(weights), t, t))
    for periods, entities in patterns(observed.T):
        free = orthonormal(np.delete(whitener, periods, axis=1))
        projections[entities] = np.eye(t) - free @ free.T
    seen, roots = Metric(projections), np.sqrt(np.where(observed, weights, 1))
    if np.ptp(roots) < 1e-13:
        return seen, seen
    half = projections @ (whitener * roots[:, None, :]) @ root
    return Metric(half.transpose(0, 2, 1) @ half), seen
