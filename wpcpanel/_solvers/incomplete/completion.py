"""The first part of a descent under a large dense weight: the missing cells as the unknowns.

With values in those cells the panel is complete, and an eigenvalue problem gives its factors
exactly, however weak they are. The least objective over those values is that of the observed cells.
"""

from __future__ import annotations

import numpy as np

from wpcpanel._solvers import bfgs
from wpcpanel._solvers.components import leading
from wpcpanel._solvers.effects import unfiltered, within
from wpcpanel._solvers.incomplete.varpro import Regression, State
from wpcpanel._solvers.linalg import flat
from wpcpanel._solvers.records import Array, Panel, net_of_regressors
from wpcpanel._solvers.weights import Weight


def complete(state: State, panel: Panel, weight: Weight, steps: int) -> tuple[State, float, bool]:
    """From a fit under the weight's diagonal, whose units are the entities, to one under `weight`.

    Gives a state that fits its own outcome exactly, the objective, and whether it has settled.
    """
    layout, d, r = state.layout, len(state.theta), state.factors.shape[1]
    stack, holes = layout.to_grid(state.data.stack), ~panel.observed
    filled, scale = layout.to_grid(state.fit())[holes], layout.scale.T[holes]
    adjoint = weight.over_time.filter(panel.positions).T

    def residuals(move: Array) -> tuple[Array, Array, Array]:
        """The completed y - Xθ, its factors, and what they leave, whitened."""
        cells = net_of_regressors(stack, state.theta + move[:d])
        cells[holes] = filled + move[d:] / scale
        white = within(cells[None], panel, weight)[0]
        factors = leading(white, r)[1]
        return cells, factors, white - factors @ (factors.T @ white)

    def evaluate(move: Array) -> tuple[float, Array]:
        white = residuals(move)[2]
        scores = adjoint @ weight.adjoint(white)
        on_theta = flat(stack[1:]) @ (scores * panel.observed).ravel()
        return float(np.vdot(white, white)), np.concatenate([on_theta, -scores[holes] / scale])

    on_theta = np.linalg.pinv(state.exog_gram(), hermitian=True)
    move, settled = bfgs.minimize(
        evaluate, lambda v: np.concatenate([on_theta @ v[:d], v[d:]]), d + len(filled), steps
    )
    cells, factors, white = residuals(move)
    exog = state.data.stack[1:]
    fitted = layout.to_units(cells - unfiltered(weight.color(white), panel, weight))
    fitted += np.tensordot(state.theta + move[:d], exog, 1)
    exact = Regression(layout, np.concatenate([fitted[None], exog])).at(factors).regressed()
    return exact, float(np.vdot(white, white)), settled
