"""The term ``noisy(x)``, whose regressor is measured with noise."""

from __future__ import annotations

import ast
from dataclasses import replace

import numpy as np

from wpcpanel._data import PanelData
from wpcpanel._errors import IdentificationError, PanelDataError, listing
from wpcpanel._formula.brackets import Equation
from wpcpanel._formula.inputs import reads_of
from wpcpanel._formula.scope import Scope
from wpcpanel._formula.syntax import called, expression
from wpcpanel._formula.terms import Term


def _marks(code: str) -> list[ast.Call]:
    nodes = ast.walk(expression(code).tree)
    return [node for node in nodes if isinstance(node, ast.Call) and called(node) == "noisy"]


def _unmarked(code: str) -> str:
    """The x of noisy(x). Any other variable stays as it is."""
    marks = _marks(code)
    if not marks:
        return code
    call = marks[0]
    if call is not expression(code).tree or len(marks) > 1 or call.keywords or len(call.args) != 1:
        raise PanelDataError(
            f"{code!r} can't be fitted. noisy() goes around one whole regressor, as in "
            "noisy(np.log(x)), and that regressor can't have lags: their estimates are unsteady. "
            "For an effect that takes time, fit lag(x, range(4)), whose total noise shrinks less."
        )
    return str(ast.get_source_segment(code, call.args[0]))


def with_noise(equation: Equation, scope: Scope, allowed: bool) -> Equation:
    """The equation without the marks, and with the terms that had them as its `noisy` ones."""
    if not any(map(_marks, (equation.outcome, *equation.codes))):
        return equation
    if not allowed:
        raise PanelDataError(
            "This model doesn't take noisy(), whose correction needs one slope and one filter for "
            "all the entities. For the slope of a noisy regressor, use PanelIFE.from_formula."
        )
    if _marks(equation.outcome):
        raise PanelDataError("Noise in the outcome biases no slope. Take noisy() off the outcome.")
    if equation.endogenous:
        raise PanelDataError(
            "noisy() can't go with brackets. Put the noisy regressor inside them, with a second "
            "measurement of it to the right of their ~."
        )
    terms = [tuple(map(_unmarked, term)) for term in equation.exogenous]
    noisy = tuple(new for new, old in zip(terms, equation.exogenous, strict=True) if new != old)
    for code in equation.codes:
        if _marks(code):
            _check_noise_is_white(_unmarked(code), equation, scope)
    return replace(equation, exogenous=tuple(terms), noisy=noisy)


def _check_noise_is_white(x: str, equation: Equation, scope: Scope) -> None:
    """Refuse another period's x among the regressors, and an x that isn't marked everywhere."""
    own = set(reads_of(scope, [x]))
    columns = {name for name, _ in own}
    if len(own) > len(columns):
        raise PanelDataError(
            f"noisy({x}) holds one variable's values from several periods, so its noise isn't "
            "independent over time. Fit the levels, with ar_order=2, which takes changes if the "
            "errors need that."
        )

    def reading_x(term: Term) -> set[tuple[str, int]]:
        read = set(reads_of(scope, map(_unmarked, term)))
        return read if columns and columns <= {name for name, _ in read} else set()

    for term in equation.exogenous:
        read = reading_x(term)
        written = ":".join(term)
        if any(pair not in own for pair in read if pair[0] in columns):
            raise PanelDataError(
                f"{written!r} holds another period's {x}, which can't go with noisy({x}): such "
                f"estimates are unsteady. Fit lag({x}, range(4)), whose total noise shrinks less."
            )
        if read and not any(map(_marks, term)):
            raise PanelDataError(
                f"{written!r} holds {x}, and so its noise. Write noisy() there too, as in "
                f"noisy({x}):w, or leave that term out."
            )


def marked(panel: PanelData, equation: Equation) -> PanelData:
    """The data, with the noisy regressors as endogenous ones that their own neighbours serve."""
    places = sorted(k for term in equation.noisy for k in panel.terms[":".join(term)])
    names = tuple(panel.exog_names[k] for k in places)
    values = panel.values[1:][places]
    if panel.lagged_outcome:
        raise IdentificationError(
            f"noisy() can't go with {listing(panel.lagged_outcome)}. The outcome's past holds "
            "earlier errors, so the next period's regressors aren't free of them. Leave one out."
        )
    copies = [name for name, (x, _) in panel.lags_of.items() if {name, x} & {*names}]
    if any(panel.lags_of[name][0] in panel.exog_names for name in copies):
        raise PanelDataError(
            f"{listing(copies)} is another regressor's lag, which can't go with noisy() on either: "
            "such estimates are unsteady. Take noisy() out. Noise shrinks the lags' total less."
        )
    dummies = [name for name, x in zip(names, values, strict=True) if np.isin(x, (0, 1)).all()]
    if dummies:
        raise PanelDataError(
            f"{listing(dummies)} is 0 or 1, so its errors go with its true value, and noisy() "
            "can't remove them. Take noisy() off it."
        )
    return replace(
        panel,
        endogenous=names,
        instruments=values,
        instrument_names=tuple(f"neighbours of {name}" for name in names),
        noisy=True,
    )
