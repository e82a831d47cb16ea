"""T x N blocks, whether arrays or wide frames: their values and their labels."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.columns import Floats, encode, to_floats
from wpcpanel._data.data import Source
from wpcpanel._data.tables import check_unique, locate
from wpcpanel._data.text import show
from wpcpanel._data.times import not_periods, order_times
from wpcpanel._errors import PanelDataError, listing

SHAPES = (
    "Pass pandas objects with an (entity, time) MultiIndex, or arrays: T x N for the outcome and "
    "the weights, and d x T x N for the regressors."
)


def block_numbers(block: Any, name: str | None = None, remedy: str = "") -> Floats:
    """A block's numbers, with NaN where they are missing or masked. It may share memory."""
    if isinstance(block, pd.DataFrame):
        if all(isinstance(t, np.dtype) and t.kind in "fiub" for t in block.dtypes.unique()):
            return block.to_numpy(dtype=np.float64)
        return np.column_stack([to_floats(column, j, remedy) for j, column in block.items()])
    array = np.asanyarray(block)
    if array.dtype.kind in "fiub":
        values = np.asarray(array)
    elif name is None:
        values = block_numbers(pd.DataFrame(array), None, remedy)
    else:
        values = to_floats(pd.Series(array.ravel()), name, remedy).reshape(array.shape)
    return np.where(np.ma.getmask(array), np.nan, values) if np.ma.is_masked(array) else values


def in_grid_order(source: Source, block: Any, name: str) -> Any:
    """A T x N block in the order of the grid: a frame by its labels, an array as first given."""
    if np.shape(block) != (len(source.periods), len(source.entities)):
        raise PanelDataError(
            f"{name!r} has shape {np.shape(block)}, but the outcome is {len(source.periods)} "
            f"periods by {len(source.entities)} entities. {SHAPES}"
        )
    if not (isinstance(block, pd.DataFrame) and source.labelled):
        return block if source.order is None else np.asanyarray(block)[source.order]
    if block.index.equals(source.periods) and block.columns.equals(source.entities):
        return block
    remedy = "Give it the outcome's labels, or pass .to_numpy() if it is in the same order."
    rows = locate(source.periods, block.index, f"The rows of {name!r}", remedy)
    columns = locate(source.entities, block.columns, f"The columns of {name!r}", remedy)
    return block.iloc[rows, columns]


def read_block(source: Source, block: Any, name: str) -> Floats:
    """A block's numbers, in the order of the grid."""
    return block_numbers(in_grid_order(source, block, name), name)


def read_axes(block: Any) -> tuple[Source, str]:
    """A block's labels, in time's order if they have one, and any doubt of their spacing."""
    counted = np.arange(block.shape[0], dtype=np.int64)
    if not isinstance(block, pd.DataFrame):
        periods = pd.RangeIndex(block.shape[0])
        entities = pd.RangeIndex(block.shape[1])
        return Source(periods, entities, counted, labelled=False), ""
    check_unique(block.columns, "The column names")
    as_given = Source(block.index.copy(), block.columns.copy(), counted)
    index = as_given.periods
    if index.nlevels > 1 or len(index) < 2:
        return as_given, ""
    _check_rows_are_periods(block)
    codes, labels = encode(index)
    if len(labels) < len(index):
        if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
            odd = index[index.duplicated() | (codes < 0)][0]
            raise PanelDataError(
                "Each row must have a period of its own, but the index has the repeated or "
                f"missing label {show(odd)}. Drop or aggregate those rows."
            )
        return as_given, ""
    try:
        order, positions, doubt = order_times(labels.take(codes), index.name, index.dtype)
    except PanelDataError:
        return as_given, ""
    if (order == counted).all():
        return Source(index, as_given.entities, positions), doubt
    return Source(index.take(order), as_given.entities, positions, order=order), doubt


def _check_rows_are_periods(frame: pd.DataFrame) -> None:
    """Refuse a row that has values under a label that is no period."""
    odd = not_periods(frame.index)
    if not odd.any():
        return
    rows = frame[odd]
    filled = rows.notna().any(axis=1).to_numpy()
    if filled.any():
        raise metadata_error(rows[filled], "its label isn't a period like the others")


def metadata_error(rows: pd.DataFrame, sign: str) -> PanelDataError:
    """The error for rows that would be fitted as periods, but aren't."""
    others = f" The same goes for {listing(rows.index[1:])}." if len(rows) > 1 else ""
    return PanelDataError(
        f"The row {show(rows.index[0])} ({listing(rows.iloc[0].dropna()[:3])}, ...) looks like "
        f"codes, units, totals or notes: {sign}.{others} Drop such rows, or leave them out with "
        "pd.read_csv(..., skiprows=[...]) or skipfooter=. If it is a period, correct it."
    )


def align_weight_matrix(matrix: Any, entities: pd.Index) -> Floats:
    """A finite, symmetric copy of a user's N x N matrix, a frame in the order of `entities`."""
    n = len(entities)
    if hasattr(matrix, "toarray"):
        matrix = matrix.toarray()
    if isinstance(matrix, pd.DataFrame):
        remedy = "Label both with the entities, or pass .to_numpy() if it is in their order."
        rows = locate(entities, matrix.index, "The rows of weight_matrix", remedy)
        columns = locate(entities, matrix.columns, "The columns of weight_matrix", remedy)
        if matrix.shape == (n, n):
            matrix = matrix.iloc[rows, columns]
    if np.shape(matrix) != (n, n):
        raise PanelDataError(
            f"weight_matrix must be {n} x {n}, a row and a column for each entity in use "
            f"({listing(entities, 3)}), but has shape {np.shape(matrix)}. Select those entities."
        )
    out = np.array(block_numbers(matrix, "weight_matrix"), dtype=np.float64, order="C")

    def entry(i: Any, j: Any) -> str:
        return f"{out[i, j]:.6g} at ({show(entities[i])}, {show(entities[j])})"

    if not np.isfinite(out).all():
        i, j = np.argwhere(~np.isfinite(out))[0]
        raise PanelDataError(f"weight_matrix must be finite, but is {entry(i, j)}. Correct it.")
    # Relative to the diagonal, so that entities in different units are judged alike.
    scale = np.sqrt(np.abs(np.diag(out)))
    skew = np.abs(out - out.T) > np.outer(1e-6 * scale, scale)
    if skew.any():
        i, j = np.argwhere(skew)[0]
        raise PanelDataError(
            f"weight_matrix must be symmetric, but is {entry(i, j)} and {entry(j, i)}. If that "
            "is only rounding, pass (W + W.T) / 2."
        )
    return (out + out.T) / 2
