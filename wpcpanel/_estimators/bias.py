"""The analytic bias correction of Bai (2009) and Moon and Weidner (2017).

    β* = β + B (B1 + B2 + B3)
    B1_k = Σ_i Σ_{0 < s - t ≤ lags} [P_F]_ts e_it X_k,is         predetermined regressors
    B2_k = Σ_i (Σ_t e_it²) [M_Λ X_k K]_ii                        variances that differ by entity
    B3_k = tr(band(e'e, serial_lags) · M_F X_k' K')              and by period

X_k and the residuals e are whitened and N x T, and K is the pseudo-inverse of ΛF'. The code has one
regression for each entity and one for each period, which on a complete panel coincide.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._estimators.lags import lag_pairs
from wpcpanel._estimators.projections import entity_regressions, period_columns
from wpcpanel._estimators.step import Step
from wpcpanel._solvers.components import ComponentsProblem
from wpcpanel._solvers.effects import orthonormal, trend_terms
from wpcpanel._solvers.incomplete.layout import period_metric
from wpcpanel._solvers.problem import Problem, set_up
from wpcpanel._solvers.records import Array, Panel, Parts, SolverOptions
from wpcpanel._solvers.weights import Weight


@dataclass(frozen=True)
class AnalyticCorrection:
    """Bandwidths: `lags` for predetermined regressors, `serial_lags` for correlated errors."""

    lags: int
    serial_lags: int

    def apply(self, problem: Problem, step: Step, options: SolverOptions) -> Step:
        """The corrected β, with the factors and residuals that go with it."""
        assert not isinstance(problem, ComponentsProblem)
        panel, weight, r = problem.panel, problem.weight, step.parts.factors.shape[1]
        grids = problem.regressor_grids(step.parts)
        corrections = bias_sums(panel, weight, step.parts, *grids, self) @ step.bread
        params = step.params + corrections.sum(axis=0)
        rest = set_up(replace(panel, values=panel.net_outcome(params)[None]), weight)
        parts = rest.parts(rest.solve(r, replace(options, n_starts=1), [step.solution]), r)
        return replace(step, params=params, parts=parts, corrections=corrections)


def bias_sums(
    panel: Panel,
    weight: Weight,
    parts: Parts,
    exog: Array,
    explained: Array,
    lags: AnalyticCorrection,
) -> Array:
    """B1, B2 and B3, as a 3 x d array. `exog` and `explained` are a problem's `regressor_grids`."""
    (d, t, _), r = exog.shape, parts.factors.shape[1]
    a, b = panel.n_entity_terms, int(panel.time_effects)
    metric = period_metric(panel, weight)
    root = metric.root()
    resid, white_exog = root.apply(parts.resid), root.apply(exog)
    over_time, roots, inverses = entity_regressions(panel, parts.factors)
    # Row t of an entity's projection is hat[t] · weighted_columns[s], over s.
    weighted_columns = roots[:, :, None] * over_time
    hat = weighted_columns @ inverses

    predetermined = np.zeros(d)
    for _, earlier, later in lag_pairs(panel.positions, lags.lags):
        projection = np.sum(hat[:, earlier] * weighted_columns[:, later], axis=2).T
        predetermined += np.tensordot(white_exog[:, later], projection * resid[earlier], 2)
    if not r:
        return np.array([predetermined, np.zeros(d), np.zeros(d)])

    # X's coefficients on the factors (r x N) and on the loadings (T x r), each net of the other.
    columns, lengths = period_columns(panel, parts.loadings)
    weighted = weight.apply(columns.T).T
    regression = weighted @ np.linalg.pinv(columns.T @ weighted, hermitian=True)
    on_factors = parts.factors.T @ explained / t
    on_factors -= (on_factors @ regression) @ columns.T
    on_loadings = explained @ regression[:, b:] / lengths
    span = orthonormal(trend_terms(panel), parts.factors)
    on_loadings -= span @ (span.T @ on_loadings)

    squares = resid**2 if panel.cell_weights is not None else np.sum(resid**2, 0, keepdims=True)
    leverage = (np.linalg.pinv(metric.gram(columns), hermitian=True) @ root.times(columns))[:, b:]
    pulled = root.apply((leverage * squares[:, None] / lengths[:, None]).transpose(1, 0, 2))
    over_entities = np.tensordot(on_factors, pulled.sum(axis=1), 2)

    moved = hat[:, :, a:] * resid.T[:, :, None]
    window = moved.copy()
    for _, earlier, later in lag_pairs(panel.positions, lags.serial_lags):
        window[:, earlier] += moved[:, later]
        window[:, later] += moved[:, earlier]
    over_periods = np.tensordot(on_loadings, np.einsum("it,itr->tr", roots * resid.T, window), 2)
    return np.array([predetermined, over_entities, over_periods])
