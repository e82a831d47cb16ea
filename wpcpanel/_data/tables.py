"""Finding a frame's columns by name and its rows by label, or saying why they aren't there."""

from __future__ import annotations

import difflib
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.frames import from_polars_column, is_table, library
from wpcpanel._data.text import fold, show
from wpcpanel._errors import PanelDataError, listing


def has_column(frame: pd.DataFrame, name: Any) -> bool:
    """Whether `name` is a column or a level of the index."""
    return name in frame.columns or (name is not None and name in frame.index.names)


def get_column(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """The column or index level called `name`; `role` says what asked for it."""
    if not pd.api.types.is_hashable(name) or isinstance(name, pd.Series):
        raise PanelDataError(f"{role} must be the name of one column, not {type(name).__name__}.")
    if name in frame.columns:
        column = frame[name]
        if column.ndim > 1 and frame.columns.nlevels > 1:
            raise PanelDataError(
                f"The header has {frame.columns.nlevels} rows, so {show(name)} isn't one column's "
                "name. Keep one row of it, as with data.droplevel(1, axis=1)."
            )
        if column.ndim > 1:
            raise PanelDataError(
                f"{column.shape[1]} columns are called {show(name)}. Rename or drop all but one."
            )
        return column
    if has_column(frame, name):
        return pd.Series(frame.index.get_level_values(name), index=frame.index, name=name)
    raise no_such_column(frame, name, role)


def no_such_column(frame: pd.DataFrame, name: Any, role: str) -> PanelDataError:
    """The error for an unknown name, with the nearest ones and any sign of a misread file."""
    names = [*frame.columns, *(n for n in frame.index.names if n is not None)]
    folded = {fold(n): n for n in names}
    near = [folded[n] for n in difflib.get_close_matches(fold(name), folded, 3, 0.6)]
    if near:
        known = f"The nearest names are {listing(near)}."
    elif names:
        known = f"The columns are {listing(names, 12)}."
    else:
        known = "It has no columns."
    message = f"{role} names {show(name)}, which isn't a column of the data. {known}"
    return PanelDataError(f"{message} {reading_advice(frame, name)}".rstrip())


def reading_advice(frame: pd.DataFrame, name: Any = None) -> str:
    """How to read the file again, if the frame shows that it was misread."""
    headers = [str(c) for c in frame.columns[:200]]
    header = " ".join(headers)
    wanted = fold(name)
    if any(text != name == unicodedata.normalize("NFKC", text) for text in headers):
        return 'Python respells some letters in names, so quote this one, as in Q("name").'
    if name is not None and wanted in map(fold, headers):
        return (
            "One differs only in case or spaces: spell it that way, or tidy the names with "
            "data.columns = data.columns.str.strip().str.lower(). If a space follows each comma, "
            "read the file with pd.read_csv(..., skipinitialspace=True)."
        )
    if header.lower().startswith("sep="):
        return "The first line names the separator: use pd.read_csv(..., skiprows=1, sep=...)."
    if name is not None and _header_below(frame, wanted):
        return (
            "That name is among the first rows, so the header was read from a title row: skip the "
            "lines above the real header with pd.read_csv(..., skiprows=...)."
        )
    for mark in ";\t|, ":
        for text in headers[:3]:
            parts = [fold(part).strip("\"'") for part in text.split(mark)]
            if len(parts) > 2 and (wanted in parts or (name is None and mark != " ")):
                sep = r"r'\s+'" if mark == " " else repr(mark)
                return f"The columns weren't split: read the file with pd.read_csv(..., sep={sep})."
    if not header.isascii():
        return "If the names look garbled, give pd.read_csv the file's encoding=."
    if 2 * sum(bool(re.fullmatch(r"-?[\d.]+", text)) for text in headers) > len(headers):
        return (
            "If the file has no header, read it with pd.read_csv(..., header=None, names=[...]). "
            "If it has a column per period, make it long with DataFrame.melt."
        )
    return ""


def _header_below(frame: pd.DataFrame, wanted: str) -> bool:
    # Under a one-cell title, pandas moves the leading columns into the index.
    top = frame.iloc[:20, :200]
    cells = [*top.to_numpy(dtype=object).ravel()]
    for label in top.index:
        cells.extend(label if isinstance(label, tuple) else [label])
    return any(
        wanted in (fold(part).strip('"') for part in re.split(r"[;,\t|]", cell))
        for cell in cells
        if isinstance(cell, str)
    )


def along_rows(values: Any, index: pd.Index, role: str) -> pd.Series:
    """One value per row: a Series is matched by label, anything else by position."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        if values.index.equals(index):
            return values
        remedy = "Give it the data's index, or pass .to_numpy() if its rows are in the same order."
        if not index.is_unique:
            raise PanelDataError(f"The data's index repeats, so {role} can't be matched. {remedy}")
        labels = same_level_order(values.index, index)
        return values.iloc[locate(index, labels, f"The rows of {role}", remedy)]
    name = getattr(values, "name", None) or None
    if library(values) == "polars" and not is_table(values):
        values = from_polars_column(values)
    if np.shape(values) != (len(index),):
        raise PanelDataError(
            f"{role} must be a column's name, or one value for each of the {len(index):,} rows, "
            f"but has shape {np.shape(values)}."
        )
    return pd.Series(values, name=name)


def same_level_order(labels: pd.Index, index: pd.Index) -> pd.Index:
    """`labels`, with its named levels in the order that `index` has them."""
    names = list(index.names)
    if list(labels.names) != names and None not in names and set(labels.names) == set(names):
        return labels.reorder_levels(names)
    return labels


def check_unique(labels: pd.Index, what: str) -> None:
    """Refuse repeated labels; `what` says whose they are."""
    if labels.has_duplicates:
        raise PanelDataError(
            f"{what} repeat {listing(labels[labels.duplicated()].unique())}. Rename or drop all "
            "but one of each."
        )


def locate(wanted: pd.Index, labels: pd.Index, what: str, remedy: str) -> Any:
    """Where each of `wanted` is among `labels`, which must hold each once."""
    if labels.equals(wanted):
        return np.arange(len(wanted))
    check_unique(labels, what)
    found = labels.get_indexer(wanted) if labels.nlevels == wanted.nlevels else None
    if found is None or (found < 0).any():
        absent = wanted if found is None else wanted[found < 0]
        raise PanelDataError(f"{what} lack {listing(absent)}; they are {listing(labels)}. {remedy}")
    return found
