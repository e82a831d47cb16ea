"""A table of series, wide or long, to a panel without regressors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.arrays import restrict
from wpcpanel._data.blocks import check_unique, copy_block, locate, read_axes
from wpcpanel._data.columns import Floats, describe, encode, is_text, plain, to_floats
from wpcpanel._data.data import PanelData, Source
from wpcpanel._data.grid import check_spacing, infinite_error
from wpcpanel._data.keys import read_keys
from wpcpanel._data.limits import check_counts, check_size
from wpcpanel._data.sample import Sample
from wpcpanel._data.tables import as_frame, get_column, is_table, reading_advice, snapshot
from wpcpanel._data.text import looks_like_dates, show
from wpcpanel._data.times import TIME_NAME
from wpcpanel._errors import DataWarning, PanelDataError, listing, warn

_NOT_A_SERIES = (
    "Every column must be a series: drop this one, or move it to the index with set_index. For a "
    "row per series and period, use from_long."
)


def from_wide(data: Any, *, max_cells: float | None = None) -> PanelData:
    """Check a table with a row per period and a column per series.

    Parameters
    ----------
    data : DataFrame, array, or a polars or Arrow table
        T x N. NaN and masked cells are missing. Rows are put in time's order if the index has one.
    max_cells : int, optional
        The limit on T x N.

    Returns
    -------
    PanelData
    """
    block = _as_block(data)
    check_size(block.shape[0], block.shape[1], 1, max_cells)
    notes: tuple[str, ...] = ()
    if isinstance(block, pd.DataFrame):
        check_unique(block.columns, "The column names")
        block, notes = _without_padding(block)
        _check_columns(block)
    periods, entities, positions, order = read_axes(block)
    check_counts(periods, entities, "series")
    notes += tuple(check_spacing(periods, positions))
    values = np.empty((1, *block.shape))
    copy_block(block if order is None else block.iloc[order], values[0], remedy=_NOT_A_SERIES)
    source = Source(periods, entities, positions)
    panel = PanelData(values, None, periods, entities, positions, notes=notes, source=source)
    low, high = _range(values[0], periods, entities)
    _check_counters(values[0], entities)
    _check_varies(low, high, entities)
    absent = np.isnan(values[0])
    return restrict(panel, ~absent, unit="series") if absent.any() else panel


def _as_block(data: Any) -> Any:
    block = as_frame(data) if is_table(data) or isinstance(data, str) else np.asanyarray(data)
    if block.ndim != 2:
        raise PanelDataError(
            "The data must be a table with a row per period and a column per series, but this "
            f"{type(data).__name__} has shape {block.shape}. Reshape it with unstack or pivot."
        )
    return block


def _without_padding(frame: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Drop what saving a file adds: blank rows with no label, and a column of row numbers."""
    if frame.index.nlevels == 1 and frame.index.hasnans:
        frame = frame[~(frame.index.isna() & frame.isna().all(axis=1).to_numpy())]
    if len(frame) and frame.columns[:1].tolist() == ["Unnamed: 0"]:
        first = frame.iloc[:, 0].tolist()
        if first in (list(range(len(frame))), list(range(1, len(frame) + 1))):
            note = "The column 'Unnamed: 0' holds row numbers, and is left out."
            return frame.iloc[:, 1:], (warn("row_numbers", note, DataWarning),)
    return frame, ()


def _check_columns(frame: pd.DataFrame) -> None:
    """Refuse dates among the series, and a file that wasn't split into columns."""
    dtypes = frame.dtypes
    if all(dtype.kind in "fiub" for dtype in dtypes.unique()):
        return
    if frame.shape[1] == 1 and (advice := reading_advice(frame)):
        raise PanelDataError(f"The data have one column, {show(frame.columns[0])}. {advice}")
    for j in np.flatnonzero([dtype.kind not in "fiub" for dtype in dtypes]):
        column = plain(frame.iloc[:, j])
        if column.dtype.kind in "fiub":
            continue
        labels = encode(column)[1]
        if describe(labels) == "dates" or (is_text(labels) and looks_like_dates(labels.tolist())):
            raise _date_error(frame.columns[j], labels[0] if len(labels) else None)
        to_floats(column, frame.columns[j], _NOT_A_SERIES)


