"""Moderated variances: each entity's own, pulled toward those of the rest (Smyth 2004).

    v_i = (2h s₀² + m_i s_i²) / (2h + m_i)

s_i² is the sum of squares of entity i's innovations, over its m_i degrees of freedom. The prior
counts as 2h further periods with the variance s₀².
"""

from __future__ import annotations

import numpy as np

from wpcpanel._solvers.records import Array

# Variances whose logarithms spread by less than this, beyond chance, are taken to be equal.
_EQUAL = 1e-6


def _prior(s2: Array, m: Array) -> tuple[float, float]:
    """Give h and s₀². Where the variances differ by no more than chance, h is infinite.

    With the digamma function ψ and e_i = log s_i² - ψ(m_i/2) + log(m_i/2), h solves
    ψ'(h) = var(e) - mean ψ'(m_i/2), and log s₀² = mean(e) + ψ(h) - log h.
    """
    from scipy.optimize import brentq
    from scipy.special import digamma, zeta

    if not s2.any():
        return np.inf, 1.0
    # An entity that is fitted exactly would otherwise decide the prior alone.
    e = np.log(np.maximum(s2, 1e-8 * np.median(s2[s2 > 0]))) - digamma(m / 2) + np.log(m / 2)
    excess = np.var(e, ddof=1) - np.mean(zeta(2, m / 2))  # ψ'(x) is ζ(2, x)
    if excess <= _EQUAL:
        return np.inf, float(np.average(s2, weights=m))
    h = np.exp(brentq(lambda log_h: zeta(2, np.exp(log_h)) - excess, -20, 20, xtol=1e-14))
    return h, np.exp(e.mean() + digamma(h) - np.log(h))


def own_shares(innovations: Array, m: Array) -> Array:
    """∂v_i / ∂(m_i s_i²) = 1 / (2h + m_i), from the T x N innovations."""
    h, _ = _prior(np.sum(innovations**2, axis=0) / m, m)
    return 1 / (2 * h + m)


def moderated_variances(innovations: Array, m: Array) -> Array:
    """v_i, from the T x N innovations."""
    s2 = np.sum(innovations**2, axis=0) / m
    h, s2_prior = _prior(s2, m)
    own = m / (2 * h + m)
    return own * s2 + (1 - own) * s2_prior
