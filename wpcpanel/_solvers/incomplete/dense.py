"""An incomplete panel under a dense weight too large for the direct solver, or beside Ω⁻¹."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from wpcpanel._solvers.descent import Divergence, End
from wpcpanel._solvers.incomplete import conjugate
from wpcpanel._solvers.incomplete.completion import complete
from wpcpanel._solvers.incomplete.observed_weight import on_observed
from wpcpanel._solvers.incomplete.problem import LINEARIZED_DIGITS, IncompleteProblem
from wpcpanel._solvers.incomplete.starts import IncompleteSearch
from wpcpanel._solvers.incomplete.varpro import State
from wpcpanel._solvers.records import Array, Panel, SolverOptions, Starts
from wpcpanel._solvers.search import Search
from wpcpanel._solvers.weights import DiagonalWeight, FullWeight

# Ends whose objectives differ by this share are one minimum.
_SAME = 1e-9
# The most steps that `complete` may take.
_STEPS = 200
# The most digits that a coarse problem gives a projection.
_COARSE_DIGITS = 3

Descend = Callable[[Array, SolverOptions], End[State]]


class DenseSearch(Search[State]):
    """Descends under the whole weight, from the minima that `diagonal` finds under its diagonal."""

    def __init__(self, diagonal: IncompleteSearch, descend: Descend, given: list[Array]) -> None:
        super().__init__(diagonal.r, replace(diagonal.options, n_starts=None))
        self.diagonal = diagonal
        self._descend = descend
        self.given = given

    def descend(self, start: Array) -> End[State] | None:
        end = self._descend(start, self.options)
        gaps = (abs(end.objective - other.objective) for other in self.found)
        return end if all(gap > _SAME * end.objective for gap in gaps) else None

    def given_up(self) -> bool:
        return self.found[0].status == "diverged" and self.diagonal.given_up()

    def plain(self) -> Iterator[Array]:
        ends = self.diagonal.run(self.given)
        finite = [end for end in ends if end.status != "diverged"]
        chosen = finite[:3] if finite else ends[:1]
        return (end.fit.factors for end in chosen)

    def distant(self) -> Iterator[Array]:
        """The two weights may disagree on which side of infinity the minimum lies."""
        best = self.found[0]
        if best.status != "converged" and self.diagonal.options.n_starts is None:
            yield from self.given
            opposite = -best.theta / max(float(np.linalg.norm(best.theta)), 1)
            yield from (self.diagonal.factors_at(size * opposite) for size in (1, 10))


class LargeDenseProblem(IncompleteProblem):
    """The problem under the weight's diagonal, with every sum taken under the whole weight."""

    weight: FullWeight

    def __init__(self, panel: Panel, weight: FullWeight, coarse: bool = False) -> None:
        diagonal = DiagonalWeight(weight.n, np.sqrt(weight.variances()), over_time=weight.over_time)
        super().__init__(panel, diagonal)
        self.weight = weight
        self._most_digits = _COARSE_DIGITS if coarse else np.inf
        if self.layout.by_entity:
            self.layout.ties = lambda rows: weight.solve(rows / diagonal.scale) / diagonal.scale
        # A coarse fit may do without this.
        self._observed = cache(partial(on_observed, weight, panel))

    def _weigh(self, cells: Array) -> Array:
        layout = self.layout
        weighted = layout.weighted_to_units(self._observed().apply(layout.to_grid(cells)))
        return weighted + layout.weigh_missing(cells) if layout.penalty else weighted

    def _project(self, state: State, stack: Array, digits: int = 8) -> Array:
        return conjugate.project(state, self._weigh, stack, 0.1 ** min(digits, self._most_digits))

    def _responses(self, state: State, weighted_resid: Array) -> Array:
        exog = self.data.stack[1:]
        accuracy = 0.1 ** min(LINEARIZED_DIGITS, self._most_digits)
        return conjugate.project(state, self._weigh, exog, accuracy, weighted_resid)

    def _descend(self, start: Array, options: SolverOptions) -> End[State]:
        """From these factors to a minimum, by way of `complete` where that applies."""
        state = self.data.at(start).regressed()
        panel = self.panel
        unweighted = np.array_equal(panel.weighted(panel.observed), panel.observed)
        if start.size and unweighted and self.layout.by_entity:
            options.tick("solving")
            steps = min(_STEPS, options.maxiter)
            state, objective, settled = complete(state, panel, self.weight, steps)
            # Under a penalty, `complete` has only nearly the same objective.
            enough = options.coarse if self.layout.penalty else options.rough
            if settled and enough:
                status = Divergence.at_end("converged", state.overshoot(self.data, options))
                return End(state.theta, objective, status, 0, state)
        return conjugate.descend(self.data, state, self._weigh, options)

    def _search(self, r: int, options: SolverOptions, starts: Starts) -> list[End[State]]:
        diagonal = IncompleteSearch(self.data, r, options)
        given = [self._starting_factors(start, diagonal) for start in starts]
        if given and options.n_starts == 1:
            return [self._descend(given[0], options)]
        return DenseSearch(diagonal, self._descend, given).run()
