"""The paper's covariances of β, which rest on Σ̃ (its section 5.4).

Each is B S B, in the notation of `_inference.sandwiches`. Under a weight over time, Σ̃ is that of
the filtered data.
"""

from __future__ import annotations

import numpy as np

from wpcpanel._solvers.linalg import inner
from wpcpanel._solvers.records import Array
from wpcpanel._wpc.kernels.recipe import WPCEstimate


def _times_error_covariance(fit: WPCEstimate) -> Array:
    """Σ̃ A_k, d x T x N."""
    return fit.errors.covariance().times(fit.influence) * fit.errors.residual_share


def unadjusted(fit: WPCEstimate) -> Array:
    """S = B⁻¹ · objective / nobs: the errors' covariance is a multiple of W⁻¹."""
    solution = fit.final.solution
    return fit.bread * (solution.objective - solution.penalty) / fit.panel.nobs


def sparse(fit: WPCEstimate) -> Array:
    """S_kl = tr(A_k' Σ̃ A_l), which is B⁻¹ when W is the inverse of Σ̃."""
    if fit.recipe.method.efficient:
        return fit.bread * fit.errors.residual_share
    return inner(fit.influence, _times_error_covariance(fit))


def diagonal(fit: WPCEstimate) -> Array:
    """S_kl = tr(A_k' diag(Σ̃) A_l)."""
    return inner(fit.influence * np.sqrt(fit.errors.variances)) * fit.errors.residual_share
