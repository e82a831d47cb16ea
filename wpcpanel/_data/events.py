"""Bins of the time since an event, for event studies."""

from __future__ import annotations

import re
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data import calendars
from wpcpanel._data.columns import Floats, Mask, describe, encode, is_text, plain, to_floats
from wpcpanel._data.tables import along_rows
from wpcpanel._data.text import show
from wpcpanel._data.times import is_monthly, spacing_error
from wpcpanel._errors import PanelDataError, listing

_BIN = re.compile(r"(-?\d+)(?:(\+)|( or earlier)|(?:-| to )(-?\d+))?")
_CONVERT = "Convert it with pd.to_numeric, pd.to_datetime or pd.PeriodIndex."


def event_bins(
    time: Any,
    event_time: Any,
    *,
    width: int = 2,
    last: int = 15,
    leads: int = 0,
    reference: int | None = None,
) -> pd.Series | pd.Categorical:
    """Bin the periods since each entity's event, such as the adoption of a law.

    The period of the event is period 1, and the one before it is -1. The defaults give the levels
    ``none``, ``1-2``, ``3-4``, ..., ``13-14`` and ``15+`` of ``load_divorce()``.

    Parameters
    ----------
    time : Series or array_like
        Each row's period: numbers, Periods, dates, or weeks such as ``"2018-W52"``.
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
    reference : int, optional
        A period before the event, such as -1, that all others are compared with. It joins the
        never treated in the baseline, and the periods before the leads get a bin of their own,
        such as ``-5 or earlier``.

    Returns
    -------
    Series or Categorical
        An ordered categorical: a Series with the index of `time` if that is a Series. Its first
        level, ``none``, is the baseline in a formula. It holds the entities that are never
        treated, and the `reference` period or, without one, the periods more than `leads` before
        the event. A missing `time` gives a missing value.

    Notes
    -----
    Numbers are counted in their own unit, so years stay years in a survey held every other year.
    Periods are counted in their frequency, and codes such as 201852 in weeks. Dates, and codes such
    as 200112, are counted in calendar years, half-years, quarters or months, the longest of these
    that divides their spacing, and otherwise in steps of that spacing, from the first date on or
    after the event. Where the unit would be a guess, it is an error. To choose the unit, pass
    Periods, as from ``dates.dt.to_period("Q")``.

    Examples
    --------
    >>> from wpcpanel import event_bins
    >>> list(event_bins([1968, 1969, 1970, 1971, 1972, 1990], 1970, leads=1))
    ['none', '-1', '1-2', '1-2', '3-4', '15+']
    >>> list(event_bins([1965, 1968, 1969, 1970], 1970, width=1, leads=2, reference=-1))
    ['-3 or earlier', '-2', 'none', '1']
    """
    for name, value, least in (("width", width, 1), ("last", last, 1), ("leads", leads, 0)):
        if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if reference is not None and not (isinstance(reference, Integral) and reference < 0):
        raise ValueError(
            f"reference must be a period before the event, such as -1, not {reference!r}."
        )
    if np.ndim(time) != 1:
        raise PanelDataError(f"time must be a column, such as data['year'], not {time!r:.40}.")
    index = time.index if isinstance(time, pd.Series) else pd.RangeIndex(len(time))
    if np.ndim(event_time) == 0:
        event_time = pd.Series(event_time, index=index)
    elif isinstance(event_time, pd.Series) and not isinstance(time, pd.Series):
        event_time = event_time.array
    times, time_name = _values(along_rows(time, index, "time"), getattr(time, "name", None))
    events, _ = _values(along_rows(event_time, index, "event_time"), None)
    elapsed = np.floor(_elapsed(times, events, time_name))
    period = elapsed + (elapsed >= 0)

    spans = _spans(width, last, leads, reference)
    codes = np.searchsorted([first for first, _ in spans], period, side="right")
    codes[np.isnan(period) | np.isneginf(period) | (period == reference)] = 0
    codes[times.isna().to_numpy()] = -1
    bins = pd.Categorical.from_codes(codes, ["none", *(_label(*s) for s in spans)], ordered=True)
    return pd.Series(bins, index=index, name="event_bin") if isinstance(time, pd.Series) else bins


