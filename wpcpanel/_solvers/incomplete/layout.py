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

from collections.abc import Callable
from copy import copy

import numpy as np

from wpcpanel._solvers.effects import orthonormal, trend_terms
from wpcpanel._solvers.incomplete.holes import Holes
from wpcpanel._solvers.incomplete.metric import Metric, distinct, period_metric
from wpcpanel._solvers.over_time import invert, patterns
from wpcpanel._solvers.pattern import anchored
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._solvers.weights import Weight

# The limits of `_few_holes`. They change the time, and never the result.
_MANY_UNITS = 200
_PER_UNIT = 2
_PER_CELL = 4


class Layout:
    """The panel's geometry, rescaled on both sides so that the weights are near one.

    Attributes
    ----------
    own : ndarray
        m x k orthonormal columns on which each unit has coefficients of its own.
    shared : ndarray
        n x b orthonormal columns on which each position has coefficients of its own.
    metric : Metric or Holes
        Each unit's weight matrix W_j.
    irregular : ndarray
        The units whose W_j may differ from the identity.
    holes : Holes or None
        The same matrices by their missing cells, if those are few and the rest weigh the same.
    penalty : float
        ε, which `metric` includes.
    share_of_unit, share_of_position : ndarray
        The share of its cells that is observed.
    ties : callable or None
        Multiplies k x n arrays by the units' correlation matrix, if `metric` leaves that out.
    """

    metric: Metric | Holes
    _seen: Metric | Holes
    penalty = 0.0
    ties: Callable[[Array], Array] | None = None

    def __init__(self, panel: Panel, weight: Weight) -> None:
        panel = anchored(panel)
        t, n = panel.shape
        metric = period_metric(panel, weight)
        entries = metric.entries
        self.by_entity = entries.ndim == 2 and (n >= t or bool(weight.over_time))

        # The units are the periods, unless the two sides now change places.
        own = panel.group_terms
        shared = orthonormal(trend_terms(panel))
        self.observed = panel.observed
        self.unit_scale, self.position_scale = _scales(panel, weight)
        if self.by_entity:
            entries = np.ascontiguousarray(entries.T)
            self.observed = np.ascontiguousarray(self.observed.T)
            own, shared = shared, own
            self.unit_scale, self.position_scale = self.position_scale, self.unit_scale
        self.share_of_position = self.observed.mean(axis=0)
        self.share_of_unit = self.observed.mean(axis=1)

        # The cells are multiplied by `scale`, so their weights are divided by it on both sides.
        self.scale = np.outer(self.unit_scale, self.position_scale)
        if entries.ndim == 2:
            entries /= self.scale**2
        else:
            scale = metric.one_of_each(self.scale)
            entries /= scale[:, :, None]
            entries /= scale[:, None, :]

        self._filter: Array | None = None
        self._unfilter: Array | None = None
        if weight.over_time:
            self._filter = weight.over_time.filter(panel.positions)
            self._unfilter = invert(self._filter)
        self._set_metrics(entries, metric.kinds, len(weight.over_time.partials))
        self.own = orthonormal(self.to_positions(own))
        self.shared = orthonormal(shared * self.unit_scale[:, None])

    def _set_metrics(self, entries: Array, kinds: Array | None, p: int) -> None:
        """Hold the units' weights in their cheapest form, under a filter of order p."""
        unweighted = entries.ndim == 2 and np.abs(entries - self.observed).max() < 1e-13
        if unweighted:
            entries = self.observed.astype(float)
        self.irregular = np.flatnonzero(~(self.observed.all(axis=1) & unweighted))
        self.holes: Holes | None = None
        if unweighted and _few_holes(self.observed, p):
            self.holes = Holes(self.observed, self._filter)
        if self._filter is None or self._unfilter is None:
            self.metric = Metric(entries, kinds)
            self._seen = Metric(self.observed)
        elif self.holes:
            self.metric = self.holes
            self._seen = self.holes
        else:
            self.metric, self._seen = _filtered_metrics(entries, self._filter, self._unfilter)

    def penalized(self, penalty: float) -> Layout:
        """The same layout, with this weight on the missing cells."""
        layout = copy(self)
        layout.penalty = penalty
        if self.holes:
            layout.holes = self.holes.penalized(penalty)
        if isinstance(self.metric, Holes):
            layout.metric = self.metric.penalized(penalty)
        else:
            assert isinstance(self._seen, Metric)
            layout.metric = self.metric.plus_missing(self._seen, penalty)
        return layout

    def standing_for(self, units: Array, shared: Array) -> Layout:
        """A layout for searches alone: the irregular units, and some that stand for the rest."""
        layout = copy(self)
        layout.observed = self.observed[units]
        layout.shared = shared
        layout.irregular = np.searchsorted(units, self.irregular)
        if self.holes:
            layout.holes = self.holes.take(units)
        layout.metric = self.metric.take(units)
        layout._seen = self._seen.take(units)
        layout.share_of_unit = self.share_of_unit[units]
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


def _few_holes(observed: Array, p: int) -> bool:
    """Whether it pays to work cell by cell, on n x m units under a filter of order p.

    Missing cells within p periods of each other make one dense block. Without a filter the weights
    are cheap anyway, and only the Newton system of many units gains.
    """
    n, m = observed.shape
    units, cells = np.nonzero(~observed)
    if not p:
        return n >= _MANY_UNITS and len(cells) <= _PER_UNIT * n
    # The units are laid end to end, p apart, so that no block spans two of them.
    places = units * (m + p) + cells
    apart = np.diff(places, prepend=-np.inf, append=np.inf) > p
    sizes = np.diff(np.flatnonzero(apart))
    per_cell = sizes @ sizes / (n * m)
    if per_cell <= _PER_CELL:
        return True
    # Whole blocks are quick only if many units share each of them.
    return bool(per_cell <= m / 10 and distinct(observed)[1] is None)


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
    weights, kinds = distinct(weights.round(14))
    observed = weights > 0
    t = len(whitener)
    projections = np.empty((len(weights), t, t))
    for periods, entities in patterns(observed.T):
        free = orthonormal(np.delete(whitener, periods, axis=1))
        projections[entities] = np.eye(t) - free @ free.T
    seen = Metric(projections, kinds)
    roots = np.sqrt(np.where(observed, weights, 1))
    if np.ptp(roots) < 1e-13:
        return seen, seen
    half = projections @ (whitener * roots[:, None, :]) @ root  # Π K S K⁻¹
    return Metric(half.transpose(0, 2, 1) @ half, kinds), seen
