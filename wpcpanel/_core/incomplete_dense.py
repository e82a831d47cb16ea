"""An incomplete panel under a dense weight too large for the direct solver."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wpcpanel._core import conjugate
from wpcpanel._core.incomplete import IncompleteProblem
from wpcpanel._core.marquardt import End
from wpcpanel._core.observed_weight import ObservedWeight
from wpcpanel._core.records import Array, Panel, Solution, SolverOptions
from wpcpanel._core.varpro import State
from wpcpanel._core.weights import DenseWeight, DiagonalWeight


class LargeDenseProblem(IncompleteProblem):
    """Searches under the weight's diagonal, then descends under the whole weight."""

    def __init__(self, panel: Panel, weight: DenseWeight) -> None:
        assert panel.cell_weights is not None
        super().__init__(panel, DiagonalWeight(weight.n, np.sqrt(weight.variances())))
        self.weight, self._observed = weight, ObservedWeight(weight, panel.cell_weights)

    def _weigh(self, cells: Array) -> Array:
        if cells.ndim == 3:
            return np.array([self._weigh(member) for member in cells]).reshape(cells.shape)
        layout = self.layout
        return layout.turn(self._observed.apply(layout.turn(cells / layout.scale))) / layout.scale

    def _project(self, state: State, stack: Array) -> Array:
        return conjugate.project(state, self._weigh, stack)

    def _search(
        self, r: int, options: SolverOptions, starts: Sequence[Array | Solution]
    ) -> list[End]:
        rough = super()._search(r, options, starts)
        states = [end.state for end in rough if end.status != "diverged"][:3] or [rough[0].state]
        found: list[End] = []
        for state in states:
            end = conjugate.descend(state, self._weigh, options)
            if all(abs(end.objective - other.objective) > 1e-9 * end.objective for other in found):
                found.append(end)
        return sorted(found, key=lambda end: end.objective)
