"""A table of series, wide or long, to a panel without regressors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.blocks import block_numbers, in_grid_order, metadata_error
from wpcpanel._data.builder import PanelBuilder
from wpcpanel._data.checks import check_finite
from wpcpanel._data.columns import Floats, describe, encode, is_text
from wpcpanel._data.data import PanelData
from wpcpanel._data.frames import as_frame, is_table, snapshot
from wpcpanel._data.outliers import real_values, suspect_series, suspect_values
from wpcpanel._data.tables import get_column, locate, reading_advice
from wpcpanel._data.text import is_word, looks_like_dates, show
from wpcpanel._data.times import TIME_NAME, not_periods
from wpcpanel._errors import PanelDataError, listing, warn

_MOST_SERIES = 200  # that are looked at one by one
_NOT_A_SERIES = (
    "Every column must be a series: drop this one, or move it to the index with set_index. For a "
    "row per series and period, use from_long."
)


def from_wide(data: Any, *, max_cells: float | None = None) -> PanelData:
    """Check a table with a row per period and a column per series, as `FactorModel` takes it."""
    block = _as_block(data)
    blank: list[Any] = []
    notes = []
    if isinstance(block, pd.DataFrame):
        block, blank = _without_blank_rows(block)
        if _has_row_numbers(block):
            block = block.iloc[:, 1:]
            text = "The column 'Unnamed: 0' holds row numbers, and is left out."
            notes.append(warn("columns_dropped", text))
        _check_columns(block)
    builder = PanelBuilder.of_block(block, "drop", max_cells, "series")
    builder.notes += notes
    builder.empty["periods"] += blank
    builder.real = real_values(data)
    if isinstance(block, pd.DataFrame):
        _check_words(block)
    values = block_numbers(in_grid_order(builder.source, block, "data"), remedy=_NOT_A_SERIES)
    _check_finite(values, builder.periods, builder.entities)
    _check_counters(values, builder.entities)
    return replace(_series_panel(builder, "value", values), endog_name="y")


def from_long(
    data: Any, *, value: Any, entity: Any = None, time: Any = None, max_cells: float | None = None
) -> PanelData:
    """Check a table with a row per series and period, as `FactorModel.from_long` takes it."""
    frame = snapshot(data.to_frame(value) if isinstance(data, pd.Series) else data)
    builder = PanelBuilder.of_rows(frame, entity, time, "drop", max_cells)
    builder.real = real_values(data)
    values = builder.numbers(get_column(frame, value, "value="), value)
    if value in (builder.entities.name, builder.periods.name):
        raise PanelDataError(
            f"value= names {show(value)}, a column of labels. Name the series' values."
        )
    builder.drop_unlabelled(entity, time, [value])
    return _series_panel(builder, str(value), values)


def _series_panel(builder: PanelBuilder, name: str, values: Floats) -> PanelData:
    data = builder.build([name], [values], None, "series")
    grid = data.values[0]
    seen = True if data.weights is None else data.weights > 0
    low = grid.min(0, where=seen, initial=np.inf)
    high = grid.max(0, where=seen, initial=-np.inf)
    # A few units in the last place are rounding, not variation.
    constant = high - low <= 4 * np.finfo(float).eps * np.abs(high)
    if constant.any():
        raise PanelDataError(
            f"These series are constant, or have a single value: {listing(data.entities[constant])}"
            f" (the first is always {low[constant][0]:.6g}). Drop them: they carry no information."
        )
    observed = np.broadcast_to(seen, grid.shape)

    def period(t: Any) -> str:
        return f"period {show(data.periods[t])}"

    for j in suspect_series(grid, observed, low, high)[:_MOST_SERIES]:
        series = f"The series {show(data.entities[j])}"
        odd = suspect_values(grid[:, j], observed[:, j], period, builder.real, skewed=True)
        # One warning will do, but it mustn't hide a later series' code.
        if odd and (odd.are_codes or not builder.suspected):
            builder.suspected.add(j)
            builder.notes.append(odd.report(series))
    return replace(data, notes=tuple(builder.notes))


def _as_block(data: Any) -> Any:
    block = as_frame(data) if is_table(data) or isinstance(data, str) else np.asanyarray(data)
    if block.ndim != 2:
        raise PanelDataError(
            "The data must be a table with a row per period and a column per series, but this "
            f"{type(data).__name__} has shape {block.shape}. Reshape it with unstack or pivot."
        )
    return block


def _without_blank_rows(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[Any]]:
    """Drop the rows without values or periods that saving a file adds, and give their labels."""
    if frame.index.nlevels > 1:
        return frame, []
    odd = frame.index.isna() | not_periods(frame.index)
    if not odd.any():
        return frame, []
    blank = odd & frame.isna().all(axis=1).to_numpy()
    return frame[~blank], list(frame.index[blank].dropna())


def _has_row_numbers(frame: pd.DataFrame) -> bool:
    if not len(frame) or frame.columns[:1].tolist() != ["Unnamed: 0"]:
        return False
    return frame.iloc[:, 0].tolist() in (list(range(len(frame))), list(range(1, len(frame) + 1)))


def _check_columns(frame: pd.DataFrame) -> None:
    """Refuse dates among the series, and a file that wasn't split into columns."""
    dtypes = frame.dtypes
    if dtypes.empty:
        raise PanelDataError("The data have no series. Check the sep= that the file was read with.")
    if all(dtype.kind in "fiub" for dtype in dtypes.unique()):
        return
    if frame.shape[1] == 1:
        advice = reading_advice(frame)
        if advice:
            raise PanelDataError(f"The data have one column, {show(frame.columns[0])}. {advice}")
    for j in np.flatnonzero([dtype.kind not in "fiub" for dtype in dtypes]):
        labels = encode(frame.iloc[:, j])[1]
        if len(labels) and (describe(labels) == "dates" or looks_like_dates(labels.tolist())):
            raise _date_error(frame.columns[j], labels[0])


