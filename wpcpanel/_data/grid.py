"""Checks on a T x N grid, its weights and its empty lines, however it was given."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.columns import Floats, Mask
from wpcpanel._data.limits import check_counts
from wpcpanel._data.text import show
from wpcpanel._data.times import Ticks
from wpcpanel._errors import DataWarning, PanelDataError, listing, warn


def trim(
    observed: Mask,
    periods: pd.Index,
    entities: pd.Index,
    expected: Mask | None = None,
    unit: str = "entities",
) -> tuple[Mask, Mask, list[str]]:
    """The periods and entities that have an observed cell, and warnings about the others."""
    rows, columns = np.asarray(observed.any(axis=1)), np.asarray(observed.any(axis=0))
    check_counts(periods[rows], entities[columns], unit)
    lost = ~rows if expected is None else ~rows & ~expected
    notes = [
        warn(
            "empty_lines",
            f"These {what} have no usable value and are left out: {listing(labels)}.",
            DataWarning,
        )
        for what, labels in ((unit, entities[~columns]), ("periods", periods[lost]))
        if len(labels)
    ]
    return rows, columns, notes


def check_spacing(periods: pd.Index, positions: Ticks) -> list[str]:
    """Warn if the common step is far shorter than any gap, so that no lag window holds a pair."""
    shortest = np.diff(positions).min()
    if shortest < 10:
        return []
    message = (
        f"The periods ({listing(periods, 3)}) are unevenly spaced: even the closest are "
        f"{shortest:,} of their common steps apart, and lags and trends count in those steps. If "
        "they stand for years, months or waves, convert them, as with .dt.to_period('Y')."
    )
    return [warn("uneven_periods", message, DataWarning)]


def count_rows(count: int) -> str:
    """'1 row' or '2 rows'."""
    return "1 row" if count == 1 else f"{count:,} rows"


def missing_error(name: object, count: int, where: str) -> PanelDataError:
    """The error of ``missing="raise"``."""
    return PanelDataError(
        f"{show(name)} is missing (NaN) on {count_rows(count)}, first at {where}. Fill in the "
        "values, or pass missing='drop' to leave those rows out."
    )


def infinite_error(name: object, value: float, count: int, where: str) -> PanelDataError:
    """The error for an infinite value."""
    return PanelDataError(
        f"{show(name)} is {value} on {count_rows(count)}, first at {where}. The logarithm of zero "
        "and a division by zero give this. Correct those values, or set them to NaN to leave "
        "them out."
    )


def check_weights(weights: Floats, name: str, describe: Any) -> None:
    """Refuse weights that are negative, infinite or all zero; `describe` names a flat position."""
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


def scale_weights(weights: Floats) -> Floats | None:
    """Scale our own grid of weights to mean one where observed; None if they are all equal."""
    largest = weights.max()
    if weights.min() == largest:
        return None
    weights /= largest  # first, so that the sum can't overflow
    weights *= np.count_nonzero(weights) / weights.sum()
    return weights


def copies_of_lag(values: Floats, observed: Mask | None, positions: Ticks) -> list[int]:
    """The regressors that equal the outcome one period before, wherever both are observed."""
    candidates = np.arange(1, len(values))
    seen = False
    for t in np.flatnonzero(np.diff(positions) == 1):
        both = slice(None) if observed is None else observed[t] & observed[t + 1]
        past = values[0, t, both]
        if not candidates.size:
            break
        if past.any():
            seen = True
            # The slack lets in a column that went through float32 or a text file.
            gaps = np.abs(values[candidates, t + 1][:, both] - past).max(axis=1)
            candidates = candidates[gaps <= 1e-5 * np.ptp(past) + 2e-7 * np.abs(past).max()]
    return (candidates - 1).tolist() if seen else []
