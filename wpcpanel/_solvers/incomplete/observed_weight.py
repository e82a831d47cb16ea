"""A dense weight on the observed cells, applied without forming each period's N x N matrix."""

from __future__ import annotations

import numpy as np

from wpcpanel._solvers.records import Array
from wpcpanel._solvers.weights import DenseWeight


def _inverse(matrix: Array) -> Array:
    return DenseWeight(len(matrix), np.linalg.cholesky(matrix)).matrix() if len(matrix) else matrix


class ObservedWeight:
    """W_t, the inverse of the observed block of W⁻¹, times the observation weights.

    Each period inverts the smaller of two blocks: W's missing one, or W⁻¹'s observed one.
    """

    def __init__(self, weight: DenseWeight, cell_weights: Array) -> None:
        self._matrix, self._roots = weight.matrix(), np.sqrt(cell_weights)
        self._gaps: list[tuple[int, Array, Array]] = []
        self._sparse: list[tuple[int, Array, Array]] = []
        for t, row in enumerate(cell_weights):
            gone, seen = np.flatnonzero(row == 0), np.flatnonzero(row)
            if len(gone) > len(seen):
                rows = weight.root[seen]
                self._sparse.append((t, seen, _inverse(rows @ rows.T)))
            elif len(gone):
                self._gaps.append((t, gone, _inverse(self._matrix[np.ix_(gone, gone)])))

    def apply(self, cells: Array) -> Array:
        """W_t v_t for each row of a T x N array."""
        cells = cells * self._roots
        result = cells @ self._matrix
        if self._gaps:
            # The missing cells take the values that make their own rows of W v vanish.
            filled = np.zeros_like(cells)
            for t, gone, inverse in self._gaps:
                filled[t, gone] = inverse @ result[t, gone]
            result -= filled @ self._matrix
        for t, seen, inverse in self._sparse:
            result[t, seen] = inverse @ cells[t, seen]
        return result * self._roots
