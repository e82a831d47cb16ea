"""The starts of an incomplete panel's search.

Descents cost far more here than on a complete panel. So the cheap search runs first, on a copy
with its holes filled in, and only its minima and a few rivals are descended from.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from wpcpanel._solvers.balanced.profile import compress
from wpcpanel._solvers.balanced.starts import BalancedSearch
from wpcpanel._solvers.components import leading
from wpcpanel._solvers.descent import ABSURD, End
from wpcpanel._solvers.effects import project_off
from wpcpanel._solvers.incomplete.marquardt import descend
from wpcpanel._solvers.incomplete.varpro import Regression, State
from wpcpanel._solvers.linalg import inner, solve_positive
from wpcpanel._solvers.records import Array, SolverOptions, net_of_regressors
from wpcpanel._solvers.search import Search


def residual_components(state: State, count: int) -> Array:
    """The leading directions, over the positions, of what a state leaves unexplained."""
    return leading(state.layout.seen(state.resid).T, count)[1]


class IncompleteSearch(Search[State]):
    """A start is a set of factors, m x r."""

    most_rounds = 3
    scattered_per_round = 7

    def __init__(self, data: Regression, r: int, options: SolverOptions) -> None:
        super().__init__(r, options)
        # One descent doesn't repay the compression.
        self.data = data.compact if r and options.n_starts != 1 else data
        self._filled_has_rivals = False

    def run(self, given: Iterable[Array] = ()) -> list[End[State]]:
        if self.r:
            return super().run(given)
        state = self.data.at(np.zeros((self.data.stack.shape[2], 0))).regressed()
        return [End(state.theta, state.objective, "converged", 0, state)]

    def descend(self, start: Array) -> End[State] | None:
        return descend(self.data.at(start).regressed(), self.options, self.found)

    def given_up(self) -> bool:
        """The lowest end so far has run off in the missing cells."""
        best = self.found[0]
        auto = self.options.missing_penalty == "auto"
        return auto and best.status == "diverged" and best.fit.local_overshoot(self.data) > ABSURD

    def stands_alone(self, best: State) -> bool:
        """The factors stand so far above the residuals that nothing competes with them."""
        observed = self.data.layout.share_of_position
        noise = leading(self.data.layout.seen(best.resid).T, 0)[0][0]
        weakest = np.sum(best.loadings[:, -1] ** 2) * observed.mean() ** 2
        strong = weakest > 3 * noise
        return bool(strong) and not self._filled_has_rivals

    @cached_property
    def _filled(self) -> Array:
        """The stack with its holes filled from its leading components, net of the effects."""
        layout = self.data.layout
        filled = self.data.stack.copy()
        _, n, m = filled.shape
        has_regressors = len(filled) > 1
        rank = min(self.r + 1 if has_regressors else self.r, n - 1, m - 1)
        rounds = 0 if layout.observed.all() else 4
        for _ in range(rounds):
            rows = filled.reshape(-1, m)
            basis = np.linalg.qr(np.hstack([layout.own, leading(rows.T, rank)[1]]))[0]
            fitted = ((rows @ basis) @ basis.T).reshape(filled.shape)
            filled = fitted + layout.seen(filled - fitted)
        return project_off(filled, layout.shared, layout.own)

    def factors_at(self, theta: Array) -> Array:
        """The leading factors of y - Xθ in the filled panel."""
        cells = net_of_regressors(self._filled, theta)
        return leading(cells.T, self.r)[1]

    def plain(self) -> Iterator[Array]:
        """The minima of the filled panel."""
        gram = inner(self._filled)
        d = len(self.data.gram)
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
        options = replace(self.options, n_starts=None, tol=1e-3)
        search = BalancedSearch(compress(stack), self.r, options)
        ends = search.run()
        self._filled_has_rivals = search.has_rivals
        for end in ends[:4]:
            yield self.factors_at(ols + mix @ end.theta)

    def _candidates(self) -> Array:
        """The best factors so far, and up to three more from their residuals."""
        best = self.found[0].fit
        spare = min(3, min(best.resid.shape) - self.r - 1)
        pool = np.hstack([best.factors, residual_components(best, spare)])
        # Signs are fixed by the largest entries, so that random mixtures ignore the data's order.
        largest = pool[np.abs(pool).argmax(axis=0), np.arange(pool.shape[1])]
        return pool * np.sign(largest)

    def nearby(self) -> Iterator[Array]:
        """The best factors so far, with one exchanged."""
        pool = self._candidates()
        r = self.r
        for added, dropped in ((r, r - 1), (r + 1, r - 1), (r, r - 2)):
            if added < pool.shape[1] and dropped >= 0:
                yield np.column_stack([np.delete(pool[:, :r], dropped, axis=1), pool[:, added]])

    def scattered(self) -> Iterator[Array]:
        pool = self._candidates()
        theta = self.found[0].theta
        d = len(theta)
        while True:
            for radius in (1.0, 4.0):
                if d:
                    step = radius * self.rng.standard_normal(d) / np.sqrt(d)
                    yield self.factors_at(theta + step)
                    yield self.factors_at(theta - step)
                yield pool @ self.rng.standard_normal((pool.shape[1], self.r))
