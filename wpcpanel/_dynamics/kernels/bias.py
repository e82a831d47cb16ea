"""The analytic bias correction of Bai (2009) and Moon and Weidner (2017).

    β* = β + B (B1 + B2 + B3)
    B1_k = Σ_i Σ_{0 < s - t ≤ lags} [P_F]_ts e_it X_k,is         predetermined regressors
    B2_k = Σ_i (Σ_t e_it²) [M_Λ X_k K]_ii                        variances that differ by entity
    B3_k = tr(band(e'e, serial_lags) · M_F X_k' K')              and by period

X_k and the residuals e are whitened and N x T, and K is the pseudo-inverse of ΛF'. The code has one
regression for each entity and one for each period, which on a complete panel coincide.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from wpcpanel._inference.windows import lag_pairs
from wpcpanel._solvers.components import ComponentsProblem
from wpcpanel._solvers.effects import orthonormal, trend_terms
from wpcpanel._solvers.incomplete.metric import Metric, period_metric
from wpcpanel._solvers.problem import EquationProblem, Problem, set_up
from wpcpanel._solvers.records import Array, Panel, Parts, Solution, SolverOptions
from wpcpanel._solvers.sparse_root import SparseRoot
from wpcpanel._solvers.weights import FullWeight, Weight
from wpcpanel._wpc.kernels.projections import entity_regressions, period_columns
from wpcpanel._wpc.kernels.step import Correction, Step

Root = Metric | SparseRoot
# In standard errors. A larger correction is past the reach of the expansion that it comes from.
LARGEST_CORRECTION = 5


@dataclass(frozen=True)
class AnalyticCorrection(Correction):
    """Bandwidths: `lags` for predetermined regressors, `serial_lags` for correlated errors.

    `lagged_outcome` holds the positions of the regressors that are built from the outcome's past.
    Their bias can be many standard errors, and still be real.
    """

    lags: int
    serial_lags: int
    lagged_outcome: tuple[int, ...] = field(default=(), compare=False)

    name = "analytic"

    @property
    def label(self) -> str:
        """With its bandwidths."""
        return f"analytic (lags={self.lags}, serial_lags={self.serial_lags})"

    @property
    def lag_bias(self) -> str:
        """Part of it goes, with the term B1."""
        return "reduced" if self.lags else "left"

    def apply(
        self, problem: Problem, step: Step, options: SolverOptions, earlier: Step | None
    ) -> Step:
        """The corrected β, with the factors and residuals that go with it."""
        assert not isinstance(problem, ComponentsProblem | EquationProblem)
        panel = problem.panel
        weight = problem.weight
        parts = step.parts
        exog, explained = problem.regressor_grids(parts)
        root = period_root(panel, weight)
        e = root.apply(parts.resid)
        sums = [
            _predetermined_sum(panel, parts, e, root.apply(exog), self.lags),
            *variance_sums(panel, weight, root, parts, e, explained, self.serial_lags),
        ]
        corrections = np.array(sums) @ step.bread
        shift = corrections.sum(axis=0)
        errors = np.sqrt(np.diag(step.bread) * error_variance(problem, step))
        too_large = np.abs(shift) > LARGEST_CORRECTION * errors
        if np.delete(too_large, self.lagged_outcome).any() or (earlier and not earlier.solved):
            return replace(step, solved=False)
        params = step.params + shift
        r = parts.factors.shape[1]
        _, parts = fit_the_rest(panel, weight, params, r, options, step.solution)
        return replace(step, params=params, parts=parts, corrections=corrections)


def error_variance(problem: Problem, step: Step) -> float:
    """σ² of the whitened errors. Its floor keeps an exact fit's rounding from looking like data."""
    outcome = problem.weight.whiten(problem.panel.values[0])
    squares = max(step.solution.objective, 1e-16 * float(np.vdot(outcome, outcome)))
    return squares / problem.panel.nobs


def period_root(panel: Panel, weight: Weight) -> Root:
    """The symmetric root of each period's weight."""
    if panel.cell_weights is not None and isinstance(weight, FullWeight) and weight.nonzeros:
        # Seven digits leave β within a millionth of a standard error.
        return SparseRoot(weight, panel.cell_weights, accuracy=1e-7)
    return period_metric(panel, weight).root()


def fit_the_rest(
    panel: Panel, weight: Weight, params: Array, r: int, options: SolverOptions, start: Solution
) -> tuple[Solution, Parts]:
    """Least squares for the effects and r factors, with β held at `params`."""
    rest = set_up(replace(panel, values=panel.net_outcome(params)[None]), weight)
    options = replace(options, n_starts=1, missing_penalty=start.missing_penalty)
    solution = rest.solve(r, options, [start])
    return solution, rest.parts(solution, r)


def _predetermined_sum(panel: Panel, parts: Parts, e: Array, white_exog: Array, lags: int) -> Array:
    """B1, of length d."""
    over_time, roots, inverses = entity_regressions(panel, parts.factors)
    # Row t of an entity's projection is hat[t] · weighted_columns[s], over s.
    weighted_columns = roots[:, :, None] * over_time
    hat = weighted_columns @ inverses
    total = np.zeros(len(white_exog))
    for _, earlier, later in lag_pairs(panel.positions, lags):
        projection = np.sum(hat[:, earlier] * weighted_columns[:, later], axis=2).T
        total += np.tensordot(white_exog[:, later], projection * e[earlier], 2)
    return total


def variance_sums(
    panel: Panel,
    weight: Weight,
    root: Root,
    parts: Parts,
    e: Array,
    explained: Array,
    serial_lags: int,
) -> Array:
    """B2 and B3, as a 2 x d array.

    e is the residuals times `root`, and `explained` the second of a problem's `regressor_grids`.
    """
    d, t, _ = explained.shape
    a = panel.n_entity_terms
    b = panel.n_time_terms
    if not parts.factors.size:
        return np.zeros((2, d))

    # X's coefficients on the factors (r x N) and on the loadings (T x r), each net of the other.
    columns, lengths = period_columns(panel, parts.loadings)
    weighted = weight.apply(columns.T).T
    regression = weighted @ np.linalg.pinv(columns.T @ weighted, hermitian=True)
    on_factors = parts.factors.T @ explained / t
    on_factors -= (on_factors @ regression) @ columns.T
    on_loadings = explained @ regression[:, b:] / lengths
    span = orthonormal(trend_terms(panel), parts.factors)
    on_loadings -= span @ (span.T @ on_loadings)

    squares = e**2 if panel.cell_weights is not None else np.sum(e**2, 0, keepdims=True)
    white = root.times(columns)
    leverage = (np.linalg.pinv(white @ white.transpose(0, 2, 1), hermitian=True) @ white)[:, b:]
    pulled = root.apply((leverage * squares[:, None] / lengths[:, None]).transpose(1, 0, 2))
    over_entities = np.tensordot(on_factors, pulled.sum(axis=1), 2)

    over_time, roots, inverses = entity_regressions(panel, parts.factors)
    moved = (roots[:, :, None] * over_time @ inverses)[:, :, a:] * e.T[:, :, None]
    window = moved.copy()
    for _, earlier, later in lag_pairs(panel.positions, serial_lags):
        window[:, earlier] += moved[:, later]
        window[:, later] += moved[:, earlier]
    over_periods = np.tensordot(on_loadings, np.einsum("it,itr->tr", roots * e.T, window), 2)
    return np.array([over_entities, over_periods])
