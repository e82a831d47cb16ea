"""The covariance of coefficients that rest on few clusters ("The formulas" in the manual).

A sum of squared scores has one term for each cluster, and with few it is often far too small. So
each cluster g is also dealt every cluster's path of residuals, scaled to the size of its own. The
variance over those placebos needs no draws. With a_i (T x d) for entity i's influence on β,

    e_i = û_i / (1 - h_i)                         as if i had no part in the factors
    Ω   = mean_g ē_g ē_g' / s_g²                  ē_g is g's mean path, and s_g² its mean square
    σ_ij = (e_i'e_j + median s²) / (m_g + 1)      m_g is the periods that β leaves to cluster g
    P   = Σ_g Σ_{i,j in g} σ_ij a_i' Ω a_j

The median counts as one more period, for a cluster whose own are all used up.
"""

from __future__ import annotations

import numpy as np

from wpcpanel._estimators.recipe import WPCEstimate
from wpcpanel._inference.dealing import members
from wpcpanel._inference.leverage import entity_leverage
from wpcpanel._solvers.linalg import inner, narrow
from wpcpanel._solvers.records import Array

# A cluster whose mean square is under this share of the largest is fitted exactly.
_NO_ERRORS = 1e-20


def _pooled(paths: Array, seen: Array) -> Array:
    """Ω, from T x G paths with mean squares of one. Two periods use the clusters `seen` in both."""
    shared = np.maximum(seen @ seen.T, 1)
    values, vectors = np.linalg.eigh(paths @ paths.T / shared)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _inverse(cov: Array) -> Array:
    """A generalised inverse that is free of the coefficients' units."""
    scale = np.outer(np.sqrt(np.diag(cov)), np.sqrt(np.diag(cov)))
    return np.linalg.pinv(cov / scale, hermitian=True) / scale


def placebo_covariance(fit: WPCEstimate, clusters: Array | None) -> Array:
    """P, d x d."""
    groups = members(fit, clusters)
    observed = fit.panel.observed
    e = fit.whiten(fit.resid) / (1 - entity_leverage(fit))

    counts = np.column_stack([observed[:, g].sum(axis=1) for g in groups])
    seen = 1.0 * (counts > 0)
    e_bar = np.column_stack([e[:, g].sum(axis=1) for g in groups]) / np.maximum(counts, 1)
    s2 = np.sum(e_bar**2, axis=0) / seen.sum(axis=0)
    varies = s2 > _NO_ERRORS * s2.max()
    if not varies.any():
        return np.zeros_like(fit.bread)
    omega = _pooled(e_bar[:, varies] / np.sqrt(s2[varies]), seen[:, varies])
    median = np.median(s2[varies])

    a = fit.influence
    omega_a = omega @ a
    # The regressors' projections Z. Those of cluster g take tr(Z̄_g' Ω Σ_i a_i) of its periods.
    Z = np.tensordot(_inverse(fit.bread), fit.weight.solve(a), 1)
    P = np.zeros_like(fit.bread)
    for g in groups:
        periods = np.diag(omega) @ observed[:, g].mean(axis=1)
        m = max(periods - np.vdot(Z[:, :, g].mean(axis=2), omega_a[:, :, g].sum(axis=2)), 0)
        root = narrow(np.vstack([e[:, g], np.full(len(g), np.sqrt(median))]).T)
        P += inner(a[:, :, g] @ root, omega_a[:, :, g] @ root) / (m + 1)
    return P


def at_least_placebo(V: Array, P: Array, few: Array) -> Array:
    """V, with each of the `few` coefficients' variances raised to the placebos' if it is less.

    V's correlations are noise there, so those come from P. The other coefficients keep their block
    of V: each of the few is written as its regression Γ on them under P, plus a remainder.
    """
    among_few, among_rest = np.ix_(few, few), np.ix_(~few, ~few)
    across = np.ix_(few, ~few)
    gamma = P[across] @ _inverse(P[among_rest])
    joined = V.copy()
    joined[across] = gamma @ V[among_rest]
    joined.T[across] = joined[across]
    joined[among_few] = P[among_few] + gamma @ (V - P)[among_rest] @ gamma.T

    variances = np.where(few, np.fmax(np.diag(V), np.diag(P)), np.diag(V))
    scale = np.sqrt(variances / np.diag(joined))
    return joined * np.outer(scale, scale)
