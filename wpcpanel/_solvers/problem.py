"""One entry to the solvers, whatever the weight and whichever cells are observed."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil

import numpy as np

from wpcpanel._solvers.balanced import BalancedProblem
from wpcpanel._solvers.components import decompose
from wpcpanel._solvers.faults import TooLarge
from wpcpanel._solvers.incomplete import IncompleteProblem
from wpcpanel._solvers.incomplete_dense import LargeDenseProblem
from wpcpanel._solvers.records import Array, Design, Panel, Parts, Solution, SolverOptions
from wpcpanel._solvers.weights import DenseWeight, Weight


class ComponentsProblem:
    """A complete panel without regressors: principal components solve it in closed form."""

    def __init__(self, panel: Panel, weight: Weight) -> None:
        self.panel, self.weight = panel, weight
        self._parts: Parts | None = None

    def solve(
        self,
        r: int,
        options: SolverOptions,
        starts: Sequence[Array | Solution] = (),
        *,
        rough: bool = False,
    ) -> Solution:
        """The objective at r. With `rough` the eigenvalues of any earlier call will do."""
        if self._parts is None or not rough or self._drowned(self._parts.eigenvalues, r):
            self._parts = decompose(self.panel.values[0], self.panel, self.weight, r)
            white = self.weight.whiten(self._parts.resid)
            objective = float(np.vdot(white, white))
        else:
            objective = float(self._parts.eigenvalues[r:].sum() * self.panel.nobs)
        return Solution(np.zeros(0), objective, "converged", 0, ((objective, np.zeros(0)),))

    @staticmethod
    def _drowned(eigenvalues: Array, r: int) -> bool:
        return bool(eigenvalues[r:].sum() < 1e-7 * eigenvalues[0])

    def parts(self, solution: Solution, r: int) -> Parts:
        """The effects, factors and residuals."""
        if self._parts is None or self._parts.factors.shape[1] != r:
            self._parts = decompose(self.panel.values[0], self.panel, self.weight, r)
        return self._parts

    def regressor_grids(self, parts: Parts) -> tuple[Array, Array]:
        """There are no regressors."""
        return self.panel.values[1:], self.panel.values[1:]

    def design(self, solution: Solution, parts: Parts) -> Design:
        """An empty design."""
        return Design(self.panel.values[1:], np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))


Problem = BalancedProblem | IncompleteProblem | ComponentsProblem
# Past this N, iterating under a dense weight is quicker than factoring its Newton system.
DIRECT_LIMIT = 150


def check_incomplete_size(panel: Panel, r: int, dense: bool, dense_limit: int) -> None:
    """Refuse an incomplete panel whose solver would need more than the largest dense matrix."""
    if panel.cell_weights is None:
        return
    t, n = panel.shape
    # The Newton system, on the shorter side, exists in a few copies at once.
    needed = 2 * min(n, t) * (r + (panel.n_entity_terms if n < t else panel.time_effects))
    if needed > dense_limit:
        raise TooLarge("solver", needed, dense_limit)
    seen = panel.observed.sum(axis=1).astype(float)
    entries = t * n**2 if n <= DIRECT_LIMIT else np.sum(np.minimum(seen, n - seen) ** 2)
    if dense and entries > dense_limit**2:
        raise TooLarge("dense solver", ceil(np.sqrt(entries)), dense_limit)


def set_up(panel: Panel, weight: Weight, r: int, dense_limit: int) -> Problem:
    """The solver for this panel and weight, checked for a size that up to r factors allow."""
    if panel.cell_weights is None:
        return (BalancedProblem if panel.n_regressors else ComponentsProblem)(panel, weight)
    check_incomplete_size(panel, r, isinstance(weight, DenseWeight), dense_limit)
    if isinstance(weight, DenseWeight) and weight.n > DIRECT_LIMIT:
        return LargeDenseProblem(panel, weight)
    return IncompleteProblem(panel, weight)
