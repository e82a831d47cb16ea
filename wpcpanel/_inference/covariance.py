"""Covariances of β by formula. No small-sample factor is applied here."""

from __future__ import annotations

import numpy as np

from wpcpanel._estimators.lags import lag_pairs
from wpcpanel._estimators.wpc import Estimate
from wpcpanel._solvers.linalg import flat, inner, narrow
from wpcpanel._solvers.records import Array


def _sandwich(fit: Estimate, meat: Array) -> Array:
    cov = fit.design.lift @ meat @ fit.design.lift.T
    return (cov + cov.T) / 2


def _times_covariance(fit: Estimate) -> Array:
    """Σ̃ A."""
    scores = fit.design.scores
    return (scores.reshape(-1, scores.shape[2]) @ fit.errors.covariance().matrix()).reshape(
        scores.shape
    )


def _cell_scores(fit: Estimate) -> Array:
    return fit.design.scores * fit.panel.weighted(fit.final.parts.resid)


def unadjusted(fit: Estimate) -> Array:
    """B · objective / nobs."""
    return fit.design.bread * fit.final.solution.objective / fit.panel.nobs


def sparse(fit: Estimate) -> Array:
    """B [tr(A_k' Σ̃ A_l)] B, which is B itself when W is the inverse of Σ̃."""
    if fit.recipe.method == "ewpc":
        return fit.design.bread
    return _sandwich(fit, inner(fit.design.scores, _times_covariance(fit)))


def diagonal(fit: Estimate) -> Array:
    """The same with diag(Σ̃)."""
    return _sandwich(fit, inner(fit.design.scores * np.sqrt(fit.errors.variances)))


def separable(fit: Estimate) -> Array:
    """B [tr(A_k' Σ̃ A_l Ω̂)] B, with Ω̂ the correlation over time of the standardised residuals."""
    right, unit = _times_covariance(fit), fit.errors.sample.standardized()
    t, n = unit.cells.shape
    root = unit.cells
    if unit.observed is not None:
        # Each pair of periods is averaged over the entities that it shares.
        shared = np.maximum(unit.observed @ unit.observed.T, 1)
        values, vectors = np.linalg.eigh(root @ root.T / shared)
        root = vectors * np.sqrt(np.maximum(values, 0))
    elif n > t:
        root = narrow(root)
    trace = t * fit.share_of_periods_left
    meat = inner(root.T @ fit.design.scores, root.T @ right)
    return _sandwich(fit, meat * trace / np.vdot(root, root))


def robust(fit: Estimate) -> Array:
    """White's: every cell is a cluster."""
    return _sandwich(fit, inner(_cell_scores(fit)))


def cluster(fit: Estimate, groups: list[Array]) -> Array:
    """Clustered by one T x N array of codes, or by two (Cameron, Gelbach and Miller 2011)."""
    scores = flat(_cell_scores(fit))

    def meat(codes: Array) -> Array:
        return inner(np.array([np.bincount(codes.ravel(), row) for row in scores], ndmin=2))

    total = sum(meat(codes) for codes in groups)
    if len(groups) == 2:
        both = groups[0].astype(np.int64) * (groups[1].max() + 1) + groups[1]
        total -= meat(np.unique(both, return_inverse=True)[1])
    return _sandwich(fit, np.asarray(total)[: len(scores), : len(scores)])


def driscoll_kraay(fit: Estimate, maxlags: int) -> Array:
    """Newey and West's, with Bartlett weights, on the scores summed by period."""
    sums = _cell_scores(fit).sum(axis=2)
    meat = sums @ sums.T
    for lag, earlier, later in lag_pairs(fit.panel.positions, maxlags):
        cross = sums[:, earlier] @ sums[:, later].T
        meat += (1 - lag / (maxlags + 1)) * (cross + cross.T)
    return _sandwich(fit, meat)


def repair(cov: Array, metric: Array) -> Array | None:
    """`cov` with negative variances raised to zero, or None if it has none.

    Directions are taken relative to `metric`, so that the result doesn't depend on the units.
    """
    root = np.linalg.cholesky(metric)
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, cov).T))
    if not len(values) or values[0] >= -1e-10 * abs(values[-1]):
        return None
    half = root @ (vectors * np.sqrt(np.maximum(values, 0)))
    return half @ half.T