def _check_counters(values: Floats, names: pd.Index) -> None:
    """Refuse a column that is named like time and counts like it."""
    if not is_text(names):
        return
    sample = values[np.unique(np.linspace(0, len(values) - 1, 3).astype(int))]
    with np.errstate(all="ignore"):
        # Cheap and loose, so that few names need a look: whole numbers, or fractions of years.
        unlike = (sample != np.round(sample)) & ((sample < 1000) | (sample > 2500))
    suspects = np.flatnonzero(~(unlike & ~np.isnan(sample)).any(axis=0))
    for j, name in zip(suspects, names[suspects].tolist(), strict=True):
        is_time = TIME_NAME.fullmatch(str(name).strip())
        if not (is_time or str(name).lower() in ("t", "index", "obs", "unnamed: 0")):
            continue
        column = values[:, j][~np.isnan(values[:, j])]
        gaps = np.diff(np.unique(column))
        if not gaps.size:
            continue
        # "sales per year" could be a series, so it must step evenly; "year" need only be whole.
        even = np.mean(np.isclose(gaps, gaps.min(), rtol=0.2)) > 0.7
        in_order = (np.diff(column) >= 0).all() or (np.diff(column) <= 0).all()
        is_bare = is_time is not None and is_time[1] is None
        if (even and in_order) or (is_bare and (even or (column == np.round(column)).all())):
            raise _date_error(name, f"{column[0]:.10g}")


def _date_error(name: object, value: object) -> PanelDataError:
    return PanelDataError(
        f"The column {show(name)} holds dates or periods, such as {value}, and would be taken for "
        f"a series. Make it the index with data.set_index({show(name)}), or drop it; if it is a "
        "series, rename it. For a row per series and period, use from_long."
    )


def _range(values: Floats, periods: pd.Index, names: pd.Index) -> tuple[Floats, Floats]:
    """Each series' least and greatest value, NaN if it has none. Refuses infinite values."""
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    infinite = np.isinf(low) | np.isinf(high)
    if infinite.any():
        j = infinite.argmax()
        rows = np.flatnonzero(np.isinf(values[:, j]))
        where = f"period {show(periods[rows[0]])}"
        raise infinite_error(names[j], values[rows[0], j], len(rows), where)
    return low, high


def _check_varies(low: Floats, high: Floats, names: pd.Index) -> None:
    # A few units in the last place are rounding, not variation.
    constant = high - low <= 4 * np.finfo(float).eps * np.abs(high)
    if constant.any():
        raise PanelDataError(
            f"These series are constant, or have a single value: {listing(names[constant])} (the "
            f"first is always {low[constant][0]:.6g}). Drop them: they carry no information."
        )


def from_long(
    data: Any, *, value: Any, entity: Any = None, time: Any = None, max_cells: float | None = None
) -> PanelData:
    """Check a table with a row per series and period.

    Parameters
    ----------
    data : DataFrame, or a polars or Arrow table
    value : label
        The column of values. Rows where it is missing are dropped.
    entity, time : label, optional
        Columns or index levels. By default, the two levels of the index.
    max_cells : int, optional
        The limit on T x N. Giving it also lifts the limit on empty cells.

    Returns
    -------
    PanelData
    """
    frame = snapshot(data.to_frame(value) if isinstance(data, pd.Series) else data)
    keys = read_keys(frame, entity, time, max_cells)
    sample = Sample(frame, keys, "drop")
    column = to_floats(keys.select(get_column(frame, value, "value=")), value)
    if value in (keys.entities.name, keys.periods.name):
        raise PanelDataError(
            f"value= names {show(value)}, a column of labels. Name the series' values."
        )
    sample.drop_unlabelled(entity, time, [value])
    sample.drop_missing(value, np.isnan(column))
    sample.check_finite(value, column)
    sample.settle(unit="series")
    values = sample.spread(column)
    seen = np.where(sample.slots >= 0, values, np.nan) if sample.holes.size else values
    _check_varies(*_range(seen, sample.periods, sample.entities), sample.entities)
    return replace(sample.panel(values[None]), endog_name=str(value))


def align_wide(data: PanelData, new: Any) -> tuple[Floats, pd.Index]:
    """New periods of the panel's series.

    Parameters
    ----------
    data : PanelData
    new : DataFrame, Series or array
        A table is matched by its column names, and other columns are ignored. An array has the
        columns of the original data. A Series or a vector is one period.

    Returns
    -------
    values : ndarray
        T_new x N, with NaN where missing.
    index : Index
        The rows' labels, in the order given.
    """
    if isinstance(new, pd.Series):
        new = new.to_frame().T
    block = _as_block(new if is_table(new) or np.ndim(new) != 1 else np.asanyarray(new)[None])
    given = data.source.entities
    if isinstance(block, pd.DataFrame):
        remedy = "Add those series, as NaN if they weren't observed, with a column for each."
        index = block.index.copy()
        block = block.iloc[
            :, locate(data.entities, block.columns, "The new data's columns", remedy)
        ]
    else:
        index = pd.RangeIndex(len(block))
        if block.shape[1] == len(given) != len(data.entities):
            block = block[:, given.get_indexer(data.entities)]
        if block.shape[1] != len(data.entities):
            raise PanelDataError(
                f"The new data must have a column for each of the {len(given):,} series, but have "
                f"{block.shape[1]:,}. Pass a row per period, or a DataFrame with the series' names."
            )
    if not len(index):
        raise PanelDataError("The new data have no rows. Check how they were filtered.")
    values = np.empty(block.shape)
    copy_block(block, values)
    _range(values, index, data.entities)
    return values, index
