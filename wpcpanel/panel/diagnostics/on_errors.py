"""Of errors that contradict the covariance which the user chose. The default allows for them."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from wpcpanel._dynamics import on_dynamics
from wpcpanel._errors import Note
from wpcpanel._inference.clusters import design_effect
from wpcpanel._results.fitted import Covariance, Fitted
from wpcpanel._results.on_clusters import narrow_note
from wpcpanel._wpc import defaults
from wpcpanel._wpc.defaults import CRITICAL

# A design effect that chance rarely gives.
_SHARED = 2
_CONSTANT_VARIANCE = ("sparse", "diagonal", "unadjusted")


def _allows_for_persistence(fitted: Fitted, cov: Covariance) -> bool:
    """On real panels the formulas that take the paper's estimated weight as known don't."""
    recipe = fitted.estimate.recipe
    noisy_weight = recipe.method.estimated and not recipe.filters
    return cov.over_time and not (noisy_weight and cov.name in ("cluster", "cr3"))


def _shares_correlation(fitted: Fitted) -> bool:
    """Whether a slope's regressor is correlated across the same entities as the errors."""
    rho = design_effect(fitted.estimate.unweighted.contributions(), fitted.clusters)
    named = dict(zip(fitted.data.exog_names, rho, strict=True))
    return any(named[name] > _SHARED for name in fitted.slopes)


def _ignored(fitted: Fitted, cov: Covariance, z: float, cross_pvalue: Callable[[], float]) -> str:
    """What the covariance overlooks in these errors, if anything. `z` tests their persistence."""
    fit = fitted.estimate
    persistent = abs(z) > CRITICAL
    if persistent and not fitted.data.lagged_outcome and not _allows_for_persistence(fitted, cov):
        return "the errors are correlated over time"
    takes_weight_as_known = fit.recipe.method.estimated and not cov.over_time and cov.draws is None
    if takes_weight_as_known and defaults.few_periods(fit):
        return "the weight rests on few periods"
    if cov.name in _CONSTANT_VARIANCE and defaults.variance_changes(fit):
        return "the errors are larger in the cells that count most"
    if cov.across_entities:
        return ""
    if fit.recipe.filters:
        shared = cov.name in ("cr3", "cluster") and _shares_correlation(fitted)
    else:
        # A dense weight or clusters deal with it already, and the test needs independent periods.
        testable = not (persistent or fit.recipe.method.dense or fitted.clusters is not None)
        shared = testable and cross_pvalue() < 0.01
    return "the errors are correlated across entities" if shared else ""


def on_covariance(
    fitted: Fitted, cov: Covariance, z: float, cross_pvalue: Callable[[], float]
) -> Iterator[Note]:
    """Of intervals that are too narrow. The test across entities is made only if it is needed."""
    recipe = fitted.estimate.recipe
    ignored = _ignored(fitted, cov, z, cross_pvalue)
    if ignored:
        yield narrow_note([ignored])
    elif recipe.filters and recipe.method.efficient and _shares_correlation(fitted):
        # EWPC fits its weight to those same correlations, so its residuals hide them.
        text = (
            "A regressor and the errors are correlated across the same entities, so EWPC's "
            "intervals may be too narrow. Leave method and the threshold's options out."
        )
        yield Note("unsafe_weight", text)


def on_persistence_beside_lag(fitted: Fitted, z: float) -> Iterator[Note]:
    """Of errors that persist beside a lagged outcome, which biases the estimates themselves."""
    if fitted.data.lagged_outcome and abs(z) > CRITICAL:
        finding = f"The errors are correlated over time (z = {z:.1f})"
        yield on_dynamics.on_persistence(fitted, finding)
