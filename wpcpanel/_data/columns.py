"""One column, whatever its dtype, as plain numbers or as coded labels."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wpcpanel._data.text import check_not_numbers, check_spellings, show
from wpcpanel._errors import PanelDataError

Codes = NDArray[np.intp]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def plain(column: pd.Series) -> pd.Series:
    """The column in a dtype that numpy's functions take, with numbers at full width."""
    dtype = column.dtype
    if isinstance(dtype, pd.SparseDtype):
        return plain(column.sparse.to_dense())
    if isinstance(dtype, pd.ArrowDtype):
        return plain(column.array.__arrow_array__().to_pandas().set_axis(column.index))
    if isinstance(dtype, pd.StringDtype):
        if dtype.na_value is pd.NA:
            values = column.to_numpy(dtype=object, na_value=np.nan)
            return pd.Series(values, index=column.index, dtype=object)
        return column
    if dtype == object:  # noqa: E721
        return _from_objects(column)
    target = {"f": np.float64, "i": np.int64, "u": np.int64, "b": np.bool_}.get(dtype.kind)
    if target is None or dtype == target:
        return column
    if not isinstance(dtype, np.dtype) and column.hasnans:
        if dtype.kind == "b":
            return column
        return pd.Series(column.to_numpy(dtype=np.float64, na_value=np.nan), index=column.index)
    if dtype.kind == "u" and len(column) and column.max() > np.iinfo(np.int64).max:
        target = np.uint64
    return column.astype(target)


def _from_objects(column: pd.Series) -> pd.Series:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "string":
        return column
    present = column.notna().to_numpy()
    if not present.all():
        kind = pd.api.types.infer_dtype(column[present])
    if kind == "integer" and present.all():
        return pd.to_numeric(column)
    if kind in _NUMBERS:
        return column.where(present, np.nan).astype(np.float64)
    if kind == "boolean":
        return column.astype(bool if present.all() else "boolean")
    if kind in ("date", "datetime", "datetime64"):
        try:
            return pd.to_datetime(column)
        except (ValueError, TypeError):  # several time zones, or dates out of pandas' range
            return column
    return column.infer_objects() if kind in ("period", "timedelta") else column


def is_text(values: pd.Series | pd.Index) -> bool:
    """Whether plain values are text, or objects of mixed types."""
    return values.dtype == object or isinstance(values.dtype, pd.StringDtype)


def is_numeric(values: pd.Series | pd.Index) -> bool:
    """Whether plain values are real numbers or booleans."""
    return values.dtype.kind in "fiub"


def encode(column: pd.Series | pd.Index) -> tuple[Codes, pd.Index]:
    """Code a column by its distinct plain values, in no set order; blank or missing is -1."""
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind not in "iu":
        column = plain(pd.Series(column))
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = compact(column.array.codes.astype(np.intp), column.dtype.categories)
    else:
        try:
            codes, labels = pd.factorize(column)
        except TypeError as error:
            raise PanelDataError(
                f"{show(column.name or 'A column')} must hold one number or label per row "
                f"({error}). Unpack its cells, as with DataFrame.explode."
            ) from None
    if not (isinstance(labels.dtype, np.dtype) and labels.dtype in (np.int64, np.float64)):
        values = plain(pd.Series(labels.to_flat_index()))
        labels = pd.Index(values, dtype=values.dtype, tupleize_cols=False)
    absent = labels.isna()  # a nullable or Arrow float can hold NaN beside its own NA
    if is_text(labels):
        blank = [isinstance(v, str) and not v.strip() for v in labels.tolist()]
        absent = absent | np.array(blank, dtype=bool)
    if absent.any():
        codes, labels = reorder(codes, labels, np.flatnonzero(~absent))
    return codes, labels


def reorder(codes: Codes, labels: pd.Index, order: Any) -> tuple[Codes, pd.Index]:
    """Keep the labels at `order`; the codes of the others become -1."""
    # The extra last entry is where a code of -1 lands.
    table = np.full(len(labels) + 1, -1, dtype=np.intp)
    table[order] = np.arange(len(order))
    return table.take(codes), labels.take(order)


def compact(codes: Codes, labels: pd.Index) -> tuple[Codes, pd.Index]:
    """Drop the labels that no code refers to."""
    present = np.zeros(len(labels) + 1, dtype=bool)
    present[codes] = True
    if present[:-1].all():
        return codes, labels
    return reorder(codes, labels, np.flatnonzero(present[:-1]))


def sort_labels(codes: Codes, labels: pd.Index, name: object) -> tuple[Codes, pd.Index]:
    """Sort the labels, so that the order of the rows leaves no trace."""
    if is_text(labels):
        check_spellings(name, labels.tolist())
    if labels.is_monotonic_increasing:
        return codes, labels
    try:
        order = labels.argsort()
    except TypeError:
        order = np.argsort([f"{type(v).__name__} {v}" for v in labels])
    return reorder(codes, labels, order)


def whole_numbers(labels: pd.Index) -> pd.Index:
    """Integers for labels that a blank cell turned into floats."""
    if labels.dtype.kind == "f":
        values = labels.to_numpy()
        if ((np.abs(values) < 2.0**53) & (values == np.round(values))).all():
            return labels.astype(np.int64)
    return labels


def is_missing(column: pd.Series) -> Mask:
    """Where a plain column is missing or blank."""
    return encode(column)[0] < 0 if is_text(column) else column.isna().to_numpy()


def to_floats(column: pd.Series, name: object, remedy: str = "") -> Floats:
    """A column that must be numeric, with NaN where missing. It may share memory."""
    column = plain(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = plain(column.astype(object))
    if isinstance(column.dtype, np.dtype) and is_numeric(column):
        return column.to_numpy(dtype=np.float64)
    if is_numeric(column):
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    labels = encode(column)[1]
    if not len(labels):
        return np.full(len(column), np.nan)
    if is_text(labels):
        check_not_numbers(name, labels.tolist())
    raise PanelDataError(
        f"{show(name)} must hold real numbers, but holds {describe(labels)}, such as "
        f"{show(labels[0])}. {remedy or 'Convert it, or use another column.'}"
    )


def describe(values: pd.Series | pd.Index) -> str:
    """What plain values that aren't numbers are, in a word."""
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype):
        return "dates"
    if is_text(values):
        return "text"
    words = {"m": "durations", "c": "complex numbers"}
    return words.get(values.dtype.kind, f"{values.dtype} values")
