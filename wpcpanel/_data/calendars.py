"""Whole numbers that spell a year and a part of it, such as 200112, 20014 or 201852."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

FIRST_YEAR = 1600
LAST_YEAR = 2200
_MONTH = 365.25 / 12
_WEEKLY = re.compile(r"week|wk|ww|woche|semaine|semana|^yw$", re.IGNORECASE)
_MONTHLY = re.compile(r"month|mm|^ym$", re.IGNORECASE)
_WEEK_TEXT = (
    r"(?P<year>\d{4})[-/_. ]*(?:w|wk|week)[-_ ]?(?P<week>\d\d?)",
    r"(?:w|wk|week)[-_ ]?(?P<week>\d\d?)[-/_., ]+(?P<year>\d{4})",
)
_DATE_FORMATS = {7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# No other calendar has more parts in a year: 13 periods, 24 half-months, 26 fortnights, 36 dekads.
_SURELY_WEEKS = 37


@dataclass(frozen=True)
class Calendar:
    """What some codes stand for.

    Attributes
    ----------
    times : ndarray
        A datetime64 for each code. Of weeks, only the differences have a meaning.
    doubt : str
        Why the distances are a guess, if they are. The order never is.
    """

    times: Any
    doubt: str = ""


def week_codes(texts: list[str]) -> Any:
    """201852 for '2018-w52' or 'week 52, 2018'; None unless all are such weeks."""
    for pattern in _WEEK_TEXT:
        matches = [re.fullmatch(pattern, text) for text in texts]
        found = [m for m in matches if m and int(m["week"]) < 54]
        if texts and len(found) == len(texts):
            return np.array([int(m["year"]) * 100 + int(m["week"]) for m in found])
    return None


def read_codes(values: Any, name: object) -> Calendar | None:
    """The calendar that all these distinct integers are written in; None for plain counts."""
    low = int(values.min())
    high = int(values.max())
    digits = len(str(high))
    base = 10 ** max(digits - 4, 0)
    if digits <= 4 or not FIRST_YEAR <= low // base <= high // base <= LAST_YEAR:
        return _short_years(values)
    year, part = np.divmod(values, base)
    if digits > 7 or (digits == 7 and part.max() > 53):
        if digits not in _DATE_FORMATS:
            return None
        dates = pd.to_datetime(values.astype(str), format=_DATE_FORMATS[digits], errors="coerce")
        return None if dates.hasnans else Calendar(dates.to_numpy())
    parts = set(part.tolist())
    first_part = 0 if 1 in parts else 1  # some calendars have a week 0
    possible = range(1, 5) if base == 10 else range(first_part, 54)
    if year.min() == year.max() or not parts <= set(possible):
        return None
    # Stata's count of days for 1 January 2010, 18263, also spells a year and a quarter.
    if base == 10:
        by_days = months_from_days(values)
        if (by_days != values).any():
            doubt = f"{low} may be a year and a quarter, or a count of days"
            even = np.ptp(np.diff(np.sort(by_days))) == 0
            return None if even else Calendar(by_days.astype("datetime64[M]"), doubt)
    return _parts_of_years(values, base, name)


def _parts_of_years(values: Any, base: int, name: object) -> Calendar | None:
    """The quarters, months or weeks that year * base + part stands for."""
    year, part = np.divmod(values, base)
    parts = set(part.tolist())
    weekly = base > 10 and bool(_WEEKLY.search(str(name)))
    monthly = base > 10 and bool(_MONTHLY.search(str(name)))
    if not weekly and parts <= set(range(1, 13)):
        # 200104 before 200201, with never a later month, is a fourth quarter.
        quarterly = base == 10 or (parts == {1, 2, 3, 4} and not monthly)
        months = 3 if quarterly else 1
        calendar = Calendar(((year - 1970) * 12 + (part - 1) * months).astype("datetime64[M]"))
        # Two or three parts may be half-years or school terms, and 2001012 may be a day.
        sure = monthly or (parts not in ({1, 2}, {1, 2, 3}) and base < 1000)
    elif len(parts) == 1:
        return None
    else:
        calendar = _weeks(year, part)
        sure = weekly or (max(parts) >= _SURELY_WEEKS and base < 1000)
    return calendar if sure else Calendar(calendar.times, _year_end(values, base))


def months_from_days(values: Any) -> Any:
    """Months, for monthly or coarser dates saved as counts of days (Excel, Stata) or seconds."""
    offsets = np.sort(values - values.min())
    step = np.gcd.reduce(offsets)
    if step in (2, 2 * 86_400, 2 * 86_400_000) and np.diff(offsets).min() >= 45 * step:
        step //= 2  # quarters of 92 and 90 days are all even
    if step not in (1, 86_400, 86_400_000) or np.diff(offsets).min() < 28 * step:
        return values
    months = (values - values.min()) / step / _MONTH
    if np.abs(months - np.round(months)).max() * _MONTH > 4:
        return values
    return np.round(months).astype(np.int64)


def _weeks(year: Any, week: Any) -> Calendar:
    """Weeks by ISO 8601, or by another rule that shows which of its years have a 53rd."""
    years = np.arange(year.min(), year.max())
    by_iso = np.array([date(y, 12, 28).isocalendar()[1] == 53 for y in years.tolist()])
    shown = np.isin(years, year[week == 53])
    starts = np.r_[0, np.cumsum(52 + shown + (week.min() == 0))]
    doubt = ""
    if week.min() == 0:
        doubt = "a week 0 may be part of the last week of the year before"
    elif (by_iso & ~shown).any() and not (shown & ~by_iso).any():
        doubt = (
            f"{years[by_iso & ~shown][0]} has 53 weeks by ISO 8601 but 52 in other calendars, and "
            "the data have no week 53 in it"
        )
    return Calendar((starts[year - year.min()] + week).astype("datetime64[W]"), doubt)


def _short_years(values: Any) -> Calendar | None:
    """Numbers that jump at each hundred as months or weeks do: 1812 to 1901, or 1852 to 1901."""
    ordered = np.sort(values)
    last = np.flatnonzero(np.diff(ordered // 100))
    before = ordered[last]
    after = ordered[last + 1]
    if not (last.size and 100 < ordered[0] < ordered[-1] < 10_000):
        return None
    jumps = np.isin(before % 100, (12, 52, 53)) & (after == before // 100 * 100 + 101)
    if jumps.all() and (values % 100).max() < 54 and np.median(np.diff(ordered)) == 1:
        return Calendar(values.astype("datetime64[W]"), _year_end(values, 100))
    return None


def _year_end(values: Any, base: int) -> str:
    ordered = np.sort(values)
    j = np.flatnonzero(np.diff(ordered // base))[0]
    return f"it goes from {ordered[j]} to {ordered[j + 1]}, and the length of a year is unknown"


def stata_weeks(dates: Any) -> Any:
    """The number of each date's week, where weeks start on 1 January and the 52nd is longer."""
    return dates.year * 52 + np.minimum((dates.day_of_year - 1) // 7, 51)


def are_stata_weeks(dates: pd.DatetimeIndex) -> bool:
    """Whether dates are the first days of such weeks, or the last, and not on one weekday."""
    day = dates.day_of_year.to_numpy()
    first = (day % 7 == 1) & (day < 365)
    last = (day % 7 == 0) & (day < 364) | dates.is_year_end
    drift = dates.day_of_week.nunique() > 1
    return bool((first.all() or last.all()) and drift and dates.normalize().is_unique)
