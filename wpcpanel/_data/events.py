"""Bins of the time since an event, for event studies."""

from __future__ import annotations

import re
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.elapsed import periods_since
from wpcpanel._data.tables import along_rows
from wpcpanel._errors import PanelDataError

_BIN = re.compile(r"(-?\d+)(?:(\+)|( or earlier)|(?:-| to )(-?\d+))?")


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
    times = along_rows(time, index, "time")
    events = along_rows(event_time, index, "event_time")
    elapsed, no_time = periods_since(events, times, getattr(time, "name", None))
    period = elapsed + (elapsed >= 0)  # there is no period 0

    spans = _spans(width, last, leads, reference)
    codes = np.searchsorted([first for first, _ in spans], period, side="right")
    codes[np.isnan(period) | np.isneginf(period) | (period == reference)] = 0
    codes[no_time] = -1
    bins = pd.Categorical.from_codes(codes, ["none", *(_label(*s) for s in spans)], ordered=True)
    return pd.Series(bins, index=index, name="event_bin") if isinstance(time, pd.Series) else bins


def _spans(width: int, last: int, leads: int, reference: int | None) -> list[tuple[float, float]]:
    """Each bin's first and last period, in order."""
    spans: list[tuple[float, float]] = []
    if reference is not None:
        leads = max(leads, -reference)
        spans.append((-np.inf, -leads - 1))
    for k in reversed(range(1, leads + 1, width)):
        start = -min(k + width - 1, leads)
        end = -k
        if reference is not None and start <= reference <= end:
            spans += [(start, reference - 1), (reference + 1, end)]
        else:
            spans.append((start, end))
    spans += [(k, min(k + width - 1, last - 1)) for k in range(1, last, width)]
    return [(a, b) for a, b in spans if a <= b] + [(last, np.inf)]


def _label(first: float, last: float) -> str:
    if first == -np.inf:
        return f"{last} or earlier"
    if last == np.inf:
        return f"{first}+"
    if first == last:
        return f"{first}"
    return f"{first} to {last}" if first < 0 else f"{first}-{last}"


def event_span(label: object) -> tuple[float, float] | None:
    """A bin's first and last period, infinite at an open end; None if the label isn't a bin's."""
    found = _BIN.fullmatch(str(label))
    if found is None:
        return None
    first, and_later, or_earlier, last = found.groups()
    if or_earlier:
        return -np.inf, int(first)
    if and_later:
        return int(first), np.inf
    return int(first), int(first if last is None else last)


def reference_of(categories: Iterable[object]) -> int | None:
    """The lead that `event_bins` left out of these categories, as its `reference`."""
    spans = [span for span in map(event_span, categories) if span]
    if not spans or spans[0][0] != -np.inf:
        return None
    starts = {first for first, _ in spans}
    holes = [int(last) + 1 for _, last in spans if last < -1 and last + 1 not in starts]
    return holes[0] if len(holes) == 1 else None
