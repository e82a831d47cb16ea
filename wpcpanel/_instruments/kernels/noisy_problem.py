"""Two-stage least squares on the instruments of `neighbours`.

They are valid only with the c of the very factors that the equation uses. So β and c are found in
turn, until c settles.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wpcpanel._instruments.kernels.neighbours import Centres, net_of_time_effects, own_instruments
from wpcpanel._instruments.kernels.problem import InstrumentedProblem, regression
from wpcpanel._solvers.problem import EquationProblem
from wpcpanel._solvers.records import (
    Array,
    Linearization,
    Panel,
    Parts,
    Solution,
    SolverOptions,
    Starts,
)
from wpcpanel._solvers.weights import Weight

_MOST_ROUNDS = 30
# c lies between -2 and 2. A rough fit needs two of its digits.
_SETTLED = 1e-6
_ROUGHLY_SETTLED = 3e-3


class NoisyProblem(EquationProblem):
    """The panel's `instruments` are the noisy regressors themselves, from which z is built."""

    def __init__(self, panel: Panel, weight: Weight) -> None:
        self.panel = panel
        self.weight = weight
        self.on_X = regression(panel.for_least_squares(), weight)
        self.basis = self.on_X.basis
        self.centres = Centres(panel, weight.over_time)
        assert panel.instruments is not None
        self.x = net_of_time_effects(panel.instruments, panel)

    def _with(self, c: Array) -> InstrumentedProblem:
        z = own_instruments(self.x, self.panel, c)
        return InstrumentedProblem(replace(self.panel, instruments=z), self.weight, self.on_X)

    def at(self, parts: Parts) -> InstrumentedProblem:
        """The problem whose instruments suit these factors."""
        return self._with(self.centres(parts.factors))

    def solve(self, r: int, options: SolverOptions, starts: Starts = ()) -> Solution:
        """Find β, from the c of an earlier fit's factors, or else of those of least squares."""
        earlier = [start for start in starts if isinstance(start, Solution)]
        brief = replace(options, n_starts=1, rough=True, tol=1e-3)
        first = self.on_X.solve(r, brief, earlier)
        if earlier and first.common is None:  # on a complete panel β determines the factors
            first = earlier[0]
        c = self.centres(self.parts(first, r).factors)
        tolerance = _ROUGHLY_SETTLED if options.rough else max(_SETTLED, options.tol)

        solution = self._with(c).solve(r, options, starts)
        roots = solution.minima
        for _ in range(_MOST_ROUNDS):
            before = c
            c = self.centres(self.parts(solution, r).factors)
            if solution.status != "converged" or np.abs(c - before).max() < tolerance:
                return replace(solution, minima=(*solution.minima[:1], *roots[1:]))
            solution = self._with(c).solve(r, replace(options, n_starts=1), [solution])
        return replace(solution, status="no root")

    def scores(self, parts: Parts) -> tuple[Array, Array]:
        """Those of the instruments at these factors."""
        return self.at(parts).scores(parts)

    def linearize(self, solution: Solution, parts: Parts) -> Linearization:
        """The same for the linearization, which holds c."""
        return self.at(parts).linearize(solution, parts)
