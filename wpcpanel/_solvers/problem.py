"""One entry to the solvers, whatever the weight and whichever cells are observed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from math import ceil

import numpy as np

from wpcpanel._solvers import pattern
from wpcpanel._solvers.balanced.problem import BalancedProblem
from wpcpanel._solvers.basis import Basis
from wpcpanel._solvers.components import ComponentsProblem
from wpcpanel._solvers.faults import Absorbed, Collinear, TooLarge
from wpcpanel._solvers.incomplete.dense import LargeDenseProblem
from wpcpanel._solvers.incomplete.problem import IncompleteProblem
from wpcpanel._solvers.records import (
    Array,
    Linearization,
    Panel,
    Parts,
    Solution,
    SolverOptions,
    Starts,
)
from wpcpanel._solvers.weights import FullWeight, Weight


class EquationProblem(ABC):
    """A problem whose β solves an equation of its own. The rest is least squares, as in `on_X`."""

    panel: Panel
    weight: Weight
    basis: Basis
    on_X: BalancedProblem | IncompleteProblem

    @abstractmethod
    def solve(self, r: int, options: SolverOptions, starts: Starts = ()) -> Solution:
        """Find β."""

    def parts(self, solution: Solution, r: int) -> Parts:
        """The effects, factors and residuals at the solution's β."""
        return self.on_X.parts(solution, r)

    @abstractmethod
    def scores(self, parts: Parts) -> tuple[Array, Array]:
        """The equation's scores, d x T x N, and `gram`."""

    def gram(self, parts: Parts) -> Array:
        """What stands in for tr(Z_k'Z_l), d x d, in the basis's coordinates."""
        return self.scores(parts)[1]

    @abstractmethod
    def linearize(self, solution: Solution, parts: Parts) -> Linearization:
        """How the residuals move with β."""


RegressionProblem = BalancedProblem | IncompleteProblem | EquationProblem
Problem = RegressionProblem | ComponentsProblem
# Past this N, iterating under a dense weight is quicker than factoring its Newton system.
DIRECT_LIMIT = 150


def set_up(panel: Panel, weight: Weight, coarse: bool = False) -> Problem:
    """Least squares for this panel and weight. If `coarse`, its scores need only three digits."""
    assert not panel.endogenous, "this panel needs its recipe's set_up"
    if panel.cell_weights is None:
        return (BalancedProblem if panel.n_regressors else ComponentsProblem)(panel, weight)
    if isinstance(weight, FullWeight) and (weight.n > DIRECT_LIMIT or weight.over_time):
        return LargeDenseProblem(panel, weight, coarse)
    return IncompleteProblem(panel, weight)


class Problems:
    """A panel's problem at each r. It is prepared again only if r drops periods or entities.

    What is dropped would be fitted exactly, so the objectives stay comparable.
    """

    def __init__(
        self, panel: Panel, weight: Weight, set_up: Callable[[Panel, Weight], Problem] = set_up
    ) -> None:
        self.panel = panel
        self.weight = weight
        self._set_up = set_up
        self._latest: Problem | None = None

    def at(self, r: int) -> Problem:
        """The problem on the part of the panel that is informative with r factors."""
        part, _, entities = pattern.trim(self.panel, r)
        if self._latest is None or self._latest.panel.shape != part.shape:
            whole = len(entities) == self.weight.n
            self._latest = self._set_up(part, self.weight if whole else self.weight.take(entities))
        return self._latest


def unidentified(panel: Panel) -> tuple[list[int], list[int]]:
    """The regressors that the effects absorb, and those that repeat the ones before them."""
    kept = list(range(panel.n_regressors))
    absorbed: list[int] = []
    collinear: list[int] = []
    while kept:
        try:
            values = panel.values[[0, *(k + 1 for k in kept)]]
            set_up(replace(panel, values=values), Weight(panel.shape[1]))
            break
        except Absorbed as fault:
            absorbed += [kept[k] for k in fault.where]
        except Collinear as fault:
            collinear.append(kept[max(fault.where)])
        kept = [k for k in kept if k not in absorbed + collinear]
    return absorbed, sorted(collinear)


def check_solver_size(
    panel: Panel, r: int, dense: bool, dense_limit: int, ar_order: int = 0
) -> None:
    """Refuse an incomplete panel whose solver would need more than the largest dense matrix."""
    if panel.cell_weights is None:
        return
    t, n = panel.shape
    # The Newton system, on the side that isn't eliminated, exists in a few copies at once.
    needed = 2 * (
        n * (r + panel.n_entity_terms) if n < t and not ar_order else t * (r + panel.n_time_terms)
    )
    if ar_order:
        needed = max(needed, ceil(t * np.sqrt(n)))  # a T x T weight for each entity
    if needed > dense_limit:
        raise TooLarge("solver", needed, dense_limit)
    gone = n - panel.observed.sum(axis=1).astype(float)
    if ar_order:
        entries = gone.sum() * np.convolve(gone, np.ones(ar_order + 1)).max()
    else:
        entries = t * n**2 if n <= DIRECT_LIMIT else np.sum(np.minimum(gone, n - gone) ** 2)
    if dense and entries > dense_limit**2:
        raise TooLarge("dense solver", ceil(np.sqrt(entries)), dense_limit)
