"""The search for the global minimum of an incomplete panel's objective.

Descents cost far more here than on a complete panel. So the cheap search runs first, on a copy
with its holes filled in, and only its minima and a few rivals are descended from.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from wpcpanel._solvers.components import leading
from wpcpanel._solvers.effects import project_off
from wpcpanel._solvers.linalg import inner, solve_positive
from wpcpanel._solvers.marquardt import End, descend
from wpcpanel._solvers.profile import compress
from wpcpanel._solvers.records import Array, SolverOptions, net_of_regressors
from wpcpanel._solvers.search import Search
from wpcpanel._solvers.varpro import Regression, State


def residual_components(state: State, count: int) -> Array:
    """The leading directions, over the positions, of what a state leaves unexplained."""
    return leading((state.resid * state.layout.observed).T, count)[1]


class IncompleteSearch:
    """Descents of one objective from many sets of factors."""

    def __init__(self, data: Regression, r: int, options: SolverOptions) -> None:
        self.data, self.r, self.options = data, r, options
        self.found: list[End] = []
        self.rng = np.random.default_rng(options.seed)
        self.contested = False

    def run(self, given: Iterable[Array]) -> list[End]:
        """The distinct ends of the descents, best first. `given` holds m x r starting factors."""
        if not self.r:
            state = self.data.at(np.zeros((self.data.stack.shape[2], 0))).regressed()
            return [End(state, state.objective, "converged", 0)]
        if self.options.n_starts is not None:
            self._try(islice(chain(given, self._plain(), self._rivals()), self.options.n_starts))
            return self.found
        self._try(chain(given, self._plain()))
        for _ in range(0 if self._benign() else 3):
            explored = self.found[0]
            self._try(islice(self._rivals(), 10))
            if self.found[0] is explored or self.found[0].status != "converged":
                break
        return self.found

    def _try(self, starts: Iterable[Array]) -> None:
        for factors in starts:
            if end := descend(self.data.at(factors).regressed(), self.options, self.found):
                self.found.append(end)
                self.found.sort(key=lambda end: end.objective)

    def _benign(self) -> bool:
        """Whether the factors stand so far above the residuals that nothing competes with them."""
        best, observed = self.found[0].state, self.data.layout.observed
        if self.contested or len(self.found) > 1 or self.found[0].status != "converged":
            return False
        noise = leading((best.resid * observed).T, 0)[0][0]
        return bool(np.sum(best.loadings[:, -1] ** 2) * observed.mean() ** 2 > 3 * noise)

    @cached_property
    def _filled(self) -> Array:
        """The stack with its holes filled from its leading components, net of the effects."""
        layout, filled = self.data.layout, self.data.stack.copy()
        _, n, m = filled.shape
        holes, rows = np.nonzero(~layout.observed), filled.reshape(-1, m)
        rank = min(self.r + (len(filled) > 1), n - 1, m - 1)
        for _ in range(4 if len(holes[0]) else 0):
            basis = np.linalg.qr(np.hstack([layout.own, leading(rows.T, rank)[1]]))[0]
            fitted = ((rows @ basis) @ basis.T).reshape(filled.shape)
            filled[:, holes[0], holes[1]] = fitted[:, holes[0], holes[1]]
        return project_off(filled, layout.shared, layout.own)

    def factors_at(self, theta: Array) -> Array:
        """The leading factors of y - Xθ in the filled panel."""
        cells = net_of_regressors(self._filled, theta)
        return leading(cells.T, self.r)[1]

    def _plain(self) -> Iterator[Array]:
        """The minima of the filled panel."""
        gram, d = inner(self._filled), len(self.data.gram)
        ols = solve_positive(gram[1:, 1:], gram[1:, 0])
        if not d or ols is None:
            yield self.factors_at(np.zeros(d))
            return
        # Filling has disturbed the orthonormal coordinates that the search works in.
        mix = np.linalg.inv(np.linalg.cholesky(gram[1:, 1:])).T
        change = np.block([[np.ones((1, 1)), -ols[None]], [np.zeros((d, 1)), mix.T]])
        stack = np.tensordot(change, self._filled, 1)
        if stack.shape[1] > stack.shape[2]:
            stack = np.ascontiguousarray(stack.transpose(0, 2, 1))
        search = Search(compress(stack), self.r, replace(self.options, n_starts=None, tol=1e-3))
        ends = search.run([])
        self.contested = search.contested
        for end in ends[:4]:
            yield self.factors_at(ols + mix @ end.theta)

    def _rivals(self) -> Iterator[Array]:
        """The best factors so far with one exchanged, then seeded points around the best."""
        best, r = self.found[0].state, self.r
        spare = min(3, min(best.resid.shape) - r - 1)
        pool = np.hstack([best.factors, residual_components(best, spare)])
        pool *= np.sign(pool[np.abs(pool).argmax(axis=0), np.arange(pool.shape[1])])
        for extra, dropped in ((0, r - 1), (1, r - 1), (0, r - 2)):
            if extra < spare and dropped >= 0:
                yield np.column_stack([np.delete(pool[:, :r], dropped, axis=1), pool[:, r + extra]])
        while True:
            for radius in (1.0, 4.0):
                if d := len(best.theta):
                    step = radius * self.rng.standard_normal(d) / np.sqrt(d)
                    yield self.factors_at(best.theta + step)
                    yield self.factors_at(best.theta - step)
                yield pool @ self.rng.standard_normal((pool.shape[1], r))
