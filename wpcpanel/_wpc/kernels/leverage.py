"""How much each entity counts in an estimate: the CR3 covariance, and the effective clusters.

See "The formulas" in the manual. P = W ⊗ Ω⁻¹ is the precision of the observed cells.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._inference.clusters import by_cluster
from wpcpanel._solvers.records import Array
from wpcpanel._wpc.kernels.factor_errors import period_regression
from wpcpanel._wpc.kernels.recipe import WPCEstimate

MOST_LEVERAGE = 0.9
# An entity that leaves the others less than this share of a direction identifies it alone.
_ALONE = 1e-8


def entity_leverage(fit: WPCEstimate) -> Array:
    """h_i = [Λ̃ (Λ̃'WΛ̃)⁻¹ Λ̃'W]_ii with Λ̃ = [G, Λ], averaged over the entity's periods."""
    columns, regression = period_regression(fit.panel, fit.weight, fit.final.parts.loadings)
    by_period = np.einsum("ik,tki->ti", columns, regression)
    observed = fit.panel.observed
    return np.minimum(np.sum(by_period * observed, axis=0) / observed.sum(axis=0), MOST_LEVERAGE)


@dataclass(frozen=True)
class Deletions:
    """δ by cluster, g and H⁻¹g by entity, and the coefficients that a cluster identifies alone.

    Under the dynamic correction, `bias` (d x T x N) is the mean of each cell's part in the error of
    β. It is taken out of δ and H⁻¹g, but not of g.
    """

    delta: Array
    g: Array
    H_inverse_g: Array
    alone: Array
    bias: Array | None

    def covariance(self, delta: Array) -> Array:
        """Σ δ δ', with NaN in the rows and columns of what one cluster identifies alone."""
        delta = np.where(self.alone, np.nan, delta)
        return delta.T @ delta


def deletions(fit: WPCEstimate, clusters: Array | None, power: float) -> Deletions:
    """Approximate the change in β if a cluster is left out. Its g and G are its entities' sums.

    δ_i = H⁻¹ (I - G_i B)⁻¹ g_i / (1 - h_i)^power
    g_ik = Σ_t (P J_k)_it û_it        (G_i)_kl = Σ_t (P Z_k)_it Z_l,it        B = (Σ_i G_i)⁻¹

    Under the dynamic correction g_i is taken net of its mean, and H is -∂m/∂β'.
    """
    basis, terms = fit.linearize()
    g = np.einsum("kti,ti->ik", terms.responses, terms.resid)
    G = terms.weighted.transpose(2, 0, 1) @ terms.projected.transpose(2, 1, 0)
    correction = fit.recipe.correction
    inverse_jacobian = fit.final.inverse_jacobian
    centred = g
    bias = None
    if correction and inverse_jacobian is not None:
        means = correction.score_means(fit.panel, fit.weight, fit.final)
        centred = g - means.sum(axis=1).T @ basis.mix
        centred -= centred.mean(axis=0)  # what B2 and B3 leave
        bias = np.tensordot(inverse_jacobian, means, 1)
    inflated = by_cluster(centred / (1 - entity_leverage(fit))[:, None] ** power, clusters)

    # In coordinates where B = I, the test for a singular I - G_i B is free of the units.
    values, vectors = np.linalg.eigh(G.sum(axis=0))
    unit = vectors / np.sqrt(np.maximum(values, 1e-20))
    left, shares, right = np.linalg.svd(np.eye(len(unit)) - unit.T @ by_cluster(G, clusters) @ unit)
    singular = shares < _ALONE
    rotated = np.einsum("ikl,ik->il", left, inflated @ unit) / np.where(singular, np.inf, shares)
    corrected = np.einsum("ilk,il->ik", right, rotated)

    to_params = basis.mix @ unit
    if inverse_jacobian is None:
        H_inverse = to_params @ np.linalg.pinv(unit.T @ terms.hessian @ unit)
    else:
        H_inverse = inverse_jacobian @ basis.root.T @ np.linalg.inv(unit.T)
    exposure = np.abs(right[singular] @ to_params.T) / np.linalg.norm(to_params, axis=1)
    return Deletions(
        delta=corrected @ H_inverse.T,
        g=g @ basis.root,
        H_inverse_g=centred @ unit @ H_inverse.T,
        alone=(exposure > 1e-6).any(axis=0),
        bias=bias,
    )


def cr3(fit: WPCEstimate, clusters: Array | None = None) -> Array:
    """Σ_i δ_i δ_i', d x d."""
    if not len(fit.params):
        return np.zeros((0, 0))
    found = deletions(fit, clusters, power=1)
    return found.covariance(found.delta)