def _check_words(frame: pd.DataFrame) -> None:
    """Refuse a row of words, such as units, that turned most series into text."""
    some = frame.iloc[:, :_MOST_SERIES]
    if 2 * sum(dtype.kind not in "fiub" for dtype in some.dtypes) > some.shape[1]:
        word_cells = np.vectorize(is_word, otypes=[bool])(some.to_numpy(dtype=object))
        words = word_cells.mean(axis=1) > 0.5
        if 0 < words.mean() < 0.5:
            raise metadata_error(frame[words], "it holds words where the other rows hold numbers")


def _check_counters(values: Floats, names: pd.Index) -> None:
    """Refuse a column that is named like time and counts like it."""
    if not is_text(names):
        return
    some = values[[0, (len(values) - 1) // 2, -1]].astype(float)
    with np.errstate(all="ignore"):
        # Cheap and loose, so that few names need a look: whole numbers, or fractions of years.
        unlike = (some != np.round(some)) & ((some < 1000) | (some > 2500))
    suspects = np.flatnonzero(~(unlike & ~np.isnan(some)).any(axis=0))
    for j, name in zip(suspects, names[suspects].tolist(), strict=True):
        is_time = TIME_NAME.fullmatch(str(name).strip())
        if not (is_time or str(name).lower() in ("t", "index", "obs", "unnamed: 0")):
            continue
        column = values[:, j][~np.isnan(values[:, j])].astype(float)
        gaps = np.diff(np.unique(column))
        if not gaps.size:
            continue
        # "sales per year" could be a series, so it must step evenly; "year" need only be whole.
        even = np.mean(np.isclose(gaps, gaps.min(), rtol=0.2)) > 0.7
        in_order = (np.diff(column) >= 0).all() or (np.diff(column) <= 0).all()
        is_bare = is_time is not None and is_time[1] is None
        is_whole = (column == np.round(column)).all()
        if (even and in_order) or (is_bare and (even or is_whole)):
            raise _date_error(name, f"{column[0]:.10g}")


def _date_error(name: object, value: object) -> PanelDataError:
    return PanelDataError(
        f"The column {show(name)} holds dates or periods, such as {value}, and would be taken for "
        f"a series. Make it the index with data.set_index({show(name)}), or drop it; if it is a "
        "series, rename it. For a row per series and period, use from_long."
    )


def _check_finite(values: Floats, periods: pd.Index, names: pd.Index) -> None:
    infinite = np.isinf(values)
    if infinite.any():
        j = infinite.any(axis=0).argmax()
        check_finite(names[j], values[:, j], lambda t: f"period {show(periods[t])}", infinite[:, j])


def align_wide(data: PanelData, new: Any) -> tuple[Floats, pd.Index]:
    """New periods of the panel's series, T_new x N with NaN where missing, and their labels.

    A table is matched by its column names, and other columns are ignored. An array has the columns
    of the original data. A Series or a vector is one period.
    """
    if isinstance(new, pd.Series):
        new = new.to_frame().T
    if not is_table(new) and np.ndim(new) == 1:
        new = np.asanyarray(new)[None]
    block = _as_block(new)
    given = data.source.entities
    if isinstance(block, pd.DataFrame):
        remedy = "Add those series, as NaN if they weren't observed, with a column for each."
        index = block.index.copy()
        columns = locate(data.entities, block.columns, "The new data's columns", remedy)
        block = block.iloc[:, columns]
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
    values = np.array(block_numbers(block), dtype=np.float64, order="C")
    _check_finite(values, index, data.entities)
    return values, index
