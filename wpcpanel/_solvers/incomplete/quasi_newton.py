"""The first part of a descent, by steps that need only the gradient.

A Newton step builds and factors a matrix with a row for each entry of [Γ, F]. These steps cost a
small part of that, and most starts only lead to a minimum that is already known. They are scaled
as in alternating least squares.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from wpcpanel._solvers import bfgs
from wpcpanel._solvers.incomplete.metric import Metric
from wpcpanel._solvers.incomplete.varpro import State
from wpcpanel._solvers.linalg import flat
from wpcpanel._solvers.records import Array, net_of_regressors

# An objective within this share above a known minimum's has probably joined it.
_NEAR = 1e-5


def _evaluate(state: State, scale: Callable[[Array], Array], move: Array) -> bfgs.Evaluation:
    """The objective at `state.moved(move)`, and half its negative gradient in θ and [Γ, F]."""
    layout = state.layout
    stack = state.data.stack
    d = len(state.theta)
    b = state.effects.shape[1]
    moves = move[d:].reshape(-1, len(state.factors)).T
    columns = np.hstack([layout.own, state.factors + moves[:, b:]])
    # u_j is what the regression on [D, F] leaves of y_j - X_j θ - Γ g_j.
    resid = net_of_regressors(stack, state.theta + move[:d])
    resid -= np.dot(layout.shared, (state.effects + moves[:, :b]).T)
    own = _solve_each(layout.metric.gram(columns), layout.metric.moments(resid, columns))
    resid -= own @ columns.T
    weighted = layout.metric.apply(resid)
    coefs = np.hstack([layout.shared, own[:, layout.own.shape[1] :]])
    on_exog = flat(stack[1:]) @ weighted.ravel()  # Σ_j X_j'w_j
    on_columns = coefs.T @ weighted  # Σ_j c_j w_j'
    descent = np.concatenate([on_exog, on_columns.ravel()])
    return bfgs.Evaluation(float(np.vdot(resid, weighted)), descent, scale)


def _solve_each(grams: Array, moments: Array) -> Array:
    """Each unit's k normal equations, by elimination across the units."""
    n, k = moments.shape
    if n < 200:
        return np.linalg.solve(grams + 1e-15 * np.eye(k), moments[:, :, None])[:, :, 0]
    work = np.empty((k, k + 1, n))
    work[:, :k] = grams.transpose(1, 2, 0)
    work[:, k] = moments.T
    # Eliminate downward, and then substitute upward.
    for j in range(k):
        row = work[j, j + 1 :] / np.maximum(work[j, j], 1e-15)
        work[j + 1 :, j + 1 :] -= work[j, j + 1 : k, None] * row
        work[j, j + 1 :] = row
    for j in reversed(range(k)):
        work[:j, k] -= work[:j, j] * work[j, k]
    return work[:, k].T


def _inverse_root(matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    scales = np.maximum(values, 1e-12 * values[..., -1:] + 1e-30) ** -0.5
    return (vectors * scales[..., None, :]) @ vectors.swapaxes(-1, -2)


def _scaling(state: State) -> Callable[[Array], Array]:
    """A rough inverse of the Hessian: θ given the factors, and each position given the loadings."""
    d = len(state.theta)
    layout = state.layout
    on_theta = _inverse_root(state.exog_gram()) if d else np.zeros((0, 0))
    # (Σ_j W_j,ss c_j c_j')^(-1/2), for each position s.
    roots = _inverse_root(Metric(layout.metric.diagonals().T).gram(state.coefs))
    mixing = layout.metric.inverse_correlation if isinstance(layout.metric, Metric) else None

    def scale(descent: Array) -> Array:
        half = np.einsum("sab,bs->as", roots, descent[d:].reshape(-1, len(roots)))
        if mixing is not None:
            half = half @ mixing
        moves = np.einsum("sab,bs->as", roots, half)
        return np.concatenate([on_theta @ (on_theta @ descent[:d]), moves.ravel()])

    return scale


def approach(state: State, steps: int, known: Sequence[float] = ()) -> tuple[State, bool]:
    """The state after at most `steps`, and whether it has settled.

    It pauses just above any of the `known` objectives, where it has probably joined that minimum.
    """
    size = len(state.theta) + state.coefs.shape[1] * len(state.factors)

    def near(objective: float) -> bool:
        return any(0 <= objective - other < _NEAR * other for other in known)

    evaluate = partial(_evaluate, state, _scaling(state))
    move, settled = bfgs.minimize(evaluate, np.zeros(size), bfgs.Tuning(steps), near)
    return state.moved(move), settled