def _spans(width: int, last: int, leads: int, reference: int | None) -> list[tuple[float, float]]:
    """Each bin's first and last period, in order."""
    leads = max(leads, -(reference or 0))
    spans: list[tuple[float, float]] = [] if reference is None else [(-np.inf, -leads - 1)]
    for k in reversed(range(1, leads + 1, width)):
        a, b = -min(k + width - 1, leads), -k
        split = reference is not None and a <= reference <= b
        spans += [(a, reference - 1), (reference + 1, b)] if reference and split else [(a, b)]
    spans += [(k, min(k + width - 1, last - 1)) for k in range(1, last, width)]
    return [(a, b) for a, b in spans if a <= b] + [(last, np.inf)]


def _label(first: float, last: float) -> str:
    if first == -np.inf:
        return f"{last} or earlier"
    if last == np.inf:
        return f"{first}+"
    return f"{first}" if first == last else f"{first}{' to ' if first < 0 else '-'}{last}"


def event_span(label: object) -> tuple[float, float] | None:
    """A bin's first and last period, infinite at an open end; None if the label isn't a bin's."""
    if (found := _BIN.fullmatch(str(label))) is None:
        return None
    first, later, earlier, last = found.groups()
    return -np.inf if earlier else int(first), np.inf if later else int(last or first)


def reference_of(categories: Iterable[object]) -> int | None:
    """The lead that `event_bins` left out of these categories, as its `reference`."""
    spans = [span for span in map(event_span, categories) if span]
    if not spans or spans[0][0] != -np.inf:
        return None
    starts = {first for first, _ in spans}
    holes = [int(last) + 1 for _, last in spans if last < -1 and last + 1 not in starts]
    return holes[0] if len(holes) == 1 else None


def _values(column: pd.Series, name: object) -> tuple[pd.Series, object]:
    """Plain values, and a name for them that says so if they were weeks written as text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    column = plain(column).reset_index(drop=True)
    if is_text(column):
        codes, labels = encode(column)
        if (weeks := calendars.week_codes([str(v).strip().lower() for v in labels])) is not None:
            return pd.Series(np.append(weeks, np.nan)[codes]), "week"
    return column, name or "time"


def _elapsed(times: pd.Series, events: pd.Series, name: object) -> Floats:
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
            to_floats(times, "time", _CONVERT), to_floats(events, "event_time", _CONVERT), name
        )
    if isinstance(times.dtype, pd.PeriodDtype):
        frequency = times.array.freq
        events = _clock(events, times).dt.to_period(frequency)
        elapsed = (times.array.asi8 * 1.0 - events.array.asi8) / frequency.n
        return np.where(events.isna(), np.nan, elapsed)
    times, events = _clock(times, times), _clock(events, times)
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
    scaled = {scale: distinct * scale for scale in (1, 4, 10, 100)}
    scale = next((s for s, v in scaled.items() if np.allclose(v, v.round(), 0, 2e-4 * s)), 4)
    if scale != 4 and len(distinct) > 1 and np.abs(distinct).max() < 1e15:
        coded = _in_codes((times * scale).round(), (events * scale).round(), name)
        if coded is not None:
            return coded
    with np.errstate(invalid="ignore"):
        return np.round(times - events, 6)


def _in_codes(times: Floats, events: Floats, name: object) -> Floats | None:
    """Periods since the event if the numbers spell dates, such as 200112; None if they don't."""
    own, others = (np.unique(v[np.isfinite(v)]).astype(np.int64) for v in (times, events))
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
    now, then = (np.searchsorted(codes, np.where(np.isfinite(v), v, 0)) for v in (times, events))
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
        now, then = ((v.dt.year * 12 + v.dt.month - 1) // unit for v in (times, events))
        return (now - then).to_numpy(dtype=float)
    if calendars.are_stata_weeks(distinct):
        now, then = (calendars.stata_weeks(v.dt) for v in (times, events))
        return (now - then).to_numpy(dtype=float)
    if distinct.normalize().is_unique:
        distinct, times, events = distinct.normalize(), times.dt.normalize(), events.dt.normalize()
    gaps = np.diff(distinct.to_numpy())
    step = np.gcd.reduce(gaps.view(np.int64)).astype(gaps.dtype)
    if np.mean(gaps == step) < 0.5 and np.median(gaps / step) > 3:
        raise PanelDataError(
            f"The dates in time ({listing(distinct, 3)}) are unevenly spaced, so the length of a "
            "period is a guess. Pass Periods, as from .dt.to_period('W'), or number the periods."
        )
    return ((times - events) / step).to_numpy(dtype=float)
