"""What the options of a fit ask for, checked against the model's dynamics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from wpcpanel._data import PanelData
from wpcpanel._dynamics.kernels.bias import AnalyticCorrection
from wpcpanel._dynamics.kernels.dynamic import DynamicCorrection
from wpcpanel._dynamics.kernels.stepwise import Stepwise
from wpcpanel._errors import IdentificationError, listing
from wpcpanel._results import options
from wpcpanel._results.lags import near_lags, other_than_lags, outcome_lags
from wpcpanel._wpc.kernels.selection import Criterion
from wpcpanel._wpc.kernels.step import Correction


def own_past(data: PanelData) -> list[str]:
    """The regressors that bias a fit by holding the outcome's past. Instrumented ones don't."""
    near = [name for name, base, *_ in near_lags(data) if base == data.endog_name]
    return [name for name in (*data.lagged_outcome, *near) if name not in data.endogenous]


def obstacle(data: PanelData, past: Sequence[str]) -> str:
    """What keeps the dynamic correction from these regressors, and how to write the model."""
    y = data.endog_name
    if data.endogenous:
        return (
            f"No correction allows for instruments. Make {listing(past)} endogenous too, with lags "
            "of the instruments: y ~ [x + lag(y) ~ z + lag(z)]."
        )
    altered = [name for name in past if name not in data.lagged_outcome]
    if altered:
        return (
            f"{listing(altered)} is a lag of {y!r} in most cells but not in all, as after "
            f"winsorising or filling. Clean {y!r} itself, and take its lags with lag()."
        )
    return other_than_lags(data)


def criterion_for(data: PanelData) -> type[Criterion]:
    """Beside a lagged outcome, which spare factors would absorb, a criterion goes stepwise."""
    return Stepwise if data.lagged_outcome else Criterion


def chosen_correction(name: Any, kwds: Any, data: PanelData, biased: bool) -> Correction | None:
    """The correction that `bias_correction` and `bias_kwds` ask for.

    `biased` says whether the fit may have entity effects or factors, which bias a lagged outcome.
    """
    if name is not None and name is not False:
        name = options.choice("bias_correction", name, ("analytic", "dynamic"))
    if name and data.endogenous:
        raise ValueError(
            f"bias_correction={name!r} corrects least squares, and isn't valid with instruments. "
            "Leave it out."
        )
    if name == "analytic":
        return _analytic(kwds, data)
    if kwds:
        raise ValueError("bias_kwds has no effect without bias_correction='analytic'.")
    if name is None and biased:
        return _default(data)
    return DynamicCorrection(outcome_lags(data, "bias_correction='dynamic'")) if name else None


def _default(data: PanelData) -> Correction | None:
    """The dynamic correction beside the outcome's past, or an error if it can't apply."""
    past = own_past(data)
    if not past:
        return None
    in_the_way = obstacle(data, past)
    if in_the_way:
        raise IdentificationError(
            "The outcome's own past biases the estimates, and as the model is written that can't "
            f"be corrected. {in_the_way} To accept the bias, pass bias_correction=False."
        )
    return DynamicCorrection(outcome_lags(data, "The correction"))


def _analytic(kwds: Any, data: PanelData) -> Correction:
    given = options.keywords("bias_kwds", kwds, ("lags", "serial_lags"), "the correction")
    return AnalyticCorrection(
        options.integer("lags", given.get("lags", round(len(data.periods) ** (1 / 3)))),
        options.integer("serial_lags", given.get("serial_lags", 0)),
        tuple(data.exog_names.index(name) for name in data.lagged_outcome),
    )
