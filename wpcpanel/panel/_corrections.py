"""What `ar_order` and `bias_correction` ask for, checked against the model's dynamics."""

from __future__ import annotations

from typing import Any

from wpcpanel._data import PanelData
from wpcpanel._errors import listing
from wpcpanel._estimators.bias import AnalyticCorrection
from wpcpanel._estimators.dynamic import DynamicCorrection
from wpcpanel._estimators.step import Correction
from wpcpanel._fitting import options
from wpcpanel._fitting.dynamics import outcome_lags, require_steps


def checked_ar_order(order: Any, bias_correction: Any, data: PanelData) -> int:
    """`ar_order`, if it is valid for these data."""
    if not (order := options.integer("ar_order", order)):
        return 0
    if data.lagged_outcome or bias_correction is not None:
        cause = listing(data.lagged_outcome) or f"bias_correction={bias_correction!r}"
        other = (
            ", or model the persistence by lags of the outcome, with bias_correction='dynamic' and "
            "no ar_order"
        )
        raise ValueError(
            f"ar_order={order} needs strictly exogenous regressors, so it can't go with {cause}. "
            f"Keep ar_order and drop that{other * (not data.endogenous)}."
        )
    require_steps(data)
    return order


def chosen_correction(name: Any, kwds: Any, data: PanelData) -> Correction | None:
    """The correction that `bias_correction` and `bias_kwds` ask for."""
    if name is not None and data.endogenous:
        raise ValueError(
            f"bias_correction={name!r} corrects least squares, and isn't valid with instruments. "
            "Leave it out. For errors that persist, use ar_order=2."
        )
    if name is not None:
        name = options.choice("bias_correction", name, ("analytic", "dynamic"))
    if name != "analytic":
        if kwds:
            raise ValueError("bias_kwds has no effect without bias_correction='analytic'.")
        return name and DynamicCorrection(outcome_lags(data, "bias_correction='dynamic'"))
    given = options.keywords("bias_kwds", kwds, ("lags", "serial_lags"), "the correction")
    return AnalyticCorrection(
        options.integer("lags", given.get("lags", round(len(data.periods) ** (1 / 3)))),
        options.integer("serial_lags", given.get("serial_lags", 0)),
    )
