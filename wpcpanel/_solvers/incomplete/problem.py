"""Weighted least squares with interactive effects, with missing cells or observation weights.

The objective is Σ_t u_t' W_t u_t over the observed cells, where W_t is the inverse of the observed
block of W⁻¹. See "Missing cells and weights" in the manual.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from wpcpanel._solvers.basis import orthonormalize
from wpcpanel._solvers.components import decompose
from wpcpanel._solvers.descent import End
from wpcpanel._solvers.effects import unfiltered
from wpcpanel._solvers.faults import Disconnected
from wpcpanel._solvers.incomplete import conjugate
from wpcpanel._solvers.incomplete.layout import Layout
from wpcpanel._solvers.incomplete.search import IncompleteSearch, residual_components
from wpcpanel._solvers.incomplete.varpro import Regression, State
from wpcpanel._solvers.linalg import inner
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.pattern import check_connected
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


class IncompleteProblem:
    """The counterpart of `BalancedProblem`, solved by variable projection."""

    def __init__(self, panel: Panel, weight: Weight) -> None:
        self.panel, self.weight = panel, weight
        self.layout = layout = Layout(panel, weight)
        raw = layout.to_units(panel.values)
        squares = np.einsum("kjs,kjs->k", raw, raw)
        stack = np.ascontiguousarray(layout.seen(self._additive.project(raw)))
        gram = inner(stack, layout.metric.apply(stack))
        self.basis = orthonormalize(stack, gram, panel, squares)
        self.data = Regression(layout, stack)

    @cached_property
    def _additive(self) -> State:
        """The model with effects alone, for projecting them off."""
        n, m = self.layout.observed.shape
        return Regression(self.layout, np.zeros((1, n, m))).at(np.zeros((m, 0)))

    def _on_positions(self, factors: Array, loadings: Array) -> Array:
        """Whichever of the two the solver holds as its factors, on the solver's scale."""
        return self.layout.to_positions(factors if self.layout.by_entity else loadings)

    def _starting_factors(self, start: Array | Solution, search: IncompleteSearch) -> Array:
        """The solver's m x r factors from given coefficients, or from an earlier solution."""
        if not isinstance(start, Solution):
            return search.factors_at(self.basis.to_theta(start))
        if start.common is None or tuple(map(len, start.common)) != self.panel.shape:
            return self._starting_factors(start.params, search)
        factors = self._on_positions(*start.common)[:, : search.r]
        if more := search.r - factors.shape[1]:
            added = residual_components(self.data.at(factors).regressed(), more)
            return np.hstack([factors, added])
        return factors

    def _weigh(self, cells: Array) -> Array:
        return self.layout.metric.apply(cells)

    def _project(self, state: State, stack: Array) -> Array:
        return state.project(stack)

    def _search(self, r: int, options: SolverOptions, starts: Starts) -> list[End[State]]:
        search = IncompleteSearch(self.data, r, options)
        return search.run(self._starting_factors(start, search) for start in starts)

    def solve(self, r: int, options: SolverOptions, starts: Starts = ()) -> Solution:
        """Minimise over the observed cells. A rough fit takes two starts and a loose tolerance."""
        if r or (self.panel.time_effects and self.panel.n_entity_terms):
            check_connected(self.panel.observed)
        if options.rough:
            options = replace(options, tol=max(options.tol, 1e-6), n_starts=options.n_starts or 2)
        found = self._search(r, options, starts)
        best, layout = found[0].fit, self.layout
        if found[0].status == "converged" and not best.identified():
            raise Disconnected()
        positions = layout.from_positions(best.factors)
        units = best.loadings * self.basis.scale / layout.unit_scale[:, None]
        common = (positions, units) if layout.by_entity else (units, positions)
        return replace(self.basis.solution(found), common=common)

    def parts(self, solution: Solution, r: int) -> Parts:
        """The effects, factors and residuals, normalised as on the complete grid."""
        assert solution.common is not None
        layout, observed = self.layout, self.panel.observed
        common = solution.common[0] @ solution.common[1].T
        rest = (self.panel.net_outcome(solution.params) - common) * observed
        # In a missing cell the projection leaves minus the fitted effects, and `rest` is zero.
        left = layout.to_grid(self._project(self._additive, layout.to_units(rest)[None])[0])
        fitted, resid, weight = rest - left + common, left * observed, self.weight
        parts = decompose(fitted, self.panel, weight.with_time(TimeWeight()), r)
        # For the scree, a missing cell has no innovation.
        completed = unfiltered(weight.over_time.whiten(resid, self.panel), self.panel, weight)
        scree = decompose(fitted + completed, self.panel, weight, 0).eigenvalues
        return replace(parts, resid=resid, eigenvalues=scree)

    def _state_at(self, parts: Parts) -> State:
        """A state with these factors and loadings."""
        common = self.layout.to_units(parts.factors @ parts.loadings.T)
        exact = Regression(self.layout, common[None] / self.basis.scale)
        return exact.at(self._on_positions(parts.factors, parts.loadings))

    def _projected(self, parts: Parts) -> Array:
        """The regressors, off every direction in which the rest of the fit can move."""
        return self._project(self._state_at(parts), self.data.stack[1:])

    def regressor_grids(self, parts: Parts) -> tuple[Array, Array]:
        """X net of the effects, and the part of that which the factors and loadings explain."""
        exog = self._project(self._additive, self.data.stack[1:])
        net, explained = (
            self.layout.to_grid(np.tensordot(self.basis.root.T, stack, 1))
            for stack in (exog, exog - self._projected(parts))
        )
        return net, explained

    def gram(self, parts: Parts) -> Array:
        """Σ_t z_kt' W_t z_lt, d x d, for the projected regressors z in the basis's coordinates."""
        projected = self._projected(parts)
        return _symmetric(inner(projected, self._weigh(projected)))

    def scores(self, parts: Parts) -> tuple[Array, Array]:
        """A_k, d x T x N, which multiplies the errors' innovations, and `gram`."""
        projected, roots = self._projected(parts), self.panel.weighted(np.ones(self.panel.shape))
        weighted = self._weigh(projected)
        scores = self.layout.weighted_to_grid(weighted) / np.where(roots > 0, roots, 1)
        scores = self.weight.over_time.color_adjoint(scores, self.panel)
        return scores, _symmetric(inner(projected, weighted))

    def linearize(self, solution: Solution, parts: Parts) -> Linearization:
        """Z and J at the solution. Away from a minimum J doesn't exist, and Z stands in."""
        layout, exog, state = self.layout, self.data.stack[1:], self._state_at(parts)
        moved = projected = self._project(state, exog)
        if solution.status == "converged" and parts.factors.size:
            weighted_resid = self._weigh(layout.to_units(parts.resid) / self.basis.scale)
            moved = conjugate.responses(state, self._weigh, weighted_resid, exog)
        moved, back = self._weigh(moved), layout.weighted_to_grid
        return Linearization(
            layout.to_grid(projected), back(self._weigh(projected)), back(moved), inner(exog, moved)
        )


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
