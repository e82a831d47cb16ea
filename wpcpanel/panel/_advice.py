"""When a diagnostic undermines the reported intervals, and which option to name.

The cut-offs and the remedies rest on the coverage table of benchmarks/intervals.py.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wpcpanel._errors import Note, listing
from wpcpanel._fitting.fitting import Fitted
from wpcpanel._report.table import percent
from wpcpanel._results.covariances.base import FEW_CLUSTERS, Covariance

CRITICAL = 2.58
# Periods that an entity has left for estimating its weight, below which the noise in it shows.
_SHORT = 20
_SURVIVAL = 0.01


def on_dependence(fitted: Fitted, cov: Covariance, z: float, across: bool) -> Iterator[Note]:
    """Of errors correlated over time, whose test gave `z`, or `across` entities."""
    over_time, few = abs(z) > CRITICAL, len(fitted.entities) < FEW_CLUSTERS
    if over_time and fitted.data.lagged_outcome:
        yield Note(
            "serial_beside_lag",
            f"The residuals are correlated over time (z = {z:.1f}). Beside a lagged "
            "outcome that biases the estimates, which no cov_type mends: add further lags.",
        )
    elif over_time and not cov.over_time:
        option = "'separable'" if across or few else "'cluster'"
        yield Note(
            "serial_correlation",
            f"The residuals are correlated over time (z = {z:.1f}), so these intervals "
            f"are likely too narrow. Use cov_type={option}.",
        )
    elif across and not cov.across_entities:
        yield Note(
            "cross_dependence",
            "The residuals are correlated across entities, which these intervals ignore. "
            f"Use cov_type={'separable' if over_time else 'sparse'!r}.",
        )


def on_short_panel(fitted: Fitted, cov: Covariance) -> Iterator[Note]:
    """Of weights that rest on few periods."""
    fit, method = fitted.estimate, fitted.estimate.recipe.method
    clustering_holds = method.efficient and len(fitted.entities) >= FEW_CLUSTERS
    if not method.estimated or (clustering_holds and cov.name == "cluster"):
        return
    left = fit.panel.observed.sum(axis=0) - fit.r - fit.panel.n_entity_terms
    # The harmonic mean, because the shortest entities get the noisiest weights.
    if (typical := 1 / np.mean(1 / left)) < _SHORT:
        option = "cov_type='cluster'" if clustering_holds else "method='pc'"
        yield Note(
            "short_panel",
            f"The panel is short: each entity's weight rests on about {typical:.0f} degrees of "
            f"freedom, so these intervals are likely too narrow. Use {option}.",
        )


def on_factors(moves: pd.DataFrame, survival: pd.Series) -> Iterator[Note]:
    """Of estimates that move with more factors, and of regressors that the factors absorb."""
    moves = moves.abs().drop(index="Intercept", errors="ignore")
    if moves.size and (largest := moves.max().max()) > 2:
        r = moves.max().idxmax()
        yield Note(
            "weak_factors",
            f"Factors may be weak or missed: with n_factors={r}, {moves[r].idxmax()} moves by "
            f"{largest:.1f} standard errors, so the estimates may be biased. Compare them across "
            "r with model.sensitivity().",
        )
    survival = survival.drop("Intercept", errors="ignore")
    if len(thin := survival[survival < _SURVIVAL]):
        yield Note(
            "little_variation",
            f"The factors leave as little as {percent(thin.min())} of the variation of "
            f"{listing(thin.index)}, too little for reliable intervals. Compare the estimates "
            "across r with model.sensitivity().",
        )
