"""The objects of pandas as plain fields, and back, in terms that all its versions share."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timezone
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

_ARRAYS = pd.DataFrame, pd.Series, pd.Index, pd.api.extensions.ExtensionArray
_SCALARS = pd.Timestamp, pd.Timedelta, pd.Period, pd.Interval, type(pd.NA), type(pd.NaT)


def describes(value: Any) -> bool:
    """Whether `describe` takes this value. A frequency of the user's own pickles itself."""
    if isinstance(value, pd.offsets.BaseOffset):
        return getattr(pd.offsets, type(value).__name__, None) is type(value)
    return isinstance(value, _ARRAYS + _SCALARS)


def values_of(column: Any) -> Any:
    """The array of a column or an index."""
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def is_risky(column: Any) -> bool:
    """Whether a column may hold objects that can't be pickled, or loaded elsewhere."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return is_risky(dtype.categories)
    if dtype == object:  # noqa: E721
        return pd.api.types.infer_dtype(column) != "string"
    return isinstance(dtype, pd.ArrowDtype) or not type(dtype).__module__.startswith(
        ("numpy", "pandas")
    )


def _zone(tz: Any) -> Any:
    """A zone's name, where it has one: pandas 2 takes its zones from pytz, and 3 from zoneinfo."""
    name = getattr(tz, "key", None) or getattr(tz, "zone", None)
    return name or (timezone(tz.utcoffset(None)) if type(tz).__module__ == "pytz" else tz)


def describe(value: Any) -> tuple[str, dict[str, Any]]:
    """The kind and the fields of an object of pandas."""
    if isinstance(value, pd.DataFrame):
        floats = {*value.dtypes} == {np.dtype(float)}  # a T x N grid goes as one array
        cells = value.to_numpy() if floats else [values_of(column) for _, column in value.items()]
        return "frame", {"values": cells, "index": value.index, "columns": value.columns}
    if isinstance(value, pd.Series):
        return "series", {"values": values_of(value), "index": value.index, "name": value.name}
    if isinstance(value, pd.MultiIndex):
        return "levels", {key: list(getattr(value, key)) for key in ("levels", "codes", "names")}
    if isinstance(value, pd.RangeIndex):
        return "range", {key: getattr(value, key) for key in ("start", "stop", "step", "name")}
    if isinstance(value, pd.Index):
        freq = value.freq if value.dtype.kind in "mM" and hasattr(value, "freq") else None
        return "index", {"values": values_of(value), "name": value.name, "freq": freq}
    if isinstance(value, pd.offsets.BaseOffset):
        # By its class, since pandas respells the short names: "M" became "ME", and "A" became "Y".
        options = {key: item for key, item in value.kwds.items() if key != "calendar"}
        calendar = getattr(value, "calendar", None)
        if calendar:
            # A calendar that was given whole shows in neither `weekmask` nor `holidays`.
            if (np.busdaycalendar(value.weekmask).weekmask != calendar.weekmask).any():
                options["weekmask"] = "".join(str(int(day)) for day in calendar.weekmask)
            options["holidays"] = value.holidays or tuple(calendar.holidays)
        name = type(value).__name__
        return "frequency", {"name": name, "n": value.n, "normalize": value.normalize, **options}
    if value is pd.NA or value is pd.NaT:
        return "missing", {"name": "NA" if value is pd.NA else "NaT"}
    if isinstance(value, pd.Timestamp):
        return "timestamp", {"utc": value.asm8, "zone": _zone(value.tz)}
    if isinstance(value, _SCALARS):
        return "label", {"values": pd.array([value])}
    return _describe_array(value, value.dtype)


def _describe_array(array: Any, dtype: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(dtype, pd.CategoricalDtype):
        return "categorical", {
            key: getattr(array, key) for key in ("codes", "categories", "ordered")
        }
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "zoned dates", {"utc": array.tz_convert(None).to_numpy(), "zone": _zone(dtype.tz)}
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", {"ordinals": array.asi8, "freq": array.freq}
    if isinstance(dtype, pd.IntervalDtype):
        return "intervals", {key: getattr(array, key) for key in ("left", "right", "closed")}
    name = str(dtype)
    codes = None
    if isinstance(dtype, np.dtype):
        return "extension", {"items": array.to_numpy(), "dtype": name, "codes": None}
    if isinstance(dtype, pd.ArrowDtype):
        name = name.replace("string[", "utf8[")  # "string[pyarrow]" names another dtype
    elif name == "string":
        name = f"string[{dtype.storage}]"
    if dtype.kind not in "biuf":
        with suppress(NotImplementedError, TypeError):  # nested values can't be hashed
            codes, array = array.factorize()
    objects: Any = array if dtype.kind == "O" else array.astype(object)
    if dtype.kind == "M":  # pandas 2.0 gives Arrow's times as datetimes, whose zones need pytz
        objects = [pd.Timestamp(v) if type(v) is datetime else v for v in objects]
    items = np.fromiter(objects, object)
    items[np.asarray(pd.isna(array))] = None
    return "extension", {"items": items, "dtype": name, "codes": codes}


def _extension(items: Any, dtype: str, codes: Any) -> Any:
    """Text, nullable and Arrow columns. A dtype that isn't to be had here becomes its nearest."""
    if dtype == "str" and pd.api.types.pandas_dtype(dtype).kind == "U":
        dtype = "object"  # before pandas 3
    if codes is not None:
        items = np.append(items, np.array([None]))[codes]  # a code of -1 is missing
    for nearest in (dtype, None):
        with suppress(Exception):  # pandas, pyarrow and other libraries each raise their own
            array = pd.array(items, dtype=nearest)
            if array.shape == items.shape:
                return array
    return items


def _frequency(name: str, **options: Any) -> Any:
    """None for one that this pandas lacks."""
    with suppress(AttributeError, TypeError, ValueError):
        return getattr(pd.offsets, name)(**options)
    return None


def _index(values: Any, name: Any, freq: Any) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    # pandas makes some indexes whose frequency it then refuses, as across a change of the clocks.
    with suppress(Exception):
        return index if freq is None else type(index)(index, freq=freq)
    return index


def _frame(values: Any, index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    if isinstance(values, np.ndarray):
        return pd.DataFrame(values, index, columns)
    series = {k: pd.Series(column, dtype=column.dtype) for k, column in enumerate(values)}
    return pd.DataFrame(series, range(len(index))).set_axis(index).set_axis(columns, axis=1)


def _in_zone(utc: Any, zone: Any) -> Any:
    return utc if zone is None else utc.tz_localize("UTC").tz_convert(zone)


BUILDERS: dict[str, Callable[..., Any]] = {
    "frame": _frame,
    "series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "levels": partial(pd.MultiIndex, verify_integrity=False),
    "range": pd.RangeIndex,
    "index": _index,
    "frequency": _frequency,
    "missing": lambda name: getattr(pd, name),
    "timestamp": lambda utc, zone: _in_zone(pd.Timestamp(utc), zone),
    "label": lambda values: values[0],
    "categorical": pd.Categorical.from_codes,
    "zoned dates": lambda utc, zone: _in_zone(pd.DatetimeIndex(utc), zone).array,
    "periods": lambda ordinals, freq: pd.arrays.PeriodArray(ordinals, pd.PeriodDtype(freq)),
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "extension": _extension,
}
