"""The periods between an event and each row, whether time is numbers, codes, dates or Periods."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wpcpanel._data import calendars
from wpcpanel._data.columns import Floats, Mask, describe, encode, is_text, plain, to_floats
from wpcpanel._data.text import show
from wpcpanel._data.times import is_monthly, spacing_error
from wpcpanel._errors import PanelDataError, listing

_CONVERT = "Convert it with pd.to_numeric, pd.to_datetime or pd.PeriodIndex."


def periods_since(events: pd.Series, times: pd.Series, name: object) -> tuple[Floats, Mask]:
    """Whole periods since the event, or NaN without one, and the rows that have no time.

    `name` is that of the time column, which may tell its calendar.
    """
    times, name = _values(times, name)
    events, _ = _values(events, None)
    return np.floor(_elapsed(times, events, name)), times.isna().to_numpy()


def _values(column: pd.Series, name: object) -> tuple[pd.Series, object]:
    """Plain values, and a name for them that says so if they were weeks written as text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    column = plain(column).reset_index(drop=True)
    if is_text(column):
        codes, labels = encode(column)
        weeks = calendars.week_codes([str(v).strip().lower() for v in labels])
        if weeks is not None:
            return pd.Series(np.append(weeks, np.nan)[codes]), "week"
    return column, name if name else "time"


def _elapsed(times: pd.Series, events: pd.Series, name: object) -> Floats:
    """Periods since the event, zero in its own. They may be fractions."""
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
            to_floats(times, "time", _CONVERT), to_floats(events, "event_time", _CONVERT), name
        )
    if isinstance(times.dtype, pd.PeriodDtype):
        frequency = times.array.freq
        events = _clock(events, times).dt.to_period(frequency)
        elapsed = (times.array.asi8 * 1.0 - events.array.asi8) / frequency.n
        return np.where(events.isna(), np.nan, elapsed)
    events = _clock(events, times)  # first, while the times still have their zone
    times = _clock(times, times)
    return _in_dates(times, events, pd.DatetimeIndex(times.dropna().unique()).sort_values())


def _clock(values: pd.Series, times: pd.Series) -> pd.Series:
    """Dates without a zone, read on the clock of `times`; a Period gives its start."""
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.start_time
    if values.dt.tz is not None and getattr(times.dtype, "tz", None) is not None:
        values = values.dt.tz_convert(times.dtype.tz)
    return values.dt.tz_localize(None)


def _in_numbers(times: Floats, events: Floats, name: object) -> Floats:
    distinct = np.unique(times[np.isfinite(times)])
    if (events == 0).any() and distinct[0] > 0:
        raise PanelDataError(
            f"event_time is 0 on some rows, but time starts at {distinct[0]:g}. If 0 means never "
            "treated, replace it with NaN, and for treated long before the sample, with -inf. If "
            f"it is a real date, subtract {distinct[0]:g} from both time and event_time."
        )
    # 2001.12 spells a month as 200112 does, but 2001.25 is a quarter of a year.
    scale = _whole_at(distinct)
    if scale != 4 and len(distinct) > 1 and np.abs(distinct).max() < 1e15:
        coded = _in_codes((times * scale).round(), (events * scale).round(), name)
        if coded is not None:
            return coded
    with np.errstate(invalid="ignore"):
        return np.round(times - events, 6)


def _whole_at(values: Floats) -> int:
    """The least of 1, 4, 10 and 100 that makes the values whole; 4 also if none does."""
    for scale in (1, 4, 10, 100):
        scaled = values * scale
        if np.allclose(scaled, scaled.round(), rtol=0, atol=2e-4 * scale):
            return scale
    return 4


def _in_codes(times: Floats, events: Floats, name: object) -> Floats | None:
    """Periods since the event if the numbers spell dates, such as 200112; None if they don't."""
    own = np.unique(times[np.isfinite(times)]).astype(np.int64)
    others = np.unique(events[np.isfinite(events)]).astype(np.int64)
    alone = calendars.read_codes(own, name)
    if alone is not None and alone.doubt:
        raise spacing_error(name, alone.doubt)
    # The times may all lie in one year, and show their calendar only beside the events.
    alike = (own[0] >= 10_000) & (np.abs(others - own[0]) < own[0] / 10)
    codes = np.union1d(own, others[alike])
    calendar = calendars.read_codes(codes, name)
    if alone is None and (calendars.months_from_days(own) != own).any():
        raise PanelDataError(
            f"time spells dates as counts of days or seconds, such as {own[0]}. Convert it and "
            "event_time with pd.to_datetime(..., unit=..., origin=...)."
        )
    if calendar is None and alone is None:
        return None
    if calendar is None or not alike.all() or not _agree(alone, calendar, np.isin(codes, own)):
        strange = np.setdiff1d(others if alike.all() else others[~alike], own)
        raise PanelDataError(
            f"time spells dates as numbers, such as {own[0]}, but event_time isn't always written "
            f"the same way: it holds {listing(strange)}. Write both alike, with NaN for never."
        )
    if calendar.doubt:
        raise spacing_error(name, calendar.doubt)
    now = np.searchsorted(codes, np.where(np.isfinite(times), times, 0))
    then = np.searchsorted(codes, np.where(np.isfinite(events), events, 0))
    if calendar.times.dtype == "datetime64[W]":
        elapsed = (calendar.times[now] - calendar.times[then]).astype(float)
    else:
        dates = pd.DatetimeIndex(calendar.times.astype("datetime64[s]"))
        elapsed = _in_dates(
            pd.Series(dates[now]), pd.Series(dates[then]), dates[np.isin(codes, own)]
        )
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(times - events), elapsed, times - events)


def _agree(alone: calendars.Calendar | None, together: calendars.Calendar, own: Mask) -> bool:
    """Whether the events leave the times as they were read. 200107 among quarters doesn't."""
    return alone is None or np.array_equal(np.diff(alone.times), np.diff(together.times[own]))


def _in_dates(times: pd.Series, events: pd.Series, distinct: pd.DatetimeIndex) -> Floats:
    if len(distinct) < 2:
        raise PanelDataError(
            f"time holds one date, {distinct[0]}, which doesn't tell how long a period is. Pass "
            "Periods, as from .dt.to_period('Y')."
        )
    if is_monthly(distinct):
        spacing = np.gcd.reduce(np.diff(distinct.year * 12 + distinct.month))
        unit = next(months for months in (12, 6, 3, 1) if spacing % months == 0)
        now = (times.dt.year * 12 + times.dt.month - 1) // unit
        then = (events.dt.year * 12 + events.dt.month - 1) // unit
        return (now - then).to_numpy(dtype=float)
    if calendars.are_stata_weeks(distinct):
        now = calendars.stata_weeks(times.dt)
        then = calendars.stata_weeks(events.dt)
        return (now - then).to_numpy(dtype=float)
    if distinct.normalize().is_unique:
        distinct = distinct.normalize()
        times = times.dt.normalize()
        events = events.dt.normalize()
    gaps = np.diff(distinct.to_numpy())
    step = np.gcd.reduce(gaps.view(np.int64)).astype(gaps.dtype)
    if np.mean(gaps == step) < 0.5 and np.median(gaps / step) > 3:
        raise PanelDataError(
            f"The dates in time ({listing(distinct, 3)}) are unevenly spaced, so the length of a "
            "period is a guess. Pass Periods, as from .dt.to_period('W'), or number the periods."
        )
    return ((times - events) / step).to_numpy(dtype=float)
