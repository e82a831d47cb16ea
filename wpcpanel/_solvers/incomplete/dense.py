"""An incomplete panel under a dense weight too large for the direct solver, or beside Ω⁻¹."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wpcpanel._solvers.descent import End
from wpcpanel._solvers.incomplete import conjugate
from wpcpanel._solvers.incomplete.observed_weight import ObservedProductWeight, ObservedWeight
from wpcpanel._solvers.incomplete.problem import IncompleteProblem
from wpcpanel._solvers.incomplete.search import IncompleteSearch
from wpcpanel._solvers.incomplete.varpro import State
from wpcpanel._solvers.records import Array, Panel, SolverOptions, Starts
from wpcpanel._solvers.search import Search
from wpcpanel._solvers.weights import DenseWeight, DiagonalWeight

# Ends whose objectives differ by this share are one minimum.
_SAME = 1e-9


class DenseSearch(Search[State]):
    """Descends under the whole weight, from the minima that `diagonal` finds under its diagonal."""

    def __init__(
        self, diagonal: IncompleteSearch, weigh: conjugate.Operator, given: list[Array]
    ) -> None:
        super().__init__(diagonal.r, replace(diagonal.options, n_starts=None))
        self.diagonal, self.weigh, self.given = diagonal, weigh, given

    def descend(self, start: Array) -> End[State] | None:
        end = conjugate.descend(self.diagonal.data.at(start).regressed(), self.weigh, self.options)
        gaps = (abs(end.objective - other.objective) for other in self.found)
        return end if all(gap > _SAME * end.objective for gap in gaps) else None

    def plain(self) -> Iterator[Array]:
        ends = self.diagonal.run(self.given)
        finite = [end for end in ends if end.status != "diverged"]
        return (end.fit.factors for end in finite[:3] or ends[:1])

    def distant(self) -> Iterator[Array]:
        """The two weights may disagree on which side of infinity the minimum lies."""
        best = self.found[0]
        if best.status != "converged" and self.diagonal.options.n_starts is None:
            yield from self.given
            opposite = -best.theta / max(float(np.linalg.norm(best.theta)), 1)
            yield from (self.diagonal.factors_at(size * opposite) for size in (1, 10))


class LargeDenseProblem(IncompleteProblem):
    """The problem under the weight's diagonal, with every sum taken under the whole weight."""

    def __init__(self, panel: Panel, weight: DenseWeight) -> None:
        assert panel.cell_weights is not None
        diagonal = DiagonalWeight(weight.n, np.sqrt(weight.variances()), over_time=weight.over_time)
        super().__init__(panel, diagonal)
        self.weight = weight
        self._observed = (
            ObservedProductWeight(weight, panel)
            if weight.over_time
            else ObservedWeight(weight, panel.cell_weights)
        )

    def _weigh(self, cells: Array) -> Array:
        if cells.ndim == 3:
            return np.array([self._weigh(member) for member in cells]).reshape(cells.shape)
        layout = self.layout
        weighted = layout.weighted_to_units(self._observed.apply(layout.to_grid(cells)))
        return weighted + layout.weigh_missing(cells) if layout.penalty else weighted

    def _project(self, state: State, stack: Array) -> Array:
        return conjugate.project(state, self._weigh, stack)

    def _search(self, r: int, options: SolverOptions, starts: Starts) -> list[End[State]]:
        diagonal = IncompleteSearch(self.data, r, options)
        given = [self._starting_factors(start, diagonal) for start in starts]
        return DenseSearch(diagonal, self._weigh, given).run()
