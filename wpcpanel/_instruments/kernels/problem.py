"""Two-stage least squares beside interactive effects ("Instruments" in the manual).

At any β, the effects, the factors and the loadings are those of least squares on y - Xβ, and leave
Û(β). With those projected off, X̂ = ṼΠ is the fit of X̃ on Ṽ, and β solves ⟨X̂, Û(β)⟩ = 0.
V holds the exogenous regressors and the instruments.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from wpcpanel._instruments.kernels.equation import (
    CompleteMoments,
    IncompleteMoments,
    Moments,
    first_stage,
)
from wpcpanel._instruments.kernels.faults import (
    InstrumentAbsorbed,
    InstrumentCollinear,
    InstrumentInFactors,
    InstrumentsIrrelevant,
)
from wpcpanel._instruments.kernels.roots import RootSearch
from wpcpanel._solvers import faults
from wpcpanel._solvers.linalg import inner
from wpcpanel._solvers.problem import EquationProblem, set_up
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

# A direction with less than this share of its sum of squares is rounding.
_NOTHING_LEFT = 1e-13


def reduced_form(panel: Panel, params: Array | None = None) -> Panel:
    """The panel of y, or of y - Xβ, on V: the exogenous regressors, then the instruments."""
    assert panel.instruments is not None
    outcome = panel.values[0] if params is None else panel.net_outcome(params)
    exogenous = np.delete(panel.values[1:], panel.endogenous, axis=0)
    values = np.concatenate([outcome[None], exogenous, panel.instruments * panel.observed])
    return replace(panel.for_least_squares(), values=values)


def regression(panel: Panel, weight: Weight) -> Any:
    """Least squares, on a panel that has regressors."""
    return set_up(panel, weight)


class InstrumentedProblem(EquationProblem):
    """It answers as the problems of least squares do, with X̂ where they have Z.

    It holds two of those: `on_X` regresses the outcome on X, and `on_V` on V.
    """

    def __init__(self, panel: Panel, weight: Weight, on_X: Any = None) -> None:
        self.panel = panel
        self.weight = weight
        self.on_X = on_X or regression(panel.for_least_squares(), weight)
        try:
            self.on_V = regression(reduced_form(panel), weight)
        except faults.Absorbed as fault:
            raise InstrumentAbsorbed(self._among_instruments(fault.where)) from None
        except faults.Collinear as fault:
            raise InstrumentCollinear(self._among_instruments(fault.where)) from None
        self.basis = self.on_X.basis
        kind = CompleteMoments if panel.cell_weights is None else IncompleteMoments
        self.equation = kind(self.on_X, self.on_V)

    def at(self, parts: Parts) -> InstrumentedProblem:
        """Itself, since its instruments don't depend on the factors."""
        return self

    def _among_instruments(self, in_V: list[int]) -> list[int]:
        exogenous = self.panel.n_regressors - len(self.panel.endogenous)
        return [k - exogenous for k in in_V if k >= exogenous]

    def solve(self, r: int, options: SolverOptions, starts: Starts = ()) -> Solution:
        """Find β. The solution's `minima` are the roots, and its objective is that of the rest."""
        ends = RootSearch(self.equation, r, options).run(starts)
        moments = ends[0].fit
        self._check_rank(moments)
        found = self.basis.solution(ends)
        return replace(
            moments.rest,
            params=found.params,
            status=found.status,
            n_iter=found.n_iter,
            minima=found.minima,
        )

    def _check_rank(self, moments: Moments) -> None:
        """Raise if the factors leave nothing of an instrument, or X̂ lacks a direction."""
        try:
            self.on_V.basis.check_identified(moments.VV)
        except faults.AbsorbedByFactors as fault:
            instruments = self._among_instruments(fault.where)
            if instruments:
                raise InstrumentInFactors(instruments) from None
            exogenous = np.delete(np.arange(self.panel.n_regressors), self.panel.endogenous)
            raise faults.AbsorbedByFactors(exogenous[fault.where]) from None
        XX = first_stage(moments.VV, moments.VX).T @ moments.VX
        if np.linalg.eigvalsh(XX)[0] < _NOTHING_LEFT:
            raise InstrumentsIrrelevant()

    def scores(self, parts: Parts) -> tuple[Array, Array]:
        """The scores of V times Π, d x T x N, and ⟨X̂, X̂⟩."""
        scores, VV = self.on_V.scores(parts)
        X = self.panel.weighted(self.equation.regressors())
        Pi = first_stage(VV, inner(scores, self.weight.over_time.whiten(X, self.panel)))
        return np.tensordot(Pi.T, scores, 1), Pi.T @ VV @ Pi

    def endogenous(self, stack: Array) -> Array:
        """From a stack of the regressors in the basis's coordinates, the endogenous ones."""
        return np.tensordot(self.basis.root.T[list(self.panel.endogenous)], stack, 1)

    def along_V(self, solution: Solution, parts: Parts) -> Linearization:
        """The linearization of the regression of y - Xβ on V, at coefficients of zero."""
        problem = regression(reduced_form(self.panel, solution.params), self.weight)
        at_zero = replace(solution, params=np.zeros(problem.panel.n_regressors))
        return problem.linearize(at_zero, parts)

    def with_factors_held(self, solution: Solution, parts: Parts) -> list[Linearization]:
        """Those of the regressions on V and on X, if the factors and loadings don't respond."""
        found = []
        for problem in (self.on_V, self.on_X):
            # Away from a minimum, the solvers spare themselves the dearest part.
            away = replace(solution, params=problem.basis.ols, status="maxiter")
            terms = problem.linearize(away, parts)
            gram = inner(terms.weighted, terms.projected)
            found.append(replace(terms, responses=terms.weighted, hessian=gram))
        return found

    def linearize(self, solution: Solution, parts: Parts) -> Linearization:
        """X̂; J, the change of Û along the fitted instruments VΠ; and H = ⟨J, X⟩."""
        of_V = self.along_V(solution, parts)
        X = self.equation.regressors()
        Pi = first_stage(inner(of_V.weighted, of_V.projected), inner(of_V.weighted, X))
        responses = np.tensordot(Pi.T, of_V.responses, 1)
        return Linearization(
            projected=np.tensordot(Pi.T, of_V.projected, 1),
            weighted=np.tensordot(Pi.T, of_V.weighted, 1),
            responses=responses,
            hessian=inner(responses, X),
            resid=of_V.resid,
        )
