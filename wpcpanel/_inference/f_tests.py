"""A Wald statistic W of m restrictions as an F test, if the covariance comes from G clusters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wpcpanel._inference import tails
from wpcpanel._inference.clusters import by_cluster, effective_count
from wpcpanel._inference.estimate import Estimate
from wpcpanel._solvers.linalg import inner
from wpcpanel._solvers.records import Array

# At the effective number of clusters itself, 5% tests reject about 2%.
_ALLOWANCE = 1.2
# With so many effective clusters for each restriction, the plain count does little harm.
_AMPLE = 8


class FTest(NamedTuple):
    """A statistic F with its degrees of freedom."""

    statistic: float
    df_num: int
    df_denom: float

    @property
    def pvalue(self) -> float:
        """The upper tail of the F distribution."""
        return float(tails.f_tail(self.statistic, self.df_num, self.df_denom))


def from_clusters(W: float, m: int, G: float) -> FTest:
    """Hotelling's law: W (G - m) / (m (G - 1)) follows F(m, G - m).

    The covariance has rank G - 1 at most, so with more restrictions F is NaN.
    """
    F = W * (G - m) / (m * (G - 1)) if m < G else np.nan
    return FTest(F, m, G - m)


def clusters_that_count(fit: Estimate, clusters: Array | None, rows: Array) -> int:
    """The G of a test of Rβ, for these `rows` R. Without `clusters` each entity is one.

    Hotelling's law is for clusters of equal information. So G is at most 1.2 (Σ γ_g)² / Σ γ_g²,
    where γ_g = tr(V⁻¹ V_g) is cluster g's part in the variance V of Rβ under the fit's own weights.
    A test keeps all the clusters if they are ample, or if it has one restriction, as a t test has.
    """
    from scipy.linalg import orth

    G = fit.panel.shape[1] if clusters is None else int(clusters.max()) + 1
    # Only the span of R matters. It is found in units of the standard errors.
    units = np.linalg.norm(fit.influence, axis=(1, 2))
    scaled = np.nan_to_num(rows) * units
    scaled /= np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), np.finfo(float).tiny)
    span = orth(scaled.T).T / units
    if len(span) < 2:
        return G
    A = np.tensordot(span, fit.influence, 1)
    colored = fit.times_covariance(A)
    gamma = np.einsum("kti,kti->i", np.tensordot(np.linalg.pinv(inner(A, colored)), A, 1), colored)
    (effective,) = effective_count(by_cluster(gamma, clusters)[None])
    if effective >= _AMPLE * len(span):
        return G
    return min(G, round(_ALLOWANCE * effective))
