"""When a diagnostic undermines the reported intervals, and which option to name.

The cut-offs and the remedies rest on the coverage table of benchmarks/intervals.py.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from wpcpanel._data import PanelData
from wpcpanel._errors import InferenceWarning, listing, warn
from wpcpanel._estimators.wpc import Estimate
from wpcpanel._inference import covariance
from wpcpanel._report.table import percent
from wpcpanel.panel._cov_types import FEW_CLUSTERS

if TYPE_CHECKING:
    from wpcpanel.panel._diagnostics import Diagnostics
    from wpcpanel.panel._results import PanelIFEResults

_CRITICAL = 2.58
# Periods that an entity has left for estimating its weight, below which the noise in it shows.
_SHORT = 20
_SURVIVAL = 0.01
# In standard errors. A lagged outcome is exempt: its bias can be far larger, and still be real.
_LARGE_CORRECTION = 5


def _dependence(results: PanelIFEResults, checks: Diagnostics) -> Iterator[str]:
    serial, allows = checks.serial_correlation, results._cov
    over_time = abs(serial["z"]) > _CRITICAL
    # A dense weight has dealt with the correlation across entities already.
    unweighted = results.method in ("pc", "hwpc")
    across = (
        unweighted
        and (over_time or not allows.across_entities)
        and checks.cross_dependence["pvalue"] < 0.01
    )
    few = results.n_entities < FEW_CLUSTERS
    if over_time and results._data.lagged_outcome:
        yield (
            f"The residuals are correlated over time (z = {serial['z']:.1f}). Beside a lagged "
            "outcome that biases the estimates, which no cov_type mends: add further lags."
        )
    elif over_time and not allows.over_time:
        option = "'separable'" if across or few else "'cluster'"
        yield (
            f"The residuals are correlated over time (z = {serial['z']:.1f}), so these intervals "
            f"are likely too narrow. Use cov_type={option}."
        )
    elif across and not allows.across_entities:
        option = "'separable'" if over_time else "'sparse'"
        yield (
            "The residuals are correlated across entities, which these intervals ignore. "
            f"Use cov_type={option}."
        )


def _short_panel(results: PanelIFEResults) -> Iterator[str]:
    fit = results._fit
    clustering_holds = results.method == "ewpc" and results.n_entities >= FEW_CLUSTERS
    if results.method not in ("hwpc", "ewpc") or (
        clustering_holds and results.cov_type == "cluster"
    ):
        return
    left = fit.panel.observed.sum(axis=0) - fit.recipe.r - fit.panel.n_entity_terms
    # The harmonic mean, because the shortest entities get the noisiest weights.
    if (typical := 1 / np.mean(1 / left)) < _SHORT:
        option = "cov_type='cluster'" if clustering_holds else "method='pc'"
        yield (
            f"The panel is short: each entity's weight rests on about {typical:.0f} degrees of "
            f"freedom, so these intervals are likely too narrow. Use {option}."
        )


def _factors(results: PanelIFEResults, checks: Diagnostics) -> Iterator[str]:
    moves = checks.added_factors.abs().drop(index="Intercept", errors="ignore")
    if moves.size and (largest := moves.max().max()) > 2:
        r = moves.max().idxmax()
        yield (
            f"Factors may be weak or missed: with n_factors={r}, {moves[r].idxmax()} moves by "
            f"{largest:.1f} standard errors, so the estimates may be biased. Compare them across "
            "r with model.sensitivity()."
        )
    survival = checks.regressor_survival.drop("Intercept", errors="ignore")
    if len(thin := survival[survival < _SURVIVAL]):
        yield (
            f"The factors leave as little as {percent(thin.min())} of the variation of "
            f"{listing(thin.index)}, too little for reliable intervals. Compare the estimates "
            "across r with model.sensitivity()."
        )


def _lagged_outcome(results: PanelIFEResults) -> Iterator[str]:
    fit, lagged = results._fit, results._data.lagged_outcome
    if not lagged or not (fit.recipe.r or fit.panel.n_entity_terms):
        return
    if fit.recipe.bias_lags is None or not fit.recipe.bias_lags.lags:
        yield (
            f"{listing(lagged)} is a lagged outcome, which biases the estimates by about 1/T. "
            "Use bias_correction='analytic'."
        )
    else:
        yield (
            "With a lagged outcome the correction removes only part of the bias, so in a short "
            "panel the intervals still cover less than their level."
        )


def correction_notes(data: PanelData, fit: Estimate) -> list[str]:
    """Warn of a bias correction too large for the expansion that it comes from."""
    if fit.final.corrections is None:
        return []
    moves = [step.params - step.solution.params for step in (fit.final, fit.pilot)]
    sizes = np.abs(moves).max(axis=0)
    sizes /= np.maximum(np.sqrt(np.diag(covariance.unadjusted(fit))), np.finfo(float).tiny)
    sizes[[name in data.lagged_outcome for name in data.exog_names]] = 0
    if sizes.max() <= _LARGE_CORRECTION:
        return []
    text = (
        f"The bias correction moves {data.exog_names[sizes.argmax()]!r} by {sizes.max():,.0f} "
        "standard errors, too far for it to be trusted. The factors may nearly absorb that "
        "regressor: use additive effects in place of an intercept, or leave the correction out."
    )
    return [warn("large_correction", text, InferenceWarning)]


def advise(results: PanelIFEResults, checks: Diagnostics) -> list[str]:
    """A line for each finding. A fit without coefficients has no intervals to undermine."""
    if not results.model.exog_names:
        return []
    dependence = list(_dependence(results, checks))
    # One remedy at a time: the first often settles the second.
    short = [] if dependence else _short_panel(results)
    factors = _factors(results, checks) if results.converged else []
    return [*dependence, *short, *factors, *_lagged_outcome(results)]
