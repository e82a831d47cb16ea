"""The debiased estimator of Armstrong, Weidner and Zeleneev ("Weak factors" in the manual).

Y and X_k are T x N, whitened and net of the additive effects. R bounds the number of factors, [·]_R
is the best approximation of rank R, and A_k are the weights of `debiasing`.

    β_pre,k = ⟨A_k, Y - [Y - X·β_LS]_R⟩        β_k = ⟨A_k, Y - [Y - X·β_pre]_R⟩
    U = Y - X·β_pre - [Y - X·β_pre]_R          se_k² = Σ_it (A_k,it U_it)²

Each factor that is weak can bias β_k by at most 2 s_1(U) s_1(A_k).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.components import leading
from wpcpanel._solvers.effects import orthonormal, project_off, trend_terms
from wpcpanel._solvers.incomplete.metric import period_metric
from wpcpanel._solvers.records import Array, net_of_regressors
from wpcpanel._weak_factors.kernels.debiasing import debiasing_weights
from wpcpanel._wpc.kernels.recipe import WPCEstimate


@dataclass(frozen=True)
class Debiased:
    """By regressor: β_k, se_k, the most bias from one weak factor, and max A_k,it² / ‖A_k‖²."""

    params: Array
    bse: Array
    bias_per_factor: Array
    largest_share: Array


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
    weights, params = debiasing_weights(stack[1:], fit.r), fit.params
    for _ in ("preliminary", "final"):
        # The constraints on A_k make ⟨A_k, Y - [Y - X·β]_R⟩ equal to β_k + ⟨A_k, remainder⟩.
        resid = _remainder(net_of_regressors(stack, params), fit.r)
        params = params + np.tensordot(weights, resid, 2)
    scores, squares = weights * resid, weights**2
    scores = scores.sum(axis=1, keepdims=True) if cluster else scores
    return Debiased(
        params,
        np.sqrt(np.sum(scores**2, axis=(1, 2))),
        2 * _norm(resid) * np.array([_norm(weight) for weight in weights]),
        squares.max(axis=(1, 2)) / squares.sum(axis=(1, 2)),
    )
