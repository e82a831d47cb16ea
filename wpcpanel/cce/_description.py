"""The sentences of `PanelCCEResults.description`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from wpcpanel._results import description
from wpcpanel._results.description import counted, in_words
from wpcpanel._results.fitted import Covariance, Fitted


def _on_averages(model: Any) -> str:
    if not model.averages:
        return "There are no time effects or common factors, as in Pesaran and Smith (1995)."
    lags = f", and {counted(model.average_lags, 'lag')} of them," if model.average_lags else ""
    return (
        f"The period averages of {in_words(model.averages)}{lags} stand in for the common factors, "
        "as in Pesaran (2006)."
    )


def sentences(fitted: Fitted, cov: Covariance, model: Any) -> Iterator[str]:
    """From the model to the standard errors."""
    fit = fitted.estimate
    own = f"intercept, {model.trend} trend" if model.trend else "intercept"
    yield (
        f"We regress {fitted.data.endog_name} on {in_words(fitted.slopes)}, and each entity has "
        f"its own {own} and slopes."
    )
    yield description.on_sample(fit.panel.nobs, len(fitted.entities), len(fitted.periods))
    yield _on_averages(model)
    if fit.recipe.pooled:
        yield "The pooled estimate weights the entities' slopes by their regressors' variation."
    else:
        yield "The mean group estimate is the plain mean of the entities' slopes."
    yield description.on_filter(len(fit.ar_params))
    if fit.recipe.outcome_lags:
        yield "Each entity's slopes are corrected by simulation for the lagged outcome's bias."
    yield description.on_standard_errors(cov, fitted)
