"""Weighted least squares with interactive effects on a complete panel (the paper's section 5.1).

Each variable V becomes M_LG · L V K' · M_KD. What is left is plain PC: minimise, over β, the sum
of all but the r largest eigenvalues of E'E, with E = Y - Σ_k β_k X_k.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from wpcpanel._solvers.balanced.newton import descend
from wpcpanel._solvers.balanced.profile import compress, responses
from wpcpanel._solvers.balanced.starts import BalancedSearch
from wpcpanel._solvers.basis import orthonormalize
from wpcpanel._solvers.components import decompose
from wpcpanel._solvers.effects import bases, filtered, orthonormal, project_off, unfiltered, within
from wpcpanel._solvers.linalg import SQUARING_LIMIT, flat, inner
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


class BalancedProblem:
    """A panel whitened and cleared of its effects, ready to be solved for any r."""

    def __init__(self, panel: Panel, weight: Weight) -> None:
        self.panel = panel
        self.weight = weight
        self._stack = within(panel.values, panel, weight)
        squares = np.array([row @ row for row in flat(panel.values)]) / weight.variances().max()
        self.basis = orthonormalize(self._stack, inner(self._stack), panel, squares)

    @cached_property
    def _wide(self) -> Array:
        """The stack with its shorter side first."""
        t, n = self.panel.shape
        return self._stack if t <= n else np.ascontiguousarray(self._stack.transpose(0, 2, 1))

    @cached_property
    def _narrow(self) -> Array:
        return compress(self._wide)

    def solve(self, r: int, options: SolverOptions, starts: Starts = ()) -> Solution:
        """Minimise over β."""
        basis = self.basis
        basis.check_any_factors(self.gram, self.panel, self.weight, r)
        given = [basis.to_theta(s.params if isinstance(s, Solution) else s) for s in starts]
        zero = basis.to_theta(np.zeros(self.panel.n_regressors))
        best, *others = BalancedSearch(self._narrow, r, options, zero).run(given)
        squared = self._narrow is not self._wide and not options.rough
        if squared and best.status == "converged" and not best.fit.well_conditioned():
            # Gram blocks square the condition number, so the last word is the data's.
            final = descend(self._wide, r, best.theta, options)
            assert final is not None  # there is no known minimum for it to join
            best = replace(final, n_iter=best.n_iter + final.n_iter)
        return basis.solution([best, *others])

    def parts(self, solution: Solution, r: int) -> Parts:
        """The effects, factors and residuals at the solution's β."""
        return decompose(self.panel.net_outcome(solution.params), self.panel, self.weight, r)

    def regressor_grids(self, parts: Parts) -> tuple[Array, Array]:
        """X net of the effects, twice: on a complete grid the second needs no projection."""
        exog = self.weight.color(np.tensordot(self.basis.root.T, self._stack[1:], 1))
        return exog, exog

    def _spans(self, parts: Parts) -> tuple[Array, Array]:
        """Orthonormal bases of KF (T x r) and of LΛ (N x r), each net of the effects."""
        factors = parts.factors
        if self.weight.over_time:
            terms = bases(self.panel, self.weight)[0]
            factors = filtered(factors, self.panel, self.weight)
            factors -= terms @ (terms.T @ factors)
        return orthonormal(factors), orthonormal(self.weight.whiten(parts.loadings.T).T)

    def gram(self, parts: Parts) -> Array:
        """tr(Z_k'Z_l), d x d, with Z_k = M_LΛ · L X_k · M_F, in the basis's coordinates."""
        exog = self._stack[1:]
        factors, loadings = self._spans(parts)
        # tr(X_k'X_l), less what lies along F, less what then lies along Λ.
        along = exog @ loadings
        gram = inner(exog) - inner(factors.T @ exog)
        gram -= inner(along - factors @ (factors.T @ along))
        # Subtracting saves a copy of the data, but loses digits where the factors take nearly all.
        if np.linalg.eigvalsh(gram)[0] > 1000 * SQUARING_LIMIT:
            return gram
        return inner(project_off(exog.copy(), factors, loadings))

    def scores(self, parts: Parts) -> tuple[Array, Array]:
        """A_k = L'Z_k, d x T x N, which multiplies the errors' innovations, and `gram`."""
        projected = project_off(self._stack[1:].copy(), *self._spans(parts))
        return self.weight.adjoint(projected), inner(projected)

    def linearize(self, solution: Solution, parts: Parts) -> Linearization:
        """Z and J at the solution."""
        panel = self.panel
        weight = self.weight
        exog = self._stack[1:]
        projected = project_off(exog.copy(), *self._spans(parts))  # Z
        theta = self.basis.to_theta(solution.params)
        moved = responses(self._wide, parts.factors.shape[1], theta)  # J
        if self._wide is not self._stack:
            moved = moved.transpose(0, 2, 1)
        hessian = inner(exog, moved)  # tr(X_k'J_l)
        # K'·Z·L and K'·J·L multiply the errors as they are in the data.
        weighted = weight.adjoint(projected)
        moved = weight.adjoint(moved)
        if weight.over_time:
            adjoint = weight.over_time.filter(panel.positions).T
            weighted = adjoint @ weighted
            moved = adjoint @ moved
        plain = unfiltered(weight.color(projected), panel, weight)
        return Linearization(plain, weighted, moved, hessian, parts.resid)
