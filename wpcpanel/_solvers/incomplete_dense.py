"""An incomplete panel under a dense weight too large for the direct solver."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wpcpanel._solvers import conjugate
from wpcpanel._solvers.incomplete import IncompleteProblem
from wpcpanel._solvers.incomplete_search import IncompleteSearch
from wpcpanel._solvers.marquardt import End
from wpcpanel._solvers.observed_weight import ObservedWeight
from wpcpanel._solvers.records import Array, Panel, Solution, SolverOptions
from wpcpanel._solvers.varpro import State
from wpcpanel._solvers.weights import DenseWeight, DiagonalWeight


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
        found = self._descend(states, options, [])
        if found[0].status != "converged" and options.n_starts is None:
            # The two weights may disagree on which side of infinity the minimum lies.
            search, theta = IncompleteSearch(self.data, r, options), found[0].state.theta
            rivals = [self._from_earlier(start, search) for start in starts]
            rivals += [
                search.factors_at(-size * theta / max(float(np.linalg.norm(theta)), 1))
                for size in (1, 10)
            ]
            found = self._descend([self.data.at(f).regressed() for f in rivals], options, found)
        return found

    def _descend(self, states: list[State], options: SolverOptions, found: list[End]) -> list[End]:
        for state in states:
            end = conjugate.descend(state, self._weigh, options)
            if all(abs(end.objective - other.objective) > 1e-9 * end.objective for other in found):
                found = [*found, end]
        return sorted(found, key=lambda end: end.objective)
