"""A treatment column, as people type it, to zeros and ones."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wpcpanel._data.columns import encode, is_numeric, plain, to_floats
from wpcpanel._data.keys import Keys
from wpcpanel._data.text import show
from wpcpanel._errors import PanelDataError, listing
from wpcpanel._solvers.records import Array

_WORDS = {"yes": 1, "true": 1, "no": 0, "false": 0}


def _advice(name: str, codes: Array, labels: pd.Index, keys: Keys, frame: pd.DataFrame) -> str:
    """How to make a 0/1 column. Which label means treated is never guessed."""
    own = f"data[{name!r}]"
    time = keys.periods.name
    if not is_numeric(labels) and pd.to_numeric(labels.astype(str), "coerce").notna().all():
        return f"They are text: convert them with pd.to_numeric({own})."
    is_date = labels.dtype.kind == "M" or isinstance(labels.dtype, pd.PeriodDtype)
    each = np.zeros(len(keys.entities), int)
    each[keys.entity] = codes
    if is_date or (is_numeric(labels) and np.array_equal(each[keys.entity], codes)):
        now = f"data[{time!r}]" if time in frame else f"data.index.get_level_values({time!r})"
        if not is_date and not is_numeric(keys.periods):
            now = f"pd.Index({now}).year"
        if is_date or labels.min() > 0:
            return (
                f"If it is the date of adoption, missing for never, pass treatment={own} <= {now}."
            )
        never = f"{labels.min():g}"
        return (
            f"If it is the date of adoption, and {never} means never, pass "
            f"treatment=({own} <= {now}) & ({own} != {never})."
        )
    if is_numeric(labels) and labels.min() == 0:
        return f"If it is a dose, pass treatment={own} > 0."
    return (
        f"Pass treatment={own}.map(...), with a dictionary that gives each value 1 if it means "
        "treated and 0 if not."
    )


def read_status(
    column: pd.Series, name: str, keys: Keys, frame: pd.DataFrame, missing: str
) -> Array:
    """T x N: 1 treated, 0 untreated and -1 unknown. A blank is unknown."""
    codes, labels = encode(plain(column))
    if is_numeric(labels):
        numbers = to_floats(labels.to_series(), name)
    else:
        numbers = np.array([_WORDS.get(str(label).strip().lower(), np.nan) for label in labels])
    other = np.append((numbers != 0) & (numbers != 1), False)[codes]
    if other.any():
        row = other.argmax()
        value = labels[codes[row]]
        raise PanelDataError(
            f"The treatment {show(name)} must be 0/1, boolean or yes/no, but is "
            f"{f'{value:.15g}' if is_numeric(labels) else show(value)} at {keys.describe(row)}, "
            f"and holds {listing(labels, 4)}. {_advice(name, codes, labels, keys, frame)}"
        )
    if missing == "raise" and (codes < 0).any():
        raise PanelDataError(
            f"The treatment {show(name)} is missing (NaN) at {keys.describe(codes.argmin())}. "
            "Fill it in, or pass missing='drop' to leave such rows out."
        )
    status = np.full((len(keys.periods), len(keys.entities)), -1, np.int8)
    status[keys.period, keys.entity] = np.append(numbers, -1)[codes]
    return status
