"""The instruments of a formula, on the grid of its panel."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from wpcpanel._data import PanelData
from wpcpanel._data.builder import PanelBuilder
from wpcpanel._data.checks import check_finite
from wpcpanel._formula.brackets import Equation
from wpcpanel._formula.coding import code_terms, regressors
from wpcpanel._formula.variables import Variable


def with_instruments(
    panel: PanelData,
    equation: Equation,
    builder: PanelBuilder,
    variables: dict[str, Variable],
    levels: dict[str, list[Any]],
) -> PanelData:
    """Add the instruments, coded as they would be beside the exogenous regressors."""
    terms = (*equation.exogenous, *equation.instruments)
    levels = {code: used for code, used in levels.items() if any(code in term for term in terms)}
    V = code_terms(terms, variables, levels, True, builder.check_width)
    places = [k for term in equation.instruments for k in V.terms[":".join(term)]]
    names = [V.names[k] for k in places]
    builder.check_width(len(panel.exog_names) + len(names))
    columns = list(
        regressors([V.products[k] for k in places], variables, levels, len(builder.keep))
    )
    for name, column in zip(names, columns, strict=True):
        check_finite(name, column, builder.keys.describe, builder.keep)
    endogenous = sorted(k for term in equation.endogenous for k in panel.terms[":".join(term)])
    return replace(
        panel,
        instruments=builder.panel(names, columns).values if names else None,
        instrument_names=tuple(names),
        endogenous=tuple(panel.exog_names[k] for k in endogenous),
    )
