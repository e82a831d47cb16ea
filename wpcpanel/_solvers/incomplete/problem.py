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
from wpcpanel._solvers.faults import Disconnected
from wpcpanel._solvers.incomplete.layout import Layout
from wpcpanel._solvers.incomplete.search import IncompleteSearch, residual_components
from wpcpanel._solvers.incomplete.varpro import Regression, State
from wpcpanel._solvers.linalg import inner
from wpcpanel._solvers.pattern import check_connected
from wpcpanel._solvers.records import Array, Panel, Parts, Solution, SolverOptions, Starts
from wpcpanel._solvers.weights import Weight


class IncompleteProblem:
    """The counterpart of `BalancedProblem`, solved by variable projection."""

    def __init__(self, panel: Panel, weight: Weight) -> None:
        self.panel, self.weight = panel, weight
        self.layout = layout = Layout(panel, weight)
        raw = layout.swap_sides(panel.values) * layout.scale
        squares = np.einsum("kjs,kjs->k", raw, raw)
        stack = self._additive.project(raw)
        stack *= layout.observed
        gram = inner(stack, layout.metric.apply(stack))
        self.basis = orthonormalize(stack, gram, panel.values, squares)
        self.data = Regression(layout, stack)

    @cached_property
    def _additive(self) -> State:
        """The model with effects alone, for projecting them off."""
        n, m = self.layout.observed.shape
        return Regression(self.layout, np.zeros((1, n, m))).at(np.zeros((m, 0)))

    def _on_positions(self, factors: Array, loadings: Array) -> Array:
        """Whichever of the two the solver holds as its factors, on the solver's scale."""
        side = factors if self.layout.by_entity else loadings
        return side * self.layout.position_scale[:, None]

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
        positions = best.factors / layout.position_scale[:, None]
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
        left = self._project(self._additive, (layout.swap_sides(rest) * layout.scale)[None])[0]
        left = layout.swap_sides(left / layout.scale)
        fitted, resid = rest - left + common, left * observed
        parts = decompose(fitted, self.panel, self.weight, r)
        scree = decompose(fitted + resid, self.panel, self.weight, 0).eigenvalues
        return replace(parts, resid=resid, eigenvalues=scree)

    def _projected(self, parts: Parts) -> Array:
        """The regressors, off every direction in which the rest of the fit can move."""
        common = self.layout.swap_sides(parts.factors @ parts.loadings.T) * self.layout.scale
        exact = Regression(self.layout, common[None] / self.basis.scale)
        state = exact.at(self._on_positions(parts.factors, parts.loadings))
        return self._project(state, self.data.stack[1:])

    def regressor_grids(self, parts: Parts) -> tuple[Array, Array]:
        """X net of the effects, and the part of that which the factors and loadings explain."""
        layout, exog = self.layout, self._project(self._additive, self.data.stack[1:])
        net, explained = (
            layout.swap_sides(np.tensordot(self.basis.root.T, stack, 1) / layout.scale)
            for stack in (exog, exog - self._projected(parts))
        )
        return net, explained

    def gram(self, parts: Parts) -> Array:
        """Σ_t z_kt' W_t z_lt, d x d, for the projected regressors z in the basis's coordinates."""
        return self.scores(parts)[1]

    def scores(self, parts: Parts) -> tuple[Array, Array]:
        """W_t z_kt over the roots of the observation weights, d x T x N, and `gram`."""
        layout, projected = self.layout, self._projected(parts)
        weighted = self._weigh(projected)
        roots = self.panel.weighted(np.ones(self.panel.shape))
        scores = layout.swap_sides(weighted * layout.scale) / np.where(roots > 0, roots, 1)
        gram = inner(projected, weighted)
        return scores, (gram + gram.T) / 2
