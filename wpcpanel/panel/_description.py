"""The sentences of `PanelIFEResults.description`."""

from __future__ import annotations

from collections.abc import Iterator

from wpcpanel._results import description
from wpcpanel._results.description import counted, in_words
from wpcpanel._results.fitted import Covariance, Fitted
from wpcpanel._wpc.kernels.criteria import CRITERIA, MAXIMISED
from wpcpanel._wpc.kernels.recipe import WPCEstimate

_WEIGHTED = "the weighted principal components of Bai and Liao (2013)"
_ESTIMATORS = {
    "pc": "the principal components of Bai (2009)",
    "hwpc": f"{_WEIGHTED}, with each entity weighted by the inverse of its error variance",
    "ewpc": f"{_WEIGHTED}, with the inverse of a thresholded error covariance as the weight",
    "user": f"{_WEIGHTED}, with a given weight matrix",
}
_CORRECTIONS = {
    "analytic": (
        "The estimates have the bias correction of Bai (2009) and Moon and Weidner (2017), "
        "of the type {label}."
    ),
    "dynamic": (
        "The bias from the lagged outcome is removed by subtracting from its score the mean that "
        "the model implies."
    ),
}


def _on_model(fitted: Fitted, effects: str, trend: str | None) -> str:
    terms = [] if effects == "none" else [f"effects of {effects}"]
    if trend:
        terms.append(f"a {trend} trend for each entity")
    terms.append(counted(fitted.estimate.r, "common factor"))
    regressors = f" on {in_words(fitted.slopes)}" if fitted.slopes else ""
    return f"We regress {fitted.data.endog_name}{regressors}, with {', and '.join(terms)}."


def _on_method(fit: WPCEstimate, reason: str) -> Iterator[str]:
    name = fit.recipe.method.name
    plain = name == "pc" and not fit.r
    yield f"The estimator is {'least squares' if plain else _ESTIMATORS[name]}."
    if reason:
        yield f"No weight is estimated, for this reason: {reason}."


def _on_criterion(fit: WPCEstimate) -> str:
    criterion = fit.recipe.criterion
    if not (criterion and fit.path):
        return "The number of factors was set in advance."
    source = "Bai and Ng (2002)" if criterion.name.startswith("icp") else "Bai and Liao (2013)"
    if criterion.name in MAXIMISED:
        source = "Ahn and Horenstein (2013)"
    chosen = min(fit.path.chosen[criterion.name], fit.r)
    text = f"The criterion {CRITERIA[criterion.name]} of {source} chose {counted(chosen, 'factor')}"
    if criterion.stepwise:
        text += ", adding one at a time"
    if fit.r > chosen:
        text += f", and we add {fit.r - chosen} to guard against missed ones"
    return f"{text}."


def _on_threshold(fit: WPCEstimate, constant: float) -> str:
    thresholding = fit.recipe.thresholding
    how = "chosen by cross-validation" if thresholding.constant is None else "set in advance"
    return f"The threshold has the {thresholding.rule} rule and the constant {constant:g}, {how}."


def sentences(
    fitted: Fitted,
    cov: Covariance,
    effects: str,
    trend: str | None,
    threshold: float | None,
    on_endogeneity: str,
) -> Iterator[str]:
    """From the model to the standard errors."""
    fit = fitted.estimate
    correction = fit.recipe.correction
    yield _on_model(fitted, effects, trend)
    yield description.on_sample(fit.panel.nobs, len(fitted.entities), len(fitted.periods))
    if fitted.data.weights_name:
        yield f"The observations are weighted by {fitted.data.weights_name}."
    yield from _on_method(fit, "" if fitted.data.weights_name else fitted.method_reason)
    if threshold is not None:
        yield _on_threshold(fit, threshold)
    yield _on_criterion(fit)
    yield description.on_filter(len(fit.weight.over_time.predictors()[-1]))
    yield on_endogeneity
    if correction and fit.final.solved:
        yield _CORRECTIONS[correction.name].format(label=correction.label)
    if fit.final.solution.missing_penalty:
        yield f"The missing cells carry a penalty of {fit.final.solution.missing_penalty:g}."
    yield description.on_standard_errors(cov, fitted)
    if cov.name == "panel-robust" and fit.recipe.method.name in ("hwpc", "ewpc"):
        yield "They count the noise in the estimated weights, as in Windmeijer (2005)."
    if cov.reason:
        yield f"They replace those of Bai and Liao (2013), for this reason: {cov.reason}."
    if not fit.converged:
        yield "The fit did not converge."
