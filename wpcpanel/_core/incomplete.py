"""Weighted least squares with interactive effects, with missing cells or observation weights."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from wpcpanel._core.balanced import BalancedProblem
from wpcpanel._core.basis import orthonormalize
from wpcpanel._core.components import decompose, leading
from wpcpanel._core.effects import project_off
from wpcpanel._core.faults import Fault
from wpcpanel._core.layout import Layout
from wpcpanel._core.linalg import inner
from wpcpanel._core.pattern import check_connected
from wpcpanel._core.records import Array, Design, Panel, Parts, Solution, SolverOptions
from wpcpanel._core.varpro import End, State, descend
from wpcpanel._core.weights import Weight


class IncompleteProblem:
    """The counterpart of `BalancedProblem`, solved by variable projection."""

    def __init__(self, panel: Panel, weight: Weight) -> None:
        self.panel, self.weight = panel, weight
        self.layout = layout = Layout(panel, weight)
        raw = layout.turn(panel.values) * layout.scale
        squares = np.diag(inner(raw, layout.metric.apply(raw)))
        self._stack = np.ascontiguousarray(self._additive().project(raw) * layout.observed)
        gram = inner(self._stack, layout.metric.apply(self._stack))
        self.basis = orthonormalize(self._stack, gram, panel.values, squares)

    def _state(self, stack: Array, theta: Array, factors: Array) -> State:
        effects = np.zeros((len(factors), self.layout.shared.shape[1]))
        return State(self.layout, stack, theta, effects, factors)

    def _additive(self) -> State:
        """The model with effects alone, for projecting them off."""
        n, m = self.layout.observed.shape
        return self._state(np.zeros((1, n, m)), np.zeros(0), np.zeros((m, 0)))

    def _components(self, cells: Array, r: int) -> Array:
        """Rough leading factors of n x m cells, after a few rounds of filling the holes."""
        layout, fitted = self.layout, np.zeros_like(cells)
        for _ in range(4):
            filled = np.where(layout.observed, cells, fitted)
            left = project_off(filled[None].copy(), layout.shared, layout.own)[0]
            vectors = leading(left.T, r)[1]
            fitted = filled - left + (left @ vectors) @ vectors.T
        return vectors

    def _from_theta(self, theta: Array, r: int) -> Array:
        return self._components(np.tensordot(np.concatenate([[1.0], -theta]), self._stack, 1), r)

    def _start(self, factors: Array) -> State:
        return self._state(self._stack, np.zeros(self.panel.n_regressors), factors).regressed()

    def _from_earlier(self, start: Array | Solution, r: int) -> Array:
        """Factors from given coefficients, or from a solution with any weight and any r."""
        if not isinstance(start, Solution):
            return self._from_theta(self.basis.to_theta(start), r)
        if start.common is None:
            return self._from_earlier(start.params, r)
        side = start.common[0 if self.layout.by_entity else 1]
        factors = (side * self.layout.position_scale[:, None])[:, :r]
        if factors.shape[1] == r:
            return factors
        resid = self._start(factors).resid * self.layout.observed
        return np.hstack([factors, leading(resid.T, r - factors.shape[1])[1]])

    def _plain(self, r: int, options: SolverOptions) -> Iterator[Array]:
        """The minima of the panel with zeros in its holes, and then OLS."""
        if self.panel.n_regressors:
            n = len(self.layout.observed)
            try:
                filled = BalancedProblem(
                    Panel(self._stack, None, np.arange(n)), Weight(self._stack.shape[2])
                )
                minima = filled.solve(r, replace(options, n_starts=None), rough=True).minima
            except Fault:
                minima = ()  # only a source of starts: the true problem has passed its own checks
            for _, theta in minima[:3]:
                yield self._from_theta(theta, r)
        yield self._from_theta(np.zeros(self.panel.n_regressors), r)

    def _rivals(self, found: list[End], r: int, seed: int) -> Iterator[Array]:
        """The best factors so far with some exchanged, then seeded mixtures of its components."""
        rng, best = np.random.default_rng(seed), found[0].state
        spare = min(3, min(best.resid.shape) - r - 1)
        pool = np.hstack([best.factors, leading((best.resid * self.layout.observed).T, spare)[1]])
        pool *= np.sign(pool[np.abs(pool).argmax(axis=0), np.arange(pool.shape[1])])
        for extra, dropped in ((0, r - 1), (1, r - 1), (0, r - 2)):
            if extra < spare and dropped >= 0:
                yield np.column_stack([np.delete(pool[:, :r], dropped, axis=1), pool[:, r + extra]])
        while True:
            if len(best.theta):
                yield self._from_theta(best.theta + rng.standard_normal(len(best.theta)), r)
            yield pool @ rng.standard_normal((pool.shape[1], r))

    def _benign(self, found: list[End], r: int) -> bool:
        """Whether the factors stand so far above the residuals that nothing competes with them."""
        best = found[0].state
        if len(found) > 1 or found[0].status != "converged":
            return False
        noise = leading((best.resid * self.layout.observed).T, 0)[0][0]
        weakest = np.sum(best.loadings[:, -1] ** 2) * self.layout.observed.mean() ** 2
        return bool(weakest > 3 * noise)

    def solve(
        self,
        r: int,
        options: SolverOptions,
        starts: Sequence[Array | Solution] = (),
        *,
        rough: bool = False,
    ) -> Solution:
        """Minimise over the observed cells. `rough` takes two starts and a loose tolerance."""
        if r or (self.panel.time_effects and self.panel.n_entity_terms):
            check_connected(self.panel.observed)
        found: list[End] = []
        if rough:
            options = replace(options, tol=max(options.tol, 1e-5), n_starts=options.n_starts or 2)

        def attempt(candidates: Iterable[Array]) -> None:
            for factors in candidates:
                if end := descend(self._start(factors), options, found):
                    found.append(end)
                    found.sort(key=lambda end: end.state.objective)

        first = chain((self._from_earlier(start, r) for start in starts), self._plain(r, options))
        if not r:
            found.append(End(self._start(np.zeros((self._stack.shape[2], 0))), "converged", 0))
        elif options.n_starts is not None:
            attempt(islice(chain(first, self._rivals(found, r, options.seed)), options.n_starts))
        else:
            attempt(first)
            for _ in range(3):
                explored = found[0]
                if not self._benign(found, r):
                    attempt(islice(self._rivals(found, r, options.seed), 7))
                if found[0] is explored or found[0].status != "converged":
                    break
        return self._solution(found)

    def _solution(self, found: list[End]) -> Solution:
        basis, layout, best = self.basis, self.layout, found[0].state
        minima = tuple(
            (end.state.objective * basis.scale**2, basis.to_params(end.state.theta))
            for end in found
            if end.status == "converged"
        )
        positions = best.factors / layout.position_scale[:, None]
        units = best.loadings * basis.scale * layout.position_scale[0] / layout.scale[:, :1]
        return Solution(
            basis.to_params(best.theta),
            best.objective * basis.scale**2,
            found[0].status,
            found[0].n_iter,
            minima,
            (positions, units) if layout.by_entity else (units, positions),
        )

    def parts(self, solution: Solution, r: int) -> Parts:
        """The effects, factors and residuals, normalised as on the complete grid."""
        assert solution.common is not None
        layout, observed = self.layout, self.panel.observed
        net = self.panel.net_outcome(solution.params)
        rest = (net - solution.common[0] @ solution.common[1].T) * observed
        # In a missing cell the projection leaves minus the fitted effects, and `rest` is zero.
        left = self._additive().project((layout.turn(rest) * layout.scale)[None])[0]
        left = layout.turn(left / layout.scale)
        fitted, resid = rest - left + solution.common[0] @ solution.common[1].T, left * observed
        parts = decompose(fitted, self.panel, self.weight, r)
        scree = decompose(fitted + resid, self.panel, self.weight, 0).eigenvalues
        return replace(parts, resid=resid, eigenvalues=scree)

    def design(self, solution: Solution, parts: Parts) -> Design:
        """The regressors projected off every direction in which the rest of the fit can move."""
        layout = self.layout
        factors = self._from_earlier(solution, parts.factors.shape[1])
        left = self._start(factors).project(self._stack[1:])
        weighted = layout.metric.apply(left)
        roots = self.panel.weighted(np.ones(self.panel.shape))
        scores = layout.turn(weighted * layout.scale) / np.where(roots > 0, roots, 1)
        gram = inner(left, weighted)
        return self.basis.design(scores, (gram + gram.T) / 2, strict=solution.status == "converged")

    def regressor_grids(self, parts: Parts) -> tuple[Array, Array]:
        """X net of the effects, and the part of that which the factors and loadings explain."""
        layout = self.layout
        side = parts.factors if layout.by_entity else parts.loadings
        exog = np.tensordot(self.basis.root.T, self._stack[1:], 1)
        explained = exog - self._start(side * layout.position_scale[:, None]).project(exog)
        return layout.turn(exog / layout.scale), layout.turn(explained / layout.scale)
