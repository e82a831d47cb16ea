"""The first part of a descent under a large dense weight: the missing cells as the unknowns.

With values in those cells the panel is complete, and an eigenvalue problem gives its factors
exactly, however weak they are. The least objective over those values is that of the observed cells.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wpcpanel._solvers import bfgs
from wpcpanel._solvers.components import leading
from wpcpanel._solvers.effects import bases, filtered, unfiltered, within
from wpcpanel._solvers.incomplete.varpro import Regression, State
from wpcpanel._solvers.linalg import flat, product
from wpcpanel._solvers.records import Array, Panel, net_of_regressors
from wpcpanel._solvers.weights import FullWeight


class _Completed(NamedTuple):
    """Z, the factors of E, what they leave of KE, the objective, and half its negative gradient."""

    Z: Array
    factors: Array
    left: Array
    objective: float
    descent: Array


def _off(cells: Array, columns: Array) -> Array:
    return cells - np.dot(columns, columns.T @ cells)


def complete(
    state: State, panel: Panel, weight: FullWeight, steps: int
) -> tuple[State, float, bool]:
    """From a fit under the weight's diagonal, whose units are the entities, to one under `weight`.

    Gives a state that fits its own outcome exactly, the objective, and whether it has settled.
    The completed panel is E = y - Xθ + Z, with Z zero in the observed cells. A penalty ε on the fit
    becomes ε / (1 - ε) on Z, which is the same under a diagonal weight, and nearly so here.
    """
    layout = state.layout
    d = len(state.theta)
    r = state.factors.shape[1]
    holes = ~panel.observed
    ridge = layout.penalty / (1 - layout.penalty)
    K = weight.over_time.filter(panel.positions)
    terms = bases(panel, weight)[0]
    stack = layout.to_grid(state.data.stack)
    some = np.flatnonzero(holes.any(axis=0))

    # From here on W is net of the time effects: W - WG (G'WG)⁻¹ G'W. Z needs only its block of
    # `some` entities, those with a missing cell.
    G = panel.group_terms
    G_W = weight.multiply(G.T)
    on_G = np.linalg.solve(G_W @ G, G_W).T
    stack_W = weight.multiply(stack) - stack @ on_G @ G_W
    W_some = weight.entries[np.ix_(some, some)] - on_G[some] @ G_W[:, some]

    # Z starts at the state's fit. A step is scaled by what the entity's own parameters leave of it.
    fit = state.fit()
    start = layout.to_grid(fit - layout.seen(fit))[holes] / (1 + ridge)
    curvatures = np.sum(_off(K, state.columns) ** 2, axis=0) + ridge + 1e-6
    scale = (layout.scale.T * np.sqrt(curvatures)[:, None])[holes]

    def completed(move: Array) -> _Completed:
        theta = state.theta + move[:d]
        Z = np.zeros(holes.shape)
        Z[holes] = start + move[d:] / scale
        E = net_of_regressors(stack, theta) + Z
        net_W = net_of_regressors(stack_W, theta)
        E_W_some = net_W[:, some] + product(Z[:, some], W_some)
        # E W E' = E (net_W)' + (E W) Z', which after the filter is left · right'.
        left = _off(filtered(np.hstack([E, E_W_some]), panel, weight), terms)
        right = _off(filtered(np.hstack([net_W, Z[:, some]]), panel, weight), terms)
        if len(E) > weight.n:
            factors = leading(within(E[None], panel, weight)[0], r)[1]
        else:
            factors = np.linalg.eigh(left @ right.T)[1][:, : -r - 1 : -1]
        left = _off(left, factors)
        objective = float(np.vdot(left, right))  # tr(M_F KE W E'K')
        scores, on_Z = np.hsplit(K.T @ left, [weight.n])
        on_Z = on_Z[holes[:, some]]
        if ridge:
            held = ridge * layout.weighted_to_grid(layout.to_units(Z))[holes]
            objective = objective + float(Z[holes] @ held)
            on_Z = on_Z + held
        descent = np.concatenate([flat(stack_W[1:]) @ scores.ravel(), -on_Z / scale])
        return _Completed(Z, factors, left[:, : weight.n], objective, descent)

    on_theta = np.linalg.pinv(state.exog_gram(), hermitian=True)

    def scale_theta(descent: Array) -> Array:
        return np.concatenate([on_theta @ descent[:d], descent[d:]])

    def evaluate(move: Array) -> bfgs.Evaluation:
        at = completed(move)
        return bfgs.Evaluation(at.objective, at.descent, scale_theta)

    move, settled = bfgs.minimize(evaluate, np.zeros(d + len(start)), bfgs.Tuning(steps))
    end = completed(move)
    resid = unfiltered(end.left - end.left @ on_G @ G.T, panel, weight)
    fitted = state.data.stack[0] + layout.to_units(end.Z - resid)
    exact = Regression(layout, np.concatenate([fitted[None], state.data.stack[1:]]))
    return exact.at(end.factors).regressed(), max(end.objective, 0.0), settled
