"""Weighted least squares with interactive effects, with missing cells or observation weights.

The objective is Σ_t u_t' W_t u_t over the observed cells, where W_t is the inverse of the observed
block of W⁻¹. See "Missing cells and weights" in the manual.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from wpcpanel._solvers.basis import orthonormalize
from wpcpanel._solvers.components import decompose
from wpcpanel._solvers.descent import ABSURD, End
from wpcpanel._solvers.effects import unfiltered
from wpcpanel._solvers.faults import Disconnected
from wpcpanel._solvers.incomplete.layout import Layout
from wpcpanel._solvers.incomplete.starts import IncompleteSearch, residual_components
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

# The ε of `missing_penalty="auto"`.
SMALL_PENALTY = 1e-3
# The digits that a linearization has, where it is found by iterating. It serves standard errors.
LINEARIZED_DIGITS = 6


class IncompleteProblem:
    """The counterpart of `BalancedProblem`, solved by variable projection."""

    def __init__(self, panel: Panel, weight: Weight) -> None:
        self.panel = panel
        self.weight = weight
        layout = Layout(panel, weight)
        self.layout = layout
        self._additive = _effects_alone(layout)
        raw = layout.to_units(panel.values)
        squares = np.einsum("kjs,kjs->k", raw, raw)
        stack = np.ascontiguousarray(layout.seen(self._additive.project(raw)))
        gram = inner(stack, layout.metric.apply(stack))
        self.basis = orthonormalize(stack, gram, panel, squares)
        self.data = Regression(layout, stack)

    def _under(self, penalty: float) -> IncompleteProblem:
        """The same problem with this ε. Its data stay: net of the effects, zero where missing."""
        if not penalty:
            return self
        problem = copy(self)
        layout = self.layout.penalized(penalty)
        problem.layout = layout
        problem.data = Regression(layout, self.data.stack)
        problem._additive = _effects_alone(layout)
        return problem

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
        more = search.r - factors.shape[1]
        if more:
            added = residual_components(search.data.at(factors).regressed(), more)
            return np.hstack([factors, added])
        return factors

    def _weigh(self, cells: Array) -> Array:
        return self.layout.metric.apply(cells)

    def _project(self, state: State, stack: Array, digits: int = 8) -> Array:
        """`State.project`. Where that is found by iterating, it has so many `digits`."""
        return state.project(stack)

    def _responses(self, state: State, weighted_resid: Array) -> Array:
        return state.responses(self.data.stack[1:], weighted_resid)

    def _search(self, r: int, options: SolverOptions, starts: Starts) -> list[End[State]]:
        search = IncompleteSearch(self.data, r, options)
        best, *others = search.run(self._starting_factors(start, search) for start in starts)
        if search.data is not self.data:
            # The search ran on stand-ins for the complete units.
            fit = State(self.data, best.theta, best.fit.effects, best.fit.factors)
            best = replace(best, fit=fit)
        return [best, *others]

    def solve(self, r: int, options: SolverOptions, starts: Starts = ()) -> Solution:
        """Minimise over the observed cells. A rough fit takes two starts and a loose tolerance."""
        if r or (self.panel.time_effects and self.panel.n_entity_terms):
            check_connected(self.panel.observed)
        self.basis.check_any_factors(self.gram, self.panel, self.weight, r)
        if options.rough:
            n_starts = 2 if options.n_starts is None else options.n_starts
            options = replace(options, tol=max(options.tol, 1e-6), n_starts=n_starts)
        if not r or self.layout.observed.all():
            options = replace(options, missing_penalty=0.0)
        if options.missing_penalty == "auto":
            return self._penalize_if_needed(r, options, starts)
        return self._minimize(r, options, starts)

    def _penalize_if_needed(self, r: int, options: SolverOptions, starts: Starts) -> Solution:
        """The plain fit, unless it runs off in the missing cells."""
        # A fit that goes on from a penalised one, under another weight or on resampled data, stays
        # the same estimator.
        with_penalty = replace(options, missing_penalty=SMALL_PENALTY)
        earlier = [s.common for s in starts if isinstance(s, Solution) and s.missing_penalty]
        if any(common and common[0].shape[1] == r for common in earlier):
            return self._minimize(r, with_penalty, starts)
        # More factors seldom cure the need of a penalty, so a rough fit then begins with one.
        plain = None if earlier and options.rough else self._minimize(r, options, starts)
        if plain and plain.status != "diverged":
            return plain
        held = self._minimize(r, with_penalty, starts)
        if held.overshoot > ABSURD:
            return held
        # A sound minimum may yet lie beside the penalised one.
        released = self._minimize(r, replace(options, n_starts=1, rough=True), [held])
        to_beat = held if plain is None else plain
        sound = released.status == "converged" and released.objective <= to_beat.objective
        return released if sound else held

    def _minimize(self, r: int, options: SolverOptions, starts: Starts) -> Solution:
        """One search. Under "auto" it has no penalty, and reports a need of one as divergence."""
        penalty = 0.0 if options.missing_penalty == "auto" else options.missing_penalty
        if penalty:
            # A penalty would hide that the pattern itself leaves the fit open.
            generic = np.random.default_rng(0).standard_normal((self.data.stack.shape[2], r))
            if not self.data.at(generic).identified():
                raise Disconnected()
        problem = self._under(penalty)
        found = problem._search(r, options, starts)
        best = found[0].fit
        layout = problem.layout
        scale = self.basis.scale
        solution = self.basis.solution(found)
        if solution.status == "converged" and not penalty and not best.identified():
            if options.missing_penalty != "auto":
                raise Disconnected()
            solution = replace(solution, status="diverged")
        positions = layout.from_positions(best.factors)
        units = best.loadings * scale / layout.unit_scale[:, None]
        fit = best.fit()
        return replace(
            solution,
            common=(positions, units) if layout.by_entity else (units, positions),
            missing_penalty=penalty,
            penalty=float(np.vdot(fit, layout.weigh_missing(fit))) * scale**2,
            overshoot=best.local_overshoot(self.data),
        )

    def _fit(self, solution: Solution) -> tuple[Array, Array]:
        """The fit of y - Xβ on the whole T x N grid, and its residuals as units."""
        assert solution.common is not None
        layout = self.layout
        problem = self._under(solution.missing_penalty)
        net = layout.to_units(self.panel.net_outcome(solution.params))
        # In a missing cell the projection leaves minus the fitted effects, and `net` is zero.
        within = self._additive.project(net[None])[0]
        data = layout.seen(within)
        common = layout.to_units(solution.common[0] @ solution.common[1].T)
        left = problem._project(problem._additive, (data - common)[None])[0]
        return layout.to_grid(net - within + data - left), left

    def parts(self, solution: Solution, r: int) -> Parts:
        """The effects, factors and residuals, normalised as on the complete grid."""
        fitted, left = self._fit(solution)
        resid = self.layout.to_grid(left) * self.panel.observed
        weight = self.weight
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

    def _projected(self, parts: Parts, digits: int = 8) -> Array:
        """The regressors, off every direction in which the rest of the fit can move."""
        return self._project(self._state_at(parts), self.data.stack[1:], digits)

    @cached_property
    def _within(self) -> Array:
        """The regressors off the effects, in the missing cells too."""
        return self._project(self._additive, self.data.stack[1:])

    def regressor_grids(self, parts: Parts) -> tuple[Array, Array]:
        """X net of the effects, and the part of that which the factors and loadings explain."""

        def on_grid(stack: Array) -> Array:
            return self.layout.to_grid(np.tensordot(self.basis.root.T, stack, 1))

        explained = self._within - self._projected(parts)
        return on_grid(self._within), on_grid(explained)

    def gram(self, parts: Parts) -> Array:
        """Σ_t z_kt' W_t z_lt, d x d, for the projected regressors z in the basis's coordinates."""
        projected = self._projected(parts, digits=4)  # the Gram matrix squares the error
        return _symmetric(inner(projected, self._weigh(projected)))

    def scores(self, parts: Parts) -> tuple[Array, Array]:
        """A_k, d x T x N, which multiplies the errors' innovations, and `gram`."""
        projected = self._projected(parts)
        roots = self.panel.weighted(np.ones(self.panel.shape))
        weighted = self._weigh(projected)
        scores = self.layout.weighted_to_grid(weighted) / np.where(roots > 0, roots, 1)
        scores = self.weight.over_time.color_adjoint(scores, self.panel)
        return scores, _symmetric(inner(projected, weighted))

    def linearize(self, solution: Solution, parts: Parts) -> Linearization:
        """Z and J at the solution. Away from a minimum J doesn't exist, and Z stands in."""
        problem = self._under(solution.missing_penalty)
        resid = self._fit(solution)[1]
        layout = self.layout
        exog = self.data.stack[1:]
        state = problem._state_at(parts)
        projected = problem._project(state, exog, LINEARIZED_DIGITS)  # Z
        moved = projected  # J
        if solution.status == "converged" and parts.factors.size:
            moved = problem._responses(state, problem._weigh(resid / self.basis.scale))
        moved = problem._weigh(moved)
        return Linearization(
            layout.to_grid(projected),
            layout.weighted_to_grid(problem._weigh(projected)),
            layout.weighted_to_grid(moved),
            inner(exog, moved),
            layout.to_grid(resid) if solution.missing_penalty else parts.resid,
        )


def _effects_alone(layout: Layout) -> State:
    """The model without factors, for projecting the effects off."""
    n, m = layout.observed.shape
    return Regression(layout, np.zeros((1, n, m))).at(np.zeros((m, 0)))


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
