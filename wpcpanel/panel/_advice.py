"""When a diagnostic undermines the reported intervals, and which option to name.

The remedies are those that hold in benchmarks/placebo.py and benchmarks/intervals.py.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from wpcpanel._errors import Note, listing
from wpcpanel._estimators.methods import VERY_SHORT, periods_to_spare
from wpcpanel._fitting.fitting import Fitted
from wpcpanel._report.table import percent
from wpcpanel._results.covariances.base import Covariance, by_entity_remedy
from wpcpanel.panel import _corrections

CRITICAL = 2.58
# Periods that an entity has left for estimating its weight, below which the noise in it shows.
# With ar_order the variances are moderated, which halves that.
_SHORT, _SHORT_MODERATED = 20, 10
_SURVIVAL = 0.01


def _holds_over_time(fitted: Fitted, cov: Covariance) -> bool:
    """Whether a covariance that allows for persistence does so on real panels.

    "separable" doesn't. Nor do the formulas that take the paper's estimated weight as known.
    """
    recipe = fitted.estimate.recipe
    noisy_weight = recipe.method.estimated and not recipe.ar_order
    fails = ("separable", "cluster", "cr3") if noisy_weight else ("separable",)
    return cov.over_time and cov.name not in fails


def on_persistence(fitted: Fitted, cov: Covariance, z: float) -> Iterator[Note]:
    """Of errors that are correlated over time, whose test gave `z`."""
    if not abs(z) > CRITICAL:
        return
    finding = f"The residuals are correlated over time (z = {z:.1f})"
    if fitted.data.lagged_outcome:
        yield _corrections.on_persistence(fitted, finding)
    elif not _holds_over_time(fitted, cov):
        usual = "Use fit(ar_order=2), or to keep this estimate, cov_type='jackknife'."
        remedy = by_entity_remedy(
            fitted, "Use cov_type='cr3'." if fitted.estimate.recipe.ar_order else usual
        )
        verdict = "may still be" if cov.over_time else "are likely"
        text = f"{finding}, so these intervals {verdict} too narrow. {remedy}"
        yield Note("serial_correlation", text)


def on_cross_dependence(pvalue: float) -> Iterator[Note]:
    """Of errors that are correlated across entities, where the intervals ignore that."""
    if pvalue < 0.01:
        yield Note(
            "cross_dependence",
            "The residuals are correlated across entities, which these intervals ignore. "
            "Use cov_type='sparse'.",
        )


def on_short_panel(fitted: Fitted, cov: Covariance) -> Iterator[Note]:
    """Of weights that rest on few periods. A very short panel has had its warning."""
    fit = fitted.estimate
    if not fit.recipe.method.estimated or cov.name == "jackknife":
        return
    left = periods_to_spare(fit.panel, fit.r)
    if fit.recipe.ar_order:
        short, usual = left < _SHORT_MODERATED, "Use method='pc', which is less precise."
    else:
        short, usual = VERY_SHORT <= left < _SHORT, "Use cov_type='jackknife'."
    if short:
        yield Note(
            "short_panel",
            f"The panel is short: each entity's weight rests on about {left:.0f} degrees of "
            f"freedom, so these intervals are likely too narrow. {by_entity_remedy(fitted, usual)}",
        )


def on_survival(survival: pd.Series) -> Iterator[Note]:
    """Of regressors that the factors nearly absorb."""
    if len(thin := survival[survival < _SURVIVAL]):
        yield Note(
            "little_variation",
            f"The factors leave as little as {percent(thin.min())} of the variation of "
            f"{listing(thin.index)}, too little for reliable intervals. Compare the estimates "
            "across r with model.sensitivity().",
        )
