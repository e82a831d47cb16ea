"""The notes of a regression: how to read its table, and what its fit warns of."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wpcpanel._errors import DataWarning, Note, warn
from wpcpanel._fitting.fitting import Fitted
from wpcpanel.panel import _corrections


def describe(fitted: Fitted) -> Iterator[Note]:
    """The baselines, the choice of r, the rows that were dropped, and any correction."""
    data = fitted.data
    for term in data.categoricals:
        if term.baseline is not None:
            yield Note("baseline", f"The baseline of {term.name} is {term.baseline!r}.")
    yield from fitted.criterion_notes()
    if data.n_missing:
        rows = "1 row was" if data.n_missing == 1 else f"{data.n_missing:,} rows were"
        zero = " or a weight of zero" if data.weights_name else ""
        yield Note("missing_rows", f"{rows} dropped for a missing value{zero}.")
    yield from _corrections.describe(fitted)


def _on_weights(fitted: Fitted) -> Iterator[Note]:
    weights, method = fitted.data.weights, fitted.estimate.recipe.method
    if method.estimated and weights is not None and np.ptp(weights[weights > 0]):
        text = (
            f"{method.label} estimates each entity's precision, which cancels the average level "
            f"of its weights: only the changes of {fitted.data.weights_name!r} over time count. "
            "For an estimate in which large entities count more, use method='pc'."
        )
        yield warn("weights_cancel", text, DataWarning)


def on_estimate(fitted: Fitted) -> list[Note]:
    """Warn of what concerns the estimates themselves, whatever their covariance."""
    return [*_on_weights(fitted), *_corrections.on_size(fitted)]
