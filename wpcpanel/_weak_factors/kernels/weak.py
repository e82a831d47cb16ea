"""The debiased estimator of Armstrong, Weidner and Zeleneev ("Weak factors" in the manual).

Y and X_k are T x N, whitened and net of the additive effects. R bounds the number of factors, [·]_R
is the best approximation of rank R, and A_k are weights.

    β_pre,k = ⟨A_k, Y - [Y - X·β_LS]_R⟩        β_k = ⟨A_k, Y - [Y - X·β_pre]_R⟩
    U = Y - X·β_pre - [Y - X·β_pre]_R          se_k² = Σ_it (A_k,it U_it)²

Each factor that is weak can bias β_k by at most 2 s_1(U) s_1(A_k).

A_k minimises b² s_1(A)² + ‖A‖², the worst squared bias plus the variance, subject to ⟨A, X_k⟩ = 1
and ⟨A, X_l⟩ = 0 for l ≠ k. s_1 is the largest singular value. The dual problem is to minimise

    g(ψ) = Σ_j s_j min(s_j, μ),      μ = max_m (s_1 + ... + s_m) / (b² + m)

over the singular values s of V = X_k - Σ_l ψ_l X_l. A_k is then V / g with those cut off at μ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.components import leading
from wpcpanel._solvers.effects import orthonormal, project_off, trend_terms
from wpcpanel._solvers.incomplete.metric import period_metric
from wpcpanel._solvers.linalg import flat, inner
from wpcpanel._solvers.records import Array, net_of_regressors
from wpcpanel._wpc.kernels.recipe import WPCEstimate

# BFGS leaves half the digits of ψ, and a few regressions give the rest. The constraints hold after
# any number of them, so the limit costs a little length at most, and never coverage.
_MOST_REGRESSIONS = 100
_SETTLED = 1e-11


@dataclass(frozen=True)
class Debiased:
    """By regressor: β_k, se_k, the most bias from one weak factor, and max A_k,it² / ‖A_k‖²."""

    params: Array
    bse: Array
    bias_per_factor: Array
    largest_share: Array


def _cut(cells: Array, b: float) -> tuple[float, Array]:
    """g, and the m x m matrix H for which H V is the m x n array V cut off at μ."""
    squares, vectors = np.linalg.eigh(cells @ cells.T)
    s = np.sqrt(np.maximum(squares, 0))
    mu = np.max(np.cumsum(s[::-1]) / (b**2 + np.arange(1, len(s) + 1)))
    return float(s @ np.minimum(s, mu)), (vectors * (mu / np.maximum(s, mu))) @ vectors.T


def _weight(stack: Array, b: float) -> Array:
    """A for the last member of an orthonormal d x m x n stack."""
    own = stack[-1]
    others = stack[:-1]

    def log_g(psi: Array) -> tuple[float, Array]:
        cells = own - np.tensordot(psi, others, 1)
        g, h = _cut(cells, b)
        return np.log(g), -2 * flat(others) @ (h @ cells).ravel() / g

    psi = np.zeros(len(others))
    if len(psi):
        from scipy.optimize import minimize

        psi = minimize(log_g, psi, jac=True, method="BFGS", options={"gtol": 1e-7}).x
    for _ in range(_MOST_REGRESSIONS):
        # With H fixed, ψ is a weighted regression of X_k on the others.
        cut = _cut(own - np.tensordot(psi, others, 1), b)[1] @ stack
        coefs = np.linalg.solve(inner(cut, stack), np.eye(len(stack))[-1])
        before = psi
        psi = -coefs[:-1] / coefs[-1]
        if np.abs(psi - before).max(initial=0) < _SETTLED:
            break
    return np.tensordot(coefs, cut, 1)


def debiasing_weights(exog: Array, max_factors: int) -> Array:
    """A_k for each regressor, d x T x N, with b = 2R(√N + √T) and R = `max_factors`."""
    d, t, n = exog.shape
    if t > n:
        return debiasing_weights(exog.transpose(0, 2, 1), max_factors).transpose(0, 2, 1)
    b = 2 * max_factors * (np.sqrt(n) + np.sqrt(t))
    weights = np.empty(exog.shape)
    basis, coordinates = np.linalg.qr(flat(exog).T)
    for k in range(d):
        # With X_k last, the last member of the basis is what the other regressors leave of it.
        turn, triangle = np.linalg.qr(np.roll(coordinates, -1 - k, axis=1))
        weights[k] = _weight((turn.T @ basis.T).reshape(d, t, n), b) / triangle[-1, -1]
    return weights


def _remainder(cells: Array, rank: int) -> Array:
    """V - [V]_R."""
    vectors = leading(cells, rank)[1]
    return cells - vectors @ (vectors.T @ cells)


def _norm(cells: Array) -> float:
    """s_1."""
    return float(np.sqrt(leading(cells, 0)[0][0]))


def debias(fit: WPCEstimate, cluster: bool) -> Debiased:
    """From least squares with R factors on a complete panel. `cluster` sums scores by entity."""
    panel = fit.panel
    # The symmetric root of W makes the standard errors the same in any order of the entities.
    root = period_metric(panel, fit.weight).root()
    dummies = root.apply(panel.group_terms.T[:, None])[:, 0].T
    stack = np.ascontiguousarray(root.apply(panel.values))
    stack = project_off(stack, orthonormal(trend_terms(panel)), orthonormal(dummies))
    weights = debiasing_weights(stack[1:], fit.r)
    params = fit.params
    for _ in ("preliminary", "final"):
        # The constraints on A_k make ⟨A_k, Y - [Y - X·β]_R⟩ equal to β_k + ⟨A_k, remainder⟩.
        resid = _remainder(net_of_regressors(stack, params), fit.r)
        params = params + np.tensordot(weights, resid, 2)
    scores = weights * resid
    squares = weights**2
    scores = scores.sum(axis=1, keepdims=True) if cluster else scores
    return Debiased(
        params,
        np.sqrt(np.sum(scores**2, axis=(1, 2))),
        2 * _norm(resid) * np.array([_norm(weight) for weight in weights]),
        squares.max(axis=(1, 2)) / squares.sum(axis=(1, 2)),
    )
