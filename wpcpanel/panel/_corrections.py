"""The `bias_correction` option, and what there is to say of the bias."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from wpcpanel._data import PanelData
from wpcpanel._errors import InferenceWarning, Note, listing, warn
from wpcpanel._estimators.bias import AnalyticCorrection
from wpcpanel._fitting import options
from wpcpanel._fitting.fitting import Fitted
from wpcpanel._inference import sandwiches

# In standard errors. A lagged outcome is exempt: its bias can be far larger, and still be real.
_LARGE_CORRECTION = 5


def chosen_correction(name: Any, kwds: Any, data: PanelData) -> AnalyticCorrection | None:
    """The correction that `bias_correction` and `bias_kwds` ask for."""
    if name is None:
        if kwds:
            raise ValueError("bias_kwds has no effect without bias_correction='analytic'.")
        return None
    options.choice("bias_correction", name, ("analytic",))
    given = options.keywords("bias_kwds", kwds, ("lags", "serial_lags"), "the correction")
    return AnalyticCorrection(
        options.integer("lags", given.get("lags", round(len(data.periods) ** (1 / 3)))),
        options.integer("serial_lags", given.get("serial_lags", 0)),
    )


def describe(fitted: Fitted) -> Iterator[Note]:
    """Which correction was applied."""
    if isinstance(correction := fitted.estimate.recipe.correction, AnalyticCorrection):
        yield Note(
            "bias_corrected",
            f"The analytic bias correction was applied, with lags={correction.lags} and "
            f"serial_lags={correction.serial_lags}.",
        )


def on_size(fitted: Fitted) -> Iterator[Note]:
    """Warn of a bias correction too large for the expansion that it comes from."""
    data, fit = fitted.data, fitted.estimate
    if fit.final.corrections is None:
        return
    sizes = np.abs([step.params - step.solution.params for step in (fit.final, fit.first)]).max(0)
    sizes /= np.maximum(np.sqrt(np.diag(sandwiches.unadjusted(fit))), np.finfo(float).tiny)
    sizes[[name in data.lagged_outcome for name in data.exog_names]] = 0
    if sizes.max() > _LARGE_CORRECTION:
        text = (
            f"The bias correction moves {data.exog_names[sizes.argmax()]!r} by {sizes.max():,.0f} "
            "standard errors, too far for it to be trusted. The factors may nearly absorb that "
            "regressor: use additive effects in place of an intercept, or leave the correction out."
        )
        yield warn("large_correction", text, InferenceWarning)


def on_lagged_outcome(fitted: Fitted) -> Iterator[Note]:
    """Of the bias that a lagged outcome brings."""
    fit, lagged = fitted.estimate, fitted.data.lagged_outcome
    if not lagged or not (fit.r or fit.panel.n_entity_terms):
        return
    if isinstance(fit.recipe.correction, AnalyticCorrection) and fit.recipe.correction.lags:
        yield Note(
            "lag_partly_corrected",
            "With a lagged outcome the correction removes only part of the bias, so in a short "
            "panel the intervals still cover less than their level.",
        )
    else:
        yield Note(
            "lagged_outcome",
            f"{listing(lagged)} is a lagged outcome, which biases the estimates by about 1/T. "
            "Use bias_correction='analytic'.",
        )
