"""The best linear predictor of the untreated outcome, under factors and persistent errors.

    y_i = α + X_iβ + μ_i·1 + z_i,      Var(z_i) = Ω / w_i,      μ_i unrestricted.

Ω is fitted by the EM algorithm, with the treated and missing cells as the unknowns.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wpcpanel._estimators.imputation import gls
from wpcpanel._estimators.imputation.persistence import Candidates
from wpcpanel._estimators.imputation.predictor import Patterns, Predictor
from wpcpanel._estimators.imputation.records import Imputation, Study
from wpcpanel._solvers.records import Array

MOST_FACTORS = 4
MOST_ROUNDS = 200
# The rounds end when no prediction moves by this share of the two-way residuals' spread.
_SETTLED = 1e-5
# κ. The last step takes the loadings to vary this much more than they do in the sample, so that
# those of the treated are shrunk less toward those of the controls.
INFLATION = 10.0


def mostly_constant(study: Study) -> bool:
    """Whether over half of the untreated outcomes share one value."""
    outcomes = study.values[0][study.untreated]
    return bool(np.mean(outcomes == np.median(outcomes)) > 0.5)


def entity_weights(resid: Array, study: Study) -> Array:
    """w_i ∝ 1 / (v_i + median(v) / 10), with v_i the mean squared change of i's residuals.

    On a mostly constant outcome v_i follows the outcome's level, so that all weigh the same there.
    """
    pairs = study.untreated[1:] & study.untreated[:-1]
    counts = pairs.sum(axis=0)
    v = np.sum(np.diff(resid, axis=0) ** 2 * pairs, axis=0) / np.maximum(counts, 1)
    typical = np.median(v[counts > 0]) if counts.any() else 0.0
    if typical <= gls.ROUNDING * v.max() or mostly_constant(study):
        return np.ones(len(v))
    weights = 1 / (np.where(counts > 0, v, typical) + typical / 10)
    return weights / weights.mean()


def blp(
    study: Study,
    n_factors: int | None = None,
    weighted: bool = True,
    advance: Callable[[], object] = lambda: None,
) -> Imputation:
    """Fit the predictor. `n_factors` None leaves r to BIC; w is 1 unless `weighted`."""
    known, (t, n) = study.untreated, study.untreated.shape
    patterns, constant = Patterns(known), np.ones((t, 1))
    stack = gls.within(study.values, patterns)

    # Start from the two-way regression. If that is exact, nothing is left to model.
    predictor = gls.two_way_predictor(patterns)
    params, z = gls.regress(stack, predictor, np.ones(n), constant)
    resid = z * known
    spread = resid[known].std()
    if spread <= gls.ROUNDING * np.abs(study.values[0][known]).max():
        return Imputation(
            params, z, z - resid, predictor.precision, constant, np.ones(n), 0, True, 0
        )
    w = entity_weights(resid, study) if weighted else np.ones(n)
    moments = (resid * w) @ resid.T / n

    most = min(MOST_FACTORS, (min(n, t) - 1) // 3)
    counts = np.arange(most + 1) if n_factors is None else np.array([n_factors])
    candidates, gaps = Candidates(study.positions), z - resid
    rounds, settled = 0, False
    while not settled and rounds < MOST_ROUNDS:
        covariance = candidates.best(moments, n, counts)
        predictor = Predictor(patterns, covariance.precision())
        params, z = gls.regress(stack, predictor, w, constant)
        completed = predictor.complete(z)
        moments = ((completed * w) @ completed.T + predictor.total(np.ones(n))) / n  # S
        gaps, before = z - completed, gaps
        # The first round can repeat the two-way fit before the covariance has had its say.
        rounds, settled = rounds + 1, rounds > 0 and np.abs(gaps - before).max() < _SETTLED * spread
        advance()

    predictor = Predictor(patterns, covariance.precision(INFLATION))
    params, z = gls.regress(stack, predictor, w, constant)
    gaps, r = z - predictor.complete(z), len(covariance.values)
    return Imputation(
        params, z, gaps, predictor.precision, constant, w, r, bool(settled), rounds, covariance.pair
    )
