"""What the instruments' equation needs at one β: the factors there, and a few inner products.

A tilde marks a variable with the effects, the factors and the loadings of y - Xβ projected off.
X and V each keep the coordinates of their own `basis.Basis`.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wpcpanel._solvers.balanced.problem import BalancedProblem
from wpcpanel._solvers.balanced.profile import compress
from wpcpanel._solvers.basis import Basis
from wpcpanel._solvers.effects import orthonormal, unfiltered
from wpcpanel._solvers.incomplete.problem import IncompleteProblem
from wpcpanel._solvers.incomplete.varpro import Regression
from wpcpanel._solvers.linalg import inner, spectrum
from wpcpanel._solvers.records import Array, Parts, Solution, SolverOptions, net_of_regressors


def first_stage(VV: Array, VX: Array) -> Array:
    """Π = ⟨Ṽ, Ṽ⟩⁻¹⟨Ṽ, X̃⟩. An instrument that the factors absorb gets no coefficient."""
    shares, directions = np.linalg.eigh(VV)
    return (directions / np.where(shares > 1e-14, shares, np.inf)) @ (directions.T @ VX)


@dataclass(frozen=True)
class Moments:
    """At θ: the fit of all `rest` of the parameters, ⟨Ṽ, Ṽ⟩, ⟨Ṽ, X̃⟩ and ⟨Ṽ, Û⟩."""

    theta: Array
    rest: Solution
    VV: Array
    VX: Array
    VU: Array


class CompleteMoments:
    """On a complete panel the factors are principal components, and Gram blocks are enough."""

    searches = False

    def __init__(self, on_X: BalancedProblem, on_V: BalancedProblem) -> None:
        self.on_X = on_X
        self.on_V = on_V

    @cached_property
    def _narrow(self) -> list[Array]:
        """The stacks of (y, X) and of V."""
        joint = compress(np.concatenate([self.on_X._wide, self.on_V._wide[1:]]))
        return np.split(joint, [len(self.on_X._wide)])

    def regressors(self) -> Array:
        """X net of the effects, d x T x N."""
        problem = self.on_X
        return unfiltered(problem.weight.color(problem._stack[1:]), problem.panel, problem.weight)

    def at(self, theta: Array, r: int, options: SolverOptions, start: Solution | None) -> Moments:
        """The moments at θ."""
        stack, V = self._narrow
        cells = net_of_regressors(stack, theta)
        factors = spectrum(cells, r)[1][:, :r]
        loadings = cells.T @ factors
        resid = cells - factors @ loadings.T
        loadings = orthonormal(loadings)
        V = V - factors @ (factors.T @ V)
        V -= (V @ loadings) @ loadings.T
        objective = float(np.vdot(resid, resid)) * self.on_X.basis.scale**2
        return Moments(
            theta=theta,
            rest=Solution(np.zeros(0), objective, "converged", 0),
            VV=inner(V),
            VX=inner(V, stack[1:]),
            VU=inner(V, resid[None])[:, 0],
        )


class IncompleteMoments:
    """With missing cells or weights the factors take a search, and the projection a solve."""

    searches = True

    def __init__(self, on_X: IncompleteProblem, on_V: IncompleteProblem) -> None:
        self.on_X = on_X
        self.on_V = on_V

    def regressors(self) -> Array:
        """X net of the effects, d x T x N."""
        return self.on_X.layout.to_grid(self.on_X.data.stack[1:])

    def _holding(self, theta: Array) -> IncompleteProblem:
        """The problem of y - Xβ alone, on the same layout. Its outcome has a norm of one."""
        problem = copy(self.on_X)
        norm = float(np.sqrt(1 + theta @ theta))
        panel = problem.panel
        basis = problem.basis
        none = np.zeros((0, 0))
        problem.panel = panel.holding(basis.to_params(theta))
        problem.basis = Basis(ols=np.zeros(0), scale=basis.scale * norm, mix=none, root=none)
        outcome = net_of_regressors(problem.data.stack, theta) / norm
        problem.data = Regression(problem.layout, outcome[None])
        return problem

    def at(self, theta: Array, r: int, options: SolverOptions, start: Solution | None) -> Moments:
        """The moments at θ. The search for the factors begins at `start`."""
        starts = [replace(start, params=np.zeros(0))] if start else []
        rest = self._holding(theta).solve(r, options, starts)
        assert rest.common is not None
        problem = self.on_X._under(rest.missing_penalty)
        state = problem._state_at(Parts(*rest.common, *[np.zeros(0)] * 4))
        V = problem._project(state, self.on_V.data.stack[1:])
        weighted = problem._weigh(V)
        # Ṽ is orthogonal to the effects and the common component, so y - Xβ can stand in for Û.
        with_data = inner(weighted, problem.data.stack)
        return Moments(
            theta=theta,
            rest=rest,
            VV=inner(weighted, V),
            VX=with_data[:, 1:],
            VU=with_data[:, 0] - with_data[:, 1:] @ theta,
        )
