"""Variances of the factors, the loadings and the common component, for any weight.

See the paper's section 4.5.
"""

from __future__ import annotations

import numpy as np

from wpcpanel._inference.windows import bartlett_sum
from wpcpanel._solvers.effects import orthonormal, trend_terms
from wpcpanel._solvers.incomplete.metric import period_metric
from wpcpanel._solvers.incomplete.observed_weight import ObservedWeight
from wpcpanel._solvers.linalg import blocks, flat
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._solvers.weights import FullWeight, Weight
from wpcpanel._wpc.kernels.projections import entity_regressions, period_columns
from wpcpanel._wpc.kernels.recipe import WPCEstimate


def period_regression(panel: Panel, weight: Weight, loadings: Array) -> tuple[Array, Array]:
    """Λ̃ = [G, Λ], with columns of length one, and (Λ̃'W_tΛ̃)⁻¹ Λ̃'W_t for each period or for all."""
    columns = period_columns(panel, loadings)[0]
    if panel.cell_weights is None:
        weighted = weight.apply(columns.T)[None]
    elif isinstance(weight, FullWeight):
        weighted = ObservedWeight(weight, panel.cell_weights).apply(columns.T[:, None])
        weighted = weighted.transpose(1, 0, 2)
    else:
        weighted = period_metric(panel, weight).times(columns)
    return columns, np.linalg.pinv(weighted @ columns, hermitian=True) @ weighted


def factor_regression(panel: Panel, weight: Weight, loadings: Array) -> Array:
    """(Λ'W_tΛ)⁻¹ Λ'W_t, net of any time effect: r x N for each period, or one for all."""
    regression = period_regression(panel, weight, loadings)[1]
    lengths = period_columns(panel, loadings)[1]
    return regression[:, panel.n_time_terms :] / lengths[:, None]


def factor_variances(fit: WPCEstimate, diagonal: bool) -> Array:
    """Var(f_t) = V⁻¹ Λ'WΣ̃WΛ V⁻¹ / N²: r x r for each period, or one for all.

    Under a weight over time Σ̃ is that of the innovations, and this is times [M_D Ω M_D]_tt.
    """
    rows = factor_regression(fit.panel, fit.weight, fit.final.parts.loadings)
    weights = fit.panel.cell_weights
    if weights is not None:
        rows = rows / np.sqrt(np.where(weights > 0, weights, 1))[:, None]
    right = rows * fit.errors.variances if diagonal else fit.errors.covariance().times(rows)
    variances = rows @ right.transpose(0, 2, 1)
    over_time = fit.weight.over_time
    if over_time:
        root = over_time.root(fit.panel.positions)
        terms = orthonormal(trend_terms(fit.panel))
        return variances * np.sum((root - terms @ (terms.T @ root)) ** 2, axis=1)[:, None, None]
    return variances


def _outer(left: Array, right: Array) -> Array:
    return flat(left[:, :, None] * right[:, None, :])


def loading_variances(fit: WPCEstimate, maxlags: int) -> Array:
    """Newey and West's Ψ_i / T, of each entity's coefficients on [D, F]: N x (a + r) x (a + r).

    Ψ_i = (1/T) Σ_ts max(0, 1 - |t - s| / (maxlags + 1)) û_it û_is h_t h_s', with h_t from [D, F].
    Under a weight over time it is the GLS variance v_i (H'Ω⁻¹H)⁻¹.
    """
    panel = fit.panel
    parts = fit.final.parts
    columns, _, inverses = entity_regressions(panel, parts.factors)
    t, n = panel.shape
    k = columns.shape[1]
    if fit.weight.over_time:
        white = fit.entity_columns(columns)
        inverses = np.linalg.pinv(white.transpose(0, 2, 1) @ white, hermitian=True)
        return fit.errors.variances[:, None, None] * inverses
    scores = parts.resid if panel.cell_weights is None else parts.resid * panel.cell_weights

    def products(earlier: Array, later: Array) -> Array:
        h_h = _outer(columns[earlier], columns[later])
        sums = np.empty((n, k * k))
        for part in blocks(n, t, 1 << 20):  # so that no T x N product is held at once
            sums[part] = (scores[earlier, part] * scores[later, part]).T @ h_h
        return sums.reshape(n, k, k)

    return inverses @ bartlett_sum(products, panel.positions, maxlags) @ inverses


def common_variances(
    fit: WPCEstimate, of_factors: Array, of_loadings: Array, with_mean: bool
) -> Array:
    """λ_i' Var(f_t) λ_i + f_t' Var(λ_i) f_t: T x N. `with_mean` counts D among the factors."""
    parts = fit.final.parts
    columns = entity_regressions(fit.panel, parts.factors)[0]
    first = 0 if with_mean else fit.panel.n_entity_terms
    total = _outer(columns[:, first:], columns[:, first:]) @ flat(of_loadings[:, first:, first:]).T
    total += flat(of_factors) @ _outer(parts.loadings, parts.loadings).T
    return np.maximum(total, 0, out=total)


def low_rank_precision(weight: Weight, loadings: Array) -> Array:
    """The inverse of ΛΛ' + W⁻¹, by Woodbury's identity."""
    weighted = weight.apply(loadings.T)
    core = np.linalg.cholesky(np.eye(len(weighted)) + weighted @ loadings)
    half = np.linalg.solve(core, weighted)
    precision = weight.matrix()
    precision -= half.T @ half
    return precision
