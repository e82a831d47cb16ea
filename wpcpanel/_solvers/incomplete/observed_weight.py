"""A dense weight on the observed cells, applied without forming its matrix.

The missing cells are free: they take the values at which their own rows of W v vanish. What is
left on the observed cells is the inverse of the observed block of W⁻¹.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from wpcpanel._solvers.over_time import patterns
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._solvers.weights import DenseWeight, FullWeight


def _inverse(matrix: Array) -> Array:
    if not len(matrix):
        return matrix
    return DenseWeight(len(matrix), np.linalg.cholesky(matrix)).matrix()


class ObservedWeight:
    """W_t, the inverse of the observed block of W⁻¹, times the observation weights.

    Each pattern inverts the smaller of two blocks: W's missing one, or W⁻¹'s observed one.
    """

    def __init__(self, weight: FullWeight, cell_weights: Array) -> None:
        self._weight = weight
        self._roots = np.sqrt(cell_weights)
        self._gaps: list[tuple[Any, Array]] = []
        self._sparse: list[tuple[Any, Array]] = []
        for seen, periods in patterns(cell_weights.T > 0):
            gone = np.delete(np.arange(weight.n), seen)
            if len(gone) > len(seen):
                rows = weight.root[seen]
                self._sparse.append(((..., periods[:, None], seen), _inverse(rows @ rows.T)))
            elif len(gone):
                inverse = _inverse(weight.entries[np.ix_(gone, gone)])
                self._gaps.append(((..., periods[:, None], gone), inverse))

    def apply(self, cells: Array) -> Array:
        """W_t v_t for each row of a T x N array, or of a stack of them."""
        cells = cells * self._roots
        result = self._weight.multiply(cells)
        if self._gaps:
            # W v - W_·a W_aa⁻¹ (W v)_a, with a the absent entities.
            filled = np.zeros_like(cells)
            for block, inverse in self._gaps:
                filled[block] = result[block] @ inverse
            result -= self._weight.multiply(filled)
        for block, inverse in self._sparse:
            result[block] = cells[block] @ inverse
        return result * self._roots


class ObservedProductWeight:
    """The same for W ⊗ Ω⁻¹, which ties each missing cell to those of the p periods around it."""

    def __init__(self, weight: FullWeight, panel: Panel) -> None:
        assert panel.cell_weights is not None
        whitener = weight.over_time.filter(panel.positions)
        self._over_time = whitener.T @ whitener
        self._weight = weight
        self._roots = np.sqrt(panel.cell_weights)
        self._holes = np.nonzero(~panel.observed)
        periods, entities = self._holes
        count = len(periods)
        if count:
            # In the order of time the missing cells' block of W ⊗ Ω⁻¹ is a band.
            later, earlier = np.nonzero(np.abs(self._over_time) > 1e-14)
            reach = (later - earlier).max()  # in periods
            last = np.searchsorted(periods, periods + reach, side="right")
            width = (last - np.arange(count)).max()  # in missing cells
            band = np.zeros((width, count), order="F")
            for k, row in enumerate(band):
                row[: count - k] = self._over_time[periods[k:], periods[: count - k]]
                row[: count - k] *= weight.entries[entities[k:], entities[: count - k]]
            self._root = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)

    def apply(self, cells: Array) -> Array:
        """Ω⁻¹ V W for a T x N array V or a stack of them, with the missing cells free."""
        result = self._over_time @ self._weight.multiply(cells * self._roots)
        holes = (..., *self._holes)
        moments = result[holes]
        if moments.size:
            filled = np.zeros_like(result)
            filled[holes] = cho_solve_banded((self._root, True), moments.T, check_finite=False).T
            result -= self._over_time @ self._weight.multiply(filled)
        return result * self._roots


def on_observed(weight: FullWeight, panel: Panel) -> ObservedWeight | ObservedProductWeight:
    """Whichever of the two the weight needs."""
    assert panel.cell_weights is not None
    if weight.over_time:
        return ObservedProductWeight(weight, panel)
    return ObservedWeight(weight, panel.cell_weights)
