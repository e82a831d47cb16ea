"""Weighted least squares with interactive effects, on a complete panel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from wpcpanel._solvers.basis import orthonormalize
from wpcpanel._solvers.components import decompose
from wpcpanel._solvers.effects import orthonormal, project_off, within
from wpcpanel._solvers.linalg import flat, inner
from wpcpanel._solvers.newton import descend
from wpcpanel._solvers.profile import compress
from wpcpanel._solvers.records import Array, Design, Panel, Parts, Solution, SolverOptions
from wpcpanel._solvers.search import Search
from wpcpanel._solvers.weights import Weight


class BalancedProblem:
    """A panel whitened and cleared of its effects, ready to be solved for any r."""

    def __init__(self, panel: Panel, weight: Weight) -> None:
        self.panel, self.weight = panel, weight
        self._stack = within(panel.values, panel, weight)
        precisions = 1 / weight.variances()
        rows = flat(panel.values)
        squares = np.array([row @ row for row in rows]) * precisions.min()
        self.basis = orthonormalize(self._stack, inner(self._stack), panel.values, squares)

    @cached_property
    def _wide(self) -> Array:
        """The stack with its shorter side first."""
        t, n = self.panel.shape
        return self._stack if t <= n else np.ascontiguousarray(self._stack.transpose(0, 2, 1))

    @cached_property
    def _narrow(self) -> Array:
        return compress(self._wide)

    def solve(
        self,
        r: int,
        options: SolverOptions,
        starts: Sequence[Array | Solution] = (),
        *,
        rough: bool = False,
    ) -> Solution:
        """Minimise over β. With `rough`, only the objective needs full precision."""
        basis = self.basis
        given = [basis.to_theta(s.params if isinstance(s, Solution) else s) for s in starts]
        zero = basis.to_theta(np.zeros(self.panel.n_regressors))
        found = Search(self._narrow, r, options).run(given, zero)
        best = found[0]
        if self._narrow is not self._wide and best.status == "converged" and not rough:
            # Gram blocks square the condition number, so the last word is the data's.
            final = descend(self._wide, r, best.theta, options) or best
            found[0] = best = replace(final, n_iter=best.n_iter + final.n_iter)
        minima = tuple(
            (end.objective * basis.scale**2, basis.to_params(end.theta))
            for end in found
            if end.status == "converged"
        )
        objective = best.objective * basis.scale**2
        return Solution(basis.to_params(best.theta), objective, best.status, best.n_iter, minima)

    def parts(self, solution: Solution, r: int) -> Parts:
        """The effects, factors and residuals at the solution's β."""
        return decompose(self.panel.net_outcome(solution.params), self.panel, self.weight, r)

    def regressor_grids(self, parts: Parts) -> tuple[Array, Array]:
        """X net of the effects, twice: on a complete grid the second needs no projection."""
        exog = self.weight.color(np.tensordot(self.basis.root.T, self._stack[1:], 1))
        return exog, exog

    def design(self, solution: Solution, parts: Parts) -> Design:
        """The projected regressors. They overwrite the working copy, so this call comes last."""
        exog = self._stack[1:]
        del self._stack  # so that a later call fails, and doesn't read what is no longer there
        white_loadings = self.weight.whiten(parts.loadings.T).T
        project_off(exog, orthonormal(parts.factors), orthonormal(white_loadings))
        strict = solution.status == "converged"
        return self.basis.design(
            self.weight.adjoint(exog),
            inner(exog),
            strict=strict,
            intercept=self.panel.has_intercept,
        )
