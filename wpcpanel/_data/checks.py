"""What a grid must satisfy: its size, checked before it is allocated, and its values."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.columns import Floats
from wpcpanel._data.text import show
from wpcpanel._errors import PanelDataError, listing

MAX_CELLS = 250_000_000
"""The default limit on T x N x (1 + d): 2 GB of float64."""

MIN_FILL = 0.05
"""The least share of the T x N cells that must have a row."""


def check_counts(periods: pd.Index, entities: pd.Index, unit: str = "entities") -> None:
    """Refuse a single entity or period."""
    for labels, what in ((entities, unit), (periods, "periods")):
        if len(labels) < 2:
            column = "" if labels.name is None else f" of {show(labels.name)}"
            found = f"only one{column}, {listing(labels)}" if len(labels) else "none"
            raise PanelDataError(
                f"A panel needs at least two {what} with usable data, but there is {found}. "
                "Check the labels, the missing values, and how the data were filtered."
            )


def check_fill(periods: pd.Index, entities: pd.Index, n_rows: int) -> None:
    """Refuse a grid that the rows would leave almost empty."""
    cells = len(periods) * len(entities)
    longer = max(periods, entities, key=len)
    if n_rows >= MIN_FILL * cells and len(longer) < n_rows:
        return
    raise PanelDataError(
        f"{len(periods):,} periods of {show(periods.name)} by {len(entities):,} entities of "
        f"{show(entities.name)} make {cells:,} cells, and the {n_rows:,} rows fill only "
        f"{n_rows / cells:.2%} of them. Is {show(longer.name)} ({listing(longer[:3])}, ...) a row "
        "number or an exact time stamp? Entities must share their periods, such as years or "
        f"months, and fill at least {MIN_FILL:.0%} of the grid. To go on with this one, pass "
        f"max_cells= with at least {cells:,} times the number of variables."
    )


def check_size(n_periods: int, n_entities: int, n_variables: int, max_cells: float | None) -> None:
    """Refuse more values than the limit."""
    limit = MAX_CELLS if max_cells is None else max_cells
    if isinstance(limit, bool) or not isinstance(limit, Real) or not limit > 0:
        raise ValueError(f"max_cells must be a positive number or None, not {max_cells!r}.")
    cells = n_periods * n_entities * n_variables
    if cells > limit:
        variables = f" by {n_variables:,} variables" if n_variables > 1 else ""
        raise PanelDataError(
            f"{n_periods:,} periods by {n_entities:,} entities{variables} make {cells:,} values "
            f"({8 * cells / 1e9:.2g} GB), past the limit of {limit:,.0f}. Use fewer entities, "
            "periods or regressors (a categorical takes a column per level), or raise the limit "
            "with max_cells=."
        )


def count_rows(count: Any) -> str:
    """'1 row' or '2 rows'."""
    return "1 row" if count == 1 else f"{count:,} rows"


def check_finite(name: object, values: Floats, describe: Callable[[Any], str], among: Any) -> None:
    """Refuse an infinite value `among` some rows; `describe` names a row."""
    bad = ~np.isfinite(values) & among
    if bad.any():
        row = bad.argmax()
        remedy = "A division by zero gives this. Correct those values, or set them to NaN."
        if values.flat[row] == -np.inf:
            remedy = (
                "The logarithm of zero gives this. If the outcome is a count, dropping its zeros "
                "biases the estimates: use PanelATT with family='poisson'. Otherwise correct those "
                "values, or set them to NaN to leave them out."
            )
        raise PanelDataError(
            f"{show(name)} is {values.flat[row]} on {count_rows(bad.sum())}, first at "
            f"{describe(row)}. {remedy}"
        )


def check_weights(name: str, weights: Floats, describe: Callable[[Any], str]) -> None:
    """Refuse weights that are negative, infinite or all zero; `describe` names a row."""
    bad = (weights < 0) | np.isinf(weights)
    if bad.any():
        raise PanelDataError(
            f"The weights {show(name)} must be finite and not negative, but are "
            f"{weights.flat[bad.argmax()]} at {describe(bad.argmax())}. Correct them, or use "
            "zero to leave a row out."
        )
    if not (weights > 0).any():
        raise PanelDataError(
            f"The weights {show(name)} are all zero (0) or missing, which leaves no row. Check "
            "them, or pass weights=None."
        )
