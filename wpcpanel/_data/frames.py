"""Tables of any library as pandas frames."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import PanelDataError

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def library(data: object) -> str:
    """The top-level package that defines this object's type."""
    return type(data).__module__.partition(".")[0]


def is_table(data: object) -> bool:
    """Whether `data` is a table with named columns."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if library(data) in ("polars", "pyarrow"):
        return type(data).__name__ in ("DataFrame", "LazyFrame", "Table", "RecordBatch")
    return isinstance(data, pd.DataFrame | Mapping)


def as_frame(data: Any, what: str = "data") -> pd.DataFrame:
    """A pandas frame of `data`, which may share its memory. No column's type is an error here."""
    if isinstance(data, pd.DataFrame):
        return _with_rows_to_take(data)
    if not is_table(data):
        advice = " Read the file first, with pd.read_csv." if isinstance(data, str) else ""
        raise PanelDataError(
            f"{what} must be a pandas, polars or Arrow table, not {type(data).__name__}.{advice}"
        )
    if library(data) == "polars":
        return _from_polars(data.collect() if hasattr(data, "collect") else data)
    if library(data) == "pyarrow":
        return _from_arrow(data)
    if isinstance(data, np.ndarray):
        data = {name: _one_per_row(data[name]) for name in data.dtype.names or ()}
    try:
        return pd.DataFrame(data)
    except ValueError as error:
        raise PanelDataError(f"{what} can't be made into a table: {error}") from error


def _one_per_row(values: Any) -> Any:
    """An array with one dimension, whose cells hold any that `values` has beyond the first."""
    nested = isinstance(values, list) or values.ndim > 1 or values.dtype.names
    return np.fromiter(values, object, len(values)) if nested else values


def _with_rows_to_take(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame, with objects in place of Arrow's types whose rows pandas can't select."""
    for k, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype):
            column = frame.iloc[:, k].array.__arrow_array__()
            first_row = [0] if len(column) else []
            try:
                column.take(first_row)
            except NotImplementedError:
                frame = frame.copy(deep=False)
                frame.isetitem(k, _one_per_row(column.to_pylist()))
    return frame


def _from_arrow(table: Any) -> pd.DataFrame:
    """A column that has no counterpart in pandas keeps Arrow's own scalars."""
    frame = _to_pandas(table)
    if frame is not None:
        return frame
    odd = [k for k, column in enumerate(table.columns) if _to_pandas(column) is None]
    frame = table.select([k for k in range(table.num_columns) if k not in odd]).to_pandas()
    return frame.assign(**{table.schema.names[k]: np.fromiter(table[k], object) for k in odd})


def _to_pandas(values: Any) -> Any:
    with suppress(NotImplementedError, OverflowError, TypeError, ValueError):
        return values.to_pandas()
    return None


def _from_polars(table: Any) -> pd.DataFrame:
    # Not to_pandas(), which needs pyarrow.
    if table.width and all(dtype.is_float() for dtype in set(table.dtypes)):
        return pd.DataFrame(table.to_numpy(), columns=table.columns)
    return pd.DataFrame({column.name: from_polars_column(column) for column in table})


def from_polars_column(column: Any) -> Any:
    """A polars Series as an array that pandas takes."""
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if kind == "Categorical":
        return pd.Categorical(column.to_list())
    if getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(column.dtype.time_zone)
    if column.dtype.is_integer() and (column.null_count() or kind.endswith("128")):
        return pd.array(column.to_list())  # floats would merge long identifiers
    return _one_per_row(column.to_numpy())


def snapshot(data: Any) -> pd.DataFrame:
    """A frame of our own, which later changes to the user's don't reach."""
    frame = pd.DataFrame(as_frame(data)).copy(deep=not _COPY_ON_WRITE)
    frame.attrs = {}
    frame.index = frame.index.copy()
    return frame
