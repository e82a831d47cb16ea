"""Of a shared slope that isn't the mean of the entities' slopes."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from wpcpanel._errors import Note, listing
from wpcpanel._results.fitted import Fitted
from wpcpanel._results.on_delay import is_dummy, rejected


def with_own_slopes(fitted: Fitted) -> list[str]:
    """The regressors for which PanelCCE could give a mean slope, were there periods enough.

    It takes no instruments or weights, and a lagged outcome biases it. A dummy is constant in many
    entities, and belongs to PanelATT.
    """
    data = fitted.data
    if data.endogenous or data.weights_name or data.lagged_outcome:
        return []
    columns = dict(zip(data.exog_names, fitted.estimate.panel.values[1:], strict=True))
    return [x for x in fitted.slopes if not is_dummy(columns[x])]


def on_unequal_slopes(fitted: Fitted, table: pd.DataFrame) -> Iterator[Note]:
    """Of the regressors whose slopes go with the entities' shares, by the `table` of the check."""
    names = rejected(table)
    if not names:
        return
    # Each entity's regression has its slopes, their averages, a constant and the filter.
    enough = len(fitted.periods) >= 2 * len(fitted.slopes) + 5
    remedy = "For the mean slope, use PanelCCE." if enough else "This isn't the mean slope."
    # Noise shrinks the slope most where the regressor varies least, and PanelCCE makes that worse.
    text = f"Slopes of {listing(names, 3)} differ by entity, or noise makes it seem so."
    yield Note("unequal_slopes", f"{text} {remedy} For noise, see noisy().")
