"""Bins of the time since an event, for event studies."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.columns import Floats, describe, plain, to_floats
from wpcpanel._data.tables import along_rows
from wpcpanel._data.text import show
from wpcpanel._data.times import integer_ticks, is_monthly
from wpcpanel._errors import DataWarning, PanelDataError, warn

_CONVERT = "Convert it with pd.to_numeric, pd.to_datetime or pd.PeriodIndex."


def event_bins(
    time: Any, event_time: Any, *, width: int = 2, last: int = 15, leads: int = 0
) -> pd.Series | pd.Categorical:
    """Bin the periods since each entity's event, such as the adoption of a law.

    The period of the event is period 1, and the one before it is -1. The defaults give the levels
    ``none``, ``1-2``, ``3-4``, ..., ``13-14`` and ``15+`` of ``load_divorce()``.

    Parameters
    ----------
    time : Series or array_like
        Each row's period: numbers, Periods or dates.
    event_time : Series, array_like or scalar
        Each row's event, of the same kind as `time`. NaN, NaT or ``inf`` means never, and
        ``-inf`` long before the sample. Two Series are matched by their index.
    width : int, default 2
        Periods per bin.
    last : int, default 15
        The first period of the last bin, which is open-ended.
    leads : int, default 0
        How many periods before the event get bins of their own, such as ``-4 to -3`` and
        ``-2 to -1`` for ``leads=4``.

    Returns
    -------
    Series or Categorical
        An ordered categorical: a Series with the index of `time` if that is a Series. Its first
        level, ``none``, is the baseline in a formula. It holds the entities that are never
        treated, and the periods more than `leads` before the event. A missing `time` gives a
        missing value.

    Notes
    -----
    Numbers are counted in their own unit, so years stay years in a survey held every other year.
    Periods are counted in their frequency. Dates are counted in calendar years, half-years,
    quarters or months, the longest of these that divides their spacing, and otherwise in steps of
    that spacing, from the first date on or after the event. To choose the unit, pass Periods, as
    from ``dates.dt.to_period("Q")``.

    Examples
    --------
    >>> from wpcpanel import event_bins
    >>> list(event_bins([1968, 1969, 1970, 1971, 1972, 1990], 1970, leads=1))
    ['none', '-1', '1-2', '1-2', '3-4', '15+']
    """
    for name, value, least in (("width", width, 1), ("last", last, 1), ("leads", leads, 0)):
        if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if np.ndim(time) != 1:
        raise PanelDataError(f"time must be a column, such as data['year'], not {time!r:.40}.")
    index = time.index if isinstance(time, pd.Series) else pd.RangeIndex(len(time))
    if np.ndim(event_time) == 0:
        event_time = pd.Series(event_time, index=index)
    elif isinstance(event_time, pd.Series) and not isinstance(time, pd.Series):
        event_time = event_time.array
    times = _values(along_rows(time, index, "time"))
    events = _values(along_rows(event_time, index, "event_time"))
    elapsed = np.floor(_elapsed(times, events))

    before = [(-min(k + width - 1, leads), -k) for k in reversed(range(1, leads + 1, width))]
    after = [(k, min(k + width - 1, last - 1)) for k in range(1, last, width)]
    labels = ["none"]
    labels += [f"{a}" if a == b else f"{a} to {b}" for a, b in before]
    labels += [f"{a}" if a == b else f"{a}-{b}" for a, b in after]
    labels += [f"{last}+"]
    starts = [*(a for a, _ in before), *(a - 1 for a, _ in after), last - 1]
    codes = np.where(np.isnan(elapsed), 0, np.searchsorted(starts, elapsed, side="right"))
    codes[times.isna().to_numpy()] = -1
    bins = pd.Categorical.from_codes(codes, labels, ordered=True)
    return pd.Series(bins, index=index, name="event_bin") if isinstance(time, pd.Series) else bins


def _values(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    return plain(column).reset_index(drop=True)


def _elapsed(times: pd.Series, events: pd.Series) -> Floats:
    """Periods since the event, zero in its own; NaN if there is none."""
    if events.isna().all() or times.isna().all():
        return np.full(len(times), np.nan)
    if (describe(times) == "dates") != (describe(events) == "dates"):
        raise PanelDataError(
            f"time holds values such as {show(times.dropna().iloc[0])}, but event_time holds "
            f"{show(events.dropna().iloc[0])}. Make both numbers (.dt.year gives a date's year), "
            "or both dates or Periods."
        )
    if describe(times) != "dates":
        return _in_numbers(
            to_floats(times, "time", _CONVERT), to_floats(events, "event_time", _CONVERT)
        )
    if isinstance(times.dtype, pd.PeriodDtype):
        frequency = times.array.freq
        events = _clock(events, times).dt.to_period(frequency)
        elapsed = (times.array.asi8 * 1.0 - events.array.asi8) / frequency.n
        return np.where(events.isna(), np.nan, elapsed)
    return _in_dates(_clock(times, times), _clock(events, times))


def _clock(values: pd.Series, times: pd.Series) -> pd.Series:
    """Dates without a zone, read on the clock of `times`; a Period gives its start."""
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.start_time
    if values.dt.tz is not None and getattr(times.dtype, "tz", None) is not None:
        values = values.dt.tz_convert(times.dtype.tz)
    return values.dt.tz_localize(None)


def _in_numbers(times: Floats, events: Floats) -> Floats:
    distinct = np.unique(times[np.isfinite(times)])
    if (events == 0).any() and distinct[0] > 0:
        problem = (
            f"event_time is 0 on some rows, but time starts at {distinct[0]:g}. If 0 means never "
            "treated, replace it with NaN; for treated long before the sample, use -inf."
        )
        if distinct[0] > 1000:
            raise PanelDataError(problem)
        warn("event_time_zero", problem, DataWarning)
    whole = distinct.astype(np.int64)
    if (whole == distinct).all() and (integer_ticks(whole) != whole).any():
        raise PanelDataError(
            f"time spells dates as numbers, such as {whole[0]}, whose differences aren't counts of "
            "periods. Convert it and event_time with pd.to_datetime(..., format=...)."
        )
    with np.errstate(invalid="ignore"):
        return np.round(times - events, 6)


def _in_dates(times: pd.Series, events: pd.Series) -> Floats:
    distinct = pd.DatetimeIndex(times.dropna().unique()).sort_values()
    if len(distinct) < 2:
        raise PanelDataError(
            f"time holds one date, {distinct[0]}, which doesn't tell how long a period is. Pass "
            "Periods, as from .dt.to_period('Y')."
        )
    if is_monthly(distinct):
        spacing = np.gcd.reduce(np.diff(distinct.year * 12 + distinct.month))
        unit = next(months for months in (12, 6, 3, 1) if spacing % months == 0)
        now, then = ((v.dt.year * 12 + v.dt.month - 1) // unit for v in (times, events))
        return (now - then).to_numpy(dtype=float)
    if distinct.normalize().is_unique:
        distinct, times, events = distinct.normalize(), times.dt.normalize(), events.dt.normalize()
    gaps = np.diff(distinct.to_numpy())
    step = np.gcd.reduce(gaps.view(np.int64)).astype(gaps.dtype)
    return ((times - events) / step).to_numpy(dtype=float)
