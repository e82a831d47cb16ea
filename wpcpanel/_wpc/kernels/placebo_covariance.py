"""The covariance of coefficients that rest on few clusters ("The formulas" in the manual).

A sum of squared scores has one term for each cluster, and with few it is often far too small. So
each cluster g is also dealt every cluster's path of residuals, scaled to the size of its own. The
variance over those placebos needs no draws. With a_i (T x d) for entity i's influence on β,

    e_i = û_i / (1 - h_i)           as if i had no part in the factors
    p_c = ē_c / s_c                 ē_c is cluster c's mean path, and s_c² its mean square
    P   = Σ_g mean_c Σ_{i,j in g} (e_i'e_j + median s²) / (m_gc + 1) · a_i'p_c p_c'a_j

m_gc is the sum of squares that fitting β would leave of p_c in cluster g, so that a placebo is
scaled as the sample is. The median counts as one more period, in case g's own are all used up.
"""

from __future__ import annotations

import numpy as np

from wpcpanel._inference.placebos import members
from wpcpanel._solvers.linalg import inner, narrow
from wpcpanel._solvers.records import Array
from wpcpanel._wpc.kernels.leverage import entity_leverage
from wpcpanel._wpc.kernels.recipe import WPCEstimate

# A cluster whose mean square is under this share of the largest is fitted exactly.
_NO_ERRORS = 1e-20
# More paths than this add only time.
_MOST_PATHS = 200


def _mean_path(e: Array, observed: Array) -> Array:
    """The mean of some entities' T x n errors, interpolated where none is observed."""
    counts = observed.sum(axis=1)
    seen = np.flatnonzero(counts)
    return np.interp(np.arange(len(e)), seen, e.sum(axis=1)[seen] / counts[seen])


def _inverse(cov: Array) -> Array:
    """A generalised inverse that is free of the coefficients' units."""
    scale = np.outer(np.sqrt(np.diag(cov)), np.sqrt(np.diag(cov)))
    return np.linalg.pinv(cov / scale, hermitian=True) / scale


def placebo_covariance(fit: WPCEstimate, clusters: Array | None) -> Array:
    """P, d x d."""
    groups = members(fit, clusters)
    observed = fit.panel.observed
    e = fit.whiten(fit.resid) / (1 - entity_leverage(fit))

    e_bar = np.array([_mean_path(e[:, g], observed[:, g]) for g in groups])
    s2 = np.mean(e_bar**2, axis=1)
    varies = s2 > _NO_ERRORS * s2.max()
    if not varies.any():
        return np.zeros_like(fit.bread)
    p = e_bar[varies] / np.sqrt(s2[varies, None])
    p = p[:: 1 + (len(p) - 1) // _MOST_PATHS]
    median = np.median(s2[varies])

    a = fit.influence
    Z = np.tensordot(_inverse(fit.bread), fit.weight.solve(a), 1)  # the projected regressors
    P = np.zeros_like(fit.bread)
    for g in groups:
        moves = p @ a[:, :, g]
        explained = np.sum(Z[:, :, g].mean(axis=2) @ p.T * moves.sum(axis=2), axis=0)
        m = np.maximum(p**2 @ observed[:, g].mean(axis=1) - explained, 0)
        root = narrow(np.vstack([e[:, g], np.full(len(g), np.sqrt(median))]).T)
        P += inner(moves @ root / np.sqrt(m + 1)[:, None]) / len(p)
    return P


def at_least_placebo(V: Array, P: Array, few: Array) -> Array:
    """V, with each of the `few` coefficients' variances raised to the placebos' if it is less.

    V's correlations are noise there, so those come from P. The other coefficients keep their block
    of V: each of the few is written as its regression Γ on them under P, plus a remainder.
    """
    among_few = np.ix_(few, few)
    among_rest = np.ix_(~few, ~few)
    across = np.ix_(few, ~few)
    gamma = P[across] @ _inverse(P[among_rest])
    joined = V.copy()
    joined[across] = gamma @ V[among_rest]
    joined.T[across] = joined[across]
    joined[among_few] = P[among_few] + gamma @ (V - P)[among_rest] @ gamma.T

    variances = np.where(few, np.fmax(np.diag(V), np.diag(P)), np.diag(V))
    scale = np.sqrt(variances / np.diag(joined))
    return joined * np.outer(scale, scale)
