"""The covariance "panel-robust" ("The formulas" in the manual).

CR3 takes the entities' weights as known, and the entities as independent. This allows for both.
With a bar for the fit with W = I, whose residuals give the variances v_i in the weight,

    δ_i = H⁻¹ (I - G_i B)⁻¹ g_i / √(1 - h_i)          for each of the two fits
    D   = H⁻¹ Σ_i 2 g_i ḡ_i' / ((2h + m_i) v_i)        how β moves with the first fit (Windmeijer)
    V   = Σ_i (δ_i + D δ̄_i)(δ_i + D δ̄_i)'
    Var_kl = √(ρ_k ρ_l) V_kl

Under the dynamic correction the scores are taken net of their means, and it widens Var last.
"""

from __future__ import annotations

import numpy as np

from wpcpanel._inference.clusters import with_design_effect
from wpcpanel._solvers.records import Array
from wpcpanel._wpc.kernels.leverage import deletions
from wpcpanel._wpc.kernels.recipe import WPCEstimate


def panel_robust(fit: WPCEstimate, clusters: Array | None = None) -> Array:
    """Var, d x d. It is NaN for a coefficient that one cluster identifies alone."""
    if not len(fit.params):
        return np.zeros((0, 0))
    final = deletions(fit, clusters, power=0.5)
    delta = final.delta
    if fit.recipe.method.estimated:
        first = deletions(fit.unweighted, clusters, power=0.5)
        along_X = fit.recipe.along_regressors(fit.unweighted)
        g_bar = first.g if along_X is fit.unweighted else deletions(along_X, clusters, power=0.5).g
        D = 2 * (final.H_inverse_g.T * fit.recipe.variance_slopes(fit)) @ g_bar
        delta = delta + first.delta @ D.T
    V = final.covariance(delta)
    eta = fit.independent_contributions()
    correction = fit.recipe.correction
    if correction is None or final.bias is None:
        return with_design_effect(V, eta, clusters)

    # A mean that the entities share within a period would pass for correlation between them.
    eta = eta - final.bias
    eta -= eta.sum(axis=(1, 2), keepdims=True) * fit.panel.observed / fit.panel.nobs
    V = with_design_effect(V, eta, clusters)
    problem, _ = fit.at_minimum()
    return correction.widen(V, problem, fit.final, fit.recipe.solver)
