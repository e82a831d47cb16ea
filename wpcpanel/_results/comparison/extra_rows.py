"""The rows that a user adds to a comparison, as text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import listing
from wpcpanel._report.table import number
from wpcpanel._results.coefficients import CoefficientResults
from wpcpanel._results.comparison.comparison_table import Style, cells_of
from wpcpanel._results.event_study import PretrendTest


def _values(label: str, given: Any, fits: Mapping[str, Any]) -> list[Any]:
    """A row's value for each fit."""
    if callable(given):
        return [given(fit) for fit in fits.values()]
    if isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(given))):
        given = given.to_dict()
    if isinstance(given, Mapping):
        by_name = {str(name): value for name, value in given.items()}
        unknown = [name for name in by_name if name not in fits]
        if unknown:
            raise ValueError(
                f"The row {label!r} has a value for {listing(unknown)}, but the fits are "
                f"{listing(fits, 20)}."
            )
        return [by_name.get(name) for name in fits]
    listed = isinstance(given, Iterable) and not isinstance(given, str | set)
    values = list(given) if listed else []
    if len(values) != len(fits):
        raise ValueError(
            f"The row {label!r} needs a value for each of the {len(fits)} fits, not {given!r:.60}. "
            "Give a list with None for a blank, a dictionary by name, or a function of a fit."
        )
    return values


def _cell(label: str, value: Any, style: Style) -> tuple[str, str]:
    """A value, and what goes under it."""
    digits = style.digits
    if isinstance(value, CoefficientResults) and not isinstance(value, PretrendTest):
        cells = cells_of(value, style)
        if len(cells) != 1:
            raise ValueError(f"The row {label!r} has a result with {len(cells)} coefficients.")
        return next(iter(cells.values()))
    if hasattr(value, "pvalue") and np.size(value.pvalue) == 1:
        value = np.asarray(value.pvalue).item()
        digits = max(digits, 2)
        if value < 10.0**-digits:
            return f"<{10.0**-digits:.{digits}f}", ""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not pd.api.types.is_scalar(value) and value is not None:
        raise ValueError(f"The row {label!r} holds a {type(value).__name__}, not a single value.")
    if pd.isna(value):
        return "", ""
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No", ""
    if isinstance(value, Real) and not isinstance(value, Integral):
        value = float(value)
        plain = 10.0**-digits <= abs(value) < 1e7
        return f"{value:.{digits}f}" if plain else number(value, digits), ""
    # A year takes no comma.
    return f"{value:,}" if isinstance(value, Integral) and int(value) > 9999 else str(value), ""


def extra_rows(
    rows: Any, fits: Mapping[str, Any], style: Style
) -> dict[str, list[tuple[str, str]] | None]:
    """The `rows` of `compare`, as `Style` keeps them. `fits` are the user's own objects."""
    if not isinstance(rows, Mapping):
        raise ValueError(f"rows={rows!r:.60} must be a dictionary, such as {{'Controls': [...]}}.")
    return {
        str(label): None
        if given is None
        else [_cell(label, value, style) for value in _values(label, given, fits)]
        for label, given in rows.items()
    }
