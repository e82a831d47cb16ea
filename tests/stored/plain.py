"""What an object shows of itself, as built-ins that no library's version changes."""

import numpy as np
import pandas as pd


def _dtype(dtype):
    if isinstance(dtype, pd.CategoricalDtype):
        return ["category", plain(dtype.categories), dtype.ordered]
    if isinstance(dtype, pd.PeriodDtype):
        return ["period", type(dtype.freq).__name__]
    # Text is "object" before pandas 3, and "str" from then on.
    return "object" if str(dtype) == "str" else str(dtype)


def plain(value, nested=False):
    """A value as built-ins; for one of the package's objects, all its public attributes."""
    if isinstance(value, pd.MultiIndex):
        return [plain(value.get_level_values(k)) for k in range(value.nlevels)]
    if isinstance(value, pd.Index):
        freq = type(getattr(value, "freq", None)).__name__
        labels = [str(label) for label in value]
        return {"labels": labels, "name": value.name, "dtype": _dtype(value.dtype), "freq": freq}
    if isinstance(value, pd.Series):
        return {"index": plain(value.index), "name": value.name, "values": plain(value.tolist())}
    if isinstance(value, pd.DataFrame):
        columns = {str(name): plain(column.tolist()) for name, column in value.items()}
        return {"index": plain(value.index), "header": _dtype(value.columns.dtype), **columns}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, BaseException):
        return {"class": type(value).__name__, "args": list(value.args)}
    if hasattr(value, "as_latex_tabular"):
        return {"cells": plain(value.data), "title": value.title, "csv": value.as_csv()}
    if type(value).__module__.startswith("wpcpanel") and not isinstance(value, str):
        if nested and hasattr(value, "params"):
            return {"params": plain(value.params), "bse": plain(value.bse)}
        public = {name: getattr(value, name) for name in dir(value) if not name.startswith("_")}
        shown = {name: plain(part, True) for name, part in public.items() if not callable(part)}
        return {"class": type(value).__name__, **shown}
    if isinstance(value, dict):
        return {str(key): plain(item, nested) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, nested) for item in value]
    return str(value) if isinstance(value, str) else value


def shown(value, new_data=None):
    """The attributes, and what the methods return that need no new fit."""
    found = {"attributes": plain(value)}
    if hasattr(value, "conf_int"):
        found["conf_int"] = plain(value.conf_int())
    if hasattr(value, "cov_params"):
        found["cov_params"] = plain(value.cov_params())
    if new_data is not None:
        found["predict"] = plain(value.predict(new_data).tolist())
    if hasattr(value, "summary"):
        found["text"] = str(value.summary())
    return found


def differences(actual, expected, where=""):
    """Where `actual` departs from `expected`. It may have attributes and columns besides."""
    if isinstance(expected, dict) and isinstance(actual, dict):
        for key, item in expected.items():
            yield from differences(actual.get(key, "(absent)"), item, f"{where}/{key}")
    elif isinstance(expected, list) and isinstance(actual, list) and len(actual) == len(expected):
        for k, pair in enumerate(zip(actual, expected, strict=True)):
            yield from differences(*pair, f"{where}/{k}")
    elif isinstance(expected, float) and isinstance(actual, float):
        # Those moves, in standard errors, come from new fits with a loose tolerance.
        slack = 1e-4 if "/added_factors/" in where else 1e-9
        # Older SciPy has Student's quantiles to eight digits, and an interval may end near zero.
        if {"conf_int", "lower", "upper"} & {*where.split("/")}:
            slack = max(slack, 1e-8)
        close = abs(actual - expected) <= slack + 1e-7 * abs(expected)
        if not close and repr(actual) != repr(expected):
            yield f"{where}: {actual} is not {expected}"
    elif actual != expected:
        yield f"{where}: {actual!r:.300} is not {expected!r:.300}"
