"""Instruments that are themselves a part of the outcome's common component.

The fit's own factors can't show that. Such an instrument leads to the β at which the factor in xβ
cancels that in y, and there it looks strong. So it is set against the factors of least squares.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wpcpanel._instruments.kernels.faults import InstrumentInFactors
from wpcpanel._instruments.kernels.problem import reduced_form
from wpcpanel._solvers.faults import Fault
from wpcpanel._solvers.problem import Problems
from wpcpanel._solvers.records import Array, Panel, SolverOptions
from wpcpanel._solvers.weights import Weight
from wpcpanel._wpc.kernels.recipe import WPCEstimate
from wpcpanel._wpc.kernels.selection import choose_factors

# Shares of an instrument's variation: one that is too small to rely on, and one that is rounding.
THIN = 0.01
_NOTHING = 1e-8


def _beyond_own_factors(panel: Panel, z: Array, r: int, options: SolverOptions) -> float:
    """The share of z, net of the effects, that r factors of its own leave."""
    problem = Problems(replace(panel, values=z[None]), Weight(panel.shape[1])).at(r)
    with_factors, without = (problem.solve(k, options).objective for k in (r, 0))
    return with_factors / without


def survival(fit: WPCEstimate) -> Array:
    """The share of each instrument that least squares' factors leave, if it is of low rank.

    It is one for the others. What is left of one that is exactly of low rank is only the error in
    the estimated factors, so if that is little it is a fault.
    """
    panel = fit.panel.for_least_squares()
    V = reduced_form(fit.panel)
    m = fit.panel.n_instruments
    weight = Weight(panel.shape[1])
    options = replace(fit.recipe.solver, n_starts=1, rough=True, missing_penalty=0.0)
    rank = max(fit.r, bool(fit.recipe.criterion))
    if not rank:
        return np.ones(m)
    try:
        own = np.array([_beyond_own_factors(panel, z, rank, options) for z in V.values[-m:]])
        if own.min() >= THIN:
            return np.ones(m)
        problems = Problems(panel, weight)
        r = max(fit.r, choose_factors(problems, fit.recipe.n_factors, fit.recipe.solver)[0])
        solution = problems.at(r).solve(r, replace(fit.recipe.solver, rough=True))
        on_V = Problems(V, weight).at(r)
        gram = on_V.gram(problems.at(r).parts(solution, r))  # type: ignore[union-attr]
    except Fault:
        return np.ones(m)
    shares = on_V.basis.survival(gram, V.intercept)[-m:]  # type: ignore[union-attr]
    absorbed = (shares < THIN) & (own < _NOTHING)
    if absorbed.any():
        raise InstrumentInFactors(np.flatnonzero(absorbed).tolist())
    return np.where(own < THIN, shares, 1)
