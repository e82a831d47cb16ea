"""Of a lagged outcome, and of the corrections of bias."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wpcpanel._dynamics.corrections import obstacle, own_past
from wpcpanel._dynamics.kernels.bias import LARGEST_CORRECTION
from wpcpanel._dynamics.kernels.stepwise import Stepwise
from wpcpanel._errors import IdentificationError, Note, listing, warn
from wpcpanel._results.fitted import Fitted
from wpcpanel._results.lags import settles
from wpcpanel._results.on_lags import on_unit_root
from wpcpanel._solvers.weights import Weight
from wpcpanel._wpc.kernels.recipe import WPCEstimate

# One spare factor is mostly harmless. It isn't if the lags' coefficients fall by this much.
_COLLAPSE = 0.2
# T(1 - Σρ), below which the panel is too short to see the outcome settle.
_PERSISTENT = 2
# With fewer periods, a factor can pass for the lag.
_LEAST_PERIODS = 10


def failure(fit: WPCEstimate) -> IdentificationError:
    """The error for a correction that failed, at the r given or at every r that was tried."""
    if fit.recipe.lag_bias != "removed":
        return IdentificationError(
            f"The analytic correction moves a coefficient by over {LARGEST_CORRECTION} standard "
            "errors, too far for it to be trusted. The factors may nearly absorb a regressor, such "
            "as an intercept. Use effects='twoway' in place of one, or leave bias_correction out."
        )
    if fit.recipe.criterion:
        return IdentificationError(
            "The correction for the lagged outcome has no solution at any number of factors that "
            "was tried, as happens near a unit root and in very short panels. Drop the lag, and "
            "let the errors persist: y ~ x with ar_order=2. Or fit the changes: diff(y) ~ diff(x)."
        )
    return IdentificationError(
        f"With n_factors={fit.r} the correction for the lagged outcome has no solution. Too few "
        "factors can cause that, and so can too many. Leave n_factors out."
    )


def on_estimate(fitted: Fitted) -> list[Note]:
    """Warn of too many factors beside a lagged outcome, and of lags that sum to about one."""
    return [*_on_spare_factors(fitted), *_on_lags(fitted)]


def _on_spare_factors(fitted: Fitted) -> Iterator[Note]:
    data = fitted.data
    fit = fitted.estimate
    if not (data.lagged_outcome and fit.r) or fit.recipe.criterion:
        return
    problems = fit.recipe.problems(fit.panel, Weight(fit.panel.shape[1]))
    path = Stepwise("icp2", fit.r).path(problems, fit.recipe.solver)
    r = path.chosen["icp2"]
    lagged = np.isin(data.exog_names, data.lagged_outcome)
    there, here = (s.params[lagged].sum() for s in (path.solutions[r], fit.first.solution))
    if fit.r > r + 1 or (fit.r > r and there - here > _COLLAPSE):
        text = (
            f"n_factors={fit.r} is too many beside a lagged outcome: ICp2, going stepwise, chooses "
            f"{r}. Spare factors absorb the outcome's persistence: before any correction, PC gives "
            f"{' + '.join(data.lagged_outcome)} a coefficient of {there:.3f} with r = {r}, and "
            f"{here:.3f} with r = {fit.r}. Leave n_factors out."
        )
        yield warn("unsettled_factors", text)


def _on_lags(fitted: Fitted) -> Iterator[Note]:
    data = fitted.data
    fit = fitted.estimate
    if not data.lagged_outcome or len(data.outcome_lags) < len(data.lagged_outcome):
        return
    lags = np.array([data.outcome_lags.get(name, 0) for name in data.exog_names])
    persistence = fit.params[lags > 0].sum()
    stable = settles(lags, fit.params)
    periods = fit.panel.nobs / fit.panel.shape[1]
    if not stable or periods * (1 - persistence) < _PERSISTENT:
        yield on_unit_root(data.endog_name, persistence, stable)
    elif fit.r and periods < _LEAST_PERIODS and fit.recipe.lag_bias == "removed":
        text = (
            f"With {periods:.0f} periods the lagged outcome can hardly be told from a factor. Its "
            "coefficient then tends to be too low, and long-run effects are unreliable."
        )
        yield warn("weak_identification", text)


def on_persistence(fitted: Fitted, finding: str) -> Note:
    """What follows from the `finding` that the errors beside a lagged outcome persist."""
    data = fitted.data
    further = f"lag({data.endog_name}, {max(data.outcome_lags.values(), default=1) + 1})"
    return Note(
        "serial_beside_lag",
        f"{finding}. Beside a lagged outcome that biases the estimates. Add {further}, and one "
        "more lag of each other regressor.",
    )


def on_lagged_outcome(fitted: Fitted) -> Iterator[Note]:
    """Of the bias that a lagged outcome brings, where the user declined the dynamic correction."""
    fit = fitted.estimate
    if fit.recipe.lag_bias == "removed" or not (fit.r or fit.panel.n_entity_terms):
        return
    past = own_past(fitted.data)
    if past:
        text = f"The lagged outcome {listing(past)} biases the estimates."
        if fit.recipe.lag_bias == "reduced":
            text += " The analytic correction removes only part of that."
        remedy = obstacle(fitted.data, past) or "bias_correction=None removes it all."
        yield Note("lagged_outcome", f"{text} {remedy}")
