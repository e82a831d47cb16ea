"""Time labels as whole numbers, whose order and distances are those of time."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wpcpanel._data import calendars
from wpcpanel._data.columns import Mask, encode, is_text
from wpcpanel._data.text import looks_like_dates, names_months, show
from wpcpanel._errors import PanelDataError, listing

Ticks = NDArray[np.int64]

TIME_NAME = re.compile(
    r"(.*[ _.])?(f?year|yr|date|time|period|month|quarter|qtr|week|day)s?([ _.]?(id|index))?"
    r"|(data|sas|cal)(date|dt)|datetime|timestamp|yyyy(mm|q)?(dd)?",
    re.IGNORECASE,
)
_SUBYEAR = [
    (r"(?P<year>\d{4})[-:/ _]?q(?P<part>[1-4])", 4),
    (r"q(?P<part>[1-4])[-:/ _]?(?P<year>\d{4})", 4),
    (r"(?P<part>[1-4])q[-/ ]?(?P<year>\d{4})", 4),
    (r"(?P<year>\d{4})[- ]?[hs](?P<part>[12])", 2),
    (r"(?P<year>\d{4})(?:[- ]?m|[-/])(?P<part>0?[1-9]|1[0-2])", 12),
    (r"(?P<part>0?[1-9]|1[0-2])[-/.](?P<year>\d{4})", 12),
]
_DATE_FORMATS = [
    *("%Y %m %d", "%d %m %Y", "%m %d %Y"),
    *(form.replace("%b", month) for month in ("%b", "%B") for form in (
        "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d%b%Y", "%b %Y", "%Y %b", "%b%Y",
    )),
]  # fmt: skip


class SpacingError(PanelDataError):
    """Labels whose order is known, as `ticks`, but whose distances are a guess."""

    ticks: Ticks


def spacing_error(name: object, doubt: str) -> SpacingError:
    """The error for distances in time that can't be told."""
    return SpacingError(
        f"The distances between the periods of {show(name)} are a guess: {doubt}. Convert it to "
        "dates, or to a count such as year * 52 + week or year * 2 + half."
    )


def steps(ticks: Ticks) -> Ticks:
    """Sorted ticks as distances from the first, in units of the gaps' greatest common divisor."""
    offsets = ticks - ticks[0]
    return offsets // max(int(np.gcd.reduce(offsets)), 1)


def order_times(labels: pd.Index, name: object, dtype: Any = None) -> tuple[Any, Ticks, str]:
    """The order of distinct labels in time, their positions in that order, and any doubt of those.

    An ordered categorical `dtype` settles the order of labels that don't tell it themselves.
    """
    doubt = ""
    try:
        ticks = _ticks(labels, name)
    except PanelDataError as error:
        if getattr(dtype, "ordered", False):
            ticks = dtype.categories.get_indexer(labels).astype(np.int64)
        elif isinstance(error, SpacingError):
            ticks = error.ticks
            doubt = str(error)
        else:
            raise
    order = np.argsort(ticks, kind="stable")
    ticks = ticks[order]
    tied = np.flatnonzero(ticks[1:] == ticks[:-1])
    if tied.size:
        raise PanelDataError(
            f"{show(name)} spells one period in several ways: "
            f"{listing(labels[order[tied[0] : tied[0] + 2]])}. Make them agree."
        )
    return order, steps(ticks), doubt


def _ticks(labels: pd.Index, name: object) -> Ticks:
    kind = labels.dtype.kind
    if kind in "iub":
        _check_century(labels.to_numpy(dtype=np.int64), name)
        return _integer_ticks(labels.to_numpy(dtype=np.int64), name)
    if kind == "f":
        return _float_ticks(labels.to_numpy(), name)
    if kind == "M":
        return date_ticks(labels)
    if kind == "m" or isinstance(labels.dtype, pd.PeriodDtype):
        return labels.asi8
    if is_text(labels):
        return _text_ticks([str(v).strip().lower() for v in labels], labels, name)
    raise _unordered(name, labels[0])


def _check_century(values: Ticks, name: object) -> None:
    """Refuse two-digit years that run 98, 99, 0, 1, and so would sort out of order."""
    if not re.search("year|yr", str(name).lower()) or values.min() < 0 or values.max() > 99:
        return
    gaps = np.diff(np.sort(values))
    usual = np.median(gaps)
    if values.min() + 100 - values.max() <= usual and gaps.max() >= max(20, 3 * usual):
        raise PanelDataError(
            f"{show(name)} looks like two-digit years that pass from {values.max()} to "
            f"{values.min():02}, which would sort out of order. Add the century to them."
        )


def _integer_ticks(values: Ticks, name: object, weekly: bool = False) -> Ticks:
    """Integers as they are, unless they all spell dates: 200112 is next to 200201."""
    calendar = calendars.read_codes(values, "week" if weekly else name)
    if calendar is None:
        return calendars.months_from_days(values)
    if calendar.times.dtype not in ("datetime64[M]", "datetime64[W]"):
        return date_ticks(pd.DatetimeIndex(calendar.times))
    if calendar.doubt:
        error = spacing_error(name, calendar.doubt)
        error.ticks = calendar.times.astype(np.int64)
        raise error
    return calendar.times.astype(np.int64)


def _float_ticks(values: NDArray[np.float64], name: object) -> Ticks:
    if not (np.abs(values) < 2.0**53).all():
        bad = values[np.argmax(np.abs(values))]
        raise PanelDataError(f"{show(name)} holds {bad}, which isn't a time. Drop those rows.")
    offsets = values - values.min()
    # Twelfths are often saved to two decimals, and float32 years keep about four.
    for scale, slack in ((1, 1e-6), (4, 1e-3), (10, 3e-3), (12, 0.085), (100, 0.02)):
        ticks = np.round(offsets * scale).astype(np.int64)
        distinct = scale == 1 or np.unique(ticks).size == ticks.size
        if distinct and np.abs(offsets * scale - ticks).max() <= slack:
            if scale in (1, 10, 100):
                return _integer_ticks(ticks + round(values.min() * scale), name)
            return ticks
    gaps = np.diff(np.sort(offsets))
    counts = np.round(gaps / max(gaps.min(), 1e-12))
    scaled = offsets * (counts.sum() / offsets.max())
    if gaps.min() > 1e-9 and np.abs(scaled - np.round(scaled)).max() <= 0.05:
        return np.round(scaled).astype(np.int64)
    raise PanelDataError(
        f"{show(name)} holds fractions with no common step: {listing(np.sort(values), 3)}. "
        "Round them, or convert them to dates or whole numbers."
    )


def date_ticks(dates: pd.DatetimeIndex) -> Ticks:
    """Dates in months if they are monthly or coarser, else in Stata's weeks, days or their unit."""
    unit = "M" if is_monthly(dates) else "D"
    if unit == "D" and calendars.are_stata_weeks(dates):
        return calendars.stata_weeks(dates).to_numpy(dtype=np.int64)
    ticks = dates.tz_localize(None).to_numpy().astype(f"datetime64[{unit}]").astype(np.int64)
    return ticks if np.unique(ticks).size == ticks.size else dates.asi8


def is_monthly(dates: pd.DatetimeIndex) -> bool:
    """Whether distinct dates each have a month of their own, and about the same place in it."""
    if not (dates.year * 12 + dates.month).is_unique:
        return False
    day = dates.day.to_numpy()
    # A week of slack takes in first and last trading days.
    return bool(min(np.ptp(day), np.ptp(dates.days_in_month.to_numpy() - day)) < 7)


def _text_ticks(texts: list[str], labels: pd.Index, name: object) -> Ticks:
    def matches(pattern: str) -> list[Any]:
        found = []
        for text in texts:
            match = re.fullmatch(pattern, text)
            if match is None:
                return []
            found.append(match)
        return found

    if matches(r"[-+]?\d{1,18}"):
        return _ticks(pd.Index([int(text) for text in texts]), name)
    if matches(r"[-+]?\d+(\.\d*)?") and not matches(r"\d\d?\.\d{4}"):
        return _float_ticks(np.array([float(text) for text in texts]), name)
    found = matches(r"(\d{4})[-/–](\d\d|\d{4})")
    if found and all((int(m[1]) + 1 - int(m[2])) % 100 == 0 for m in found):
        return np.array([int(m[1]) for m in found])  # school or fiscal years, such as 1999-00
    for pattern, per_year in _SUBYEAR:
        found = matches(pattern)
        if found:
            return np.array([int(m["year"]) * per_year + int(m["part"]) for m in found])
    codes = calendars.week_codes(texts)
    if codes is not None:
        return _integer_ticks(codes, name, weekly=True)
    found = matches(r"(\d{4})[-/_ ](\d\d?)")
    if found and max(int(m[2]) for m in found) < 54:
        return _integer_ticks(np.array([int(m[1]) * 100 + int(m[2]) for m in found]), name)
    found = matches(r"(t|y|yr|fy|w|year|wave|round|period|time|week|day|month)[ _]?(\d{1,9})")
    if found and len({m[1] for m in found}) == 1:
        numbers = np.array([int(m[2]) for m in found])
        return _integer_ticks(numbers, name, weekly=found[0][1] == "week")
    dates = text_dates(texts, name)
    if dates is None:
        raise _unordered(name, labels[_unlike(texts).argmax()])
    return date_ticks(dates)


def text_dates(texts: list[str], name: object) -> pd.DatetimeIndex | None:
    """Dates from text that has one reading only; None if it has none."""
    if all(re.match(r"\d{4}-\d\d-\d\d", text) for text in texts):
        # Clock times, so that midnight stays in its day whatever the offset.
        clock = [re.sub(r"(:\d\d(\.\d+)?) ?(Z|UTC|[-+][\d:]+)$", r"\1", t.upper()) for t in texts]
        dates = pd.to_datetime(clock, format="ISO8601", errors="coerce")
        return None if dates.hasnans else dates
    bare = [re.sub(r" (0?0:00(:00)?|12:00(:00)? am)$", "", text) for text in texts]
    bare = [re.sub(r"[-/.,\s]+", " ", text) for text in bare]
    if not all(re.search(r"\d{4}", text) for text in bare):
        return None
    readings = [pd.to_datetime(bare, format=form, errors="coerce") for form in _DATE_FORMATS]
    readings = [dates for dates in readings if not dates.hasnans]
    for other in readings[1:]:
        if not other.equals(readings[0]):
            raise PanelDataError(
                f"{show(name)} holds dates such as {texts[np.argmax(other != readings[0])]!r}, "
                "where the day or the month could come first. Convert it with "
                f"pd.to_datetime(data[{show(name)}], format='%d/%m/%Y') or format='%m/%d/%Y'."
            )
    return readings[0] if readings else None


def not_periods(labels: pd.Index) -> Mask:
    """The few labels that aren't periods where the others are, such as 'Source:' among dates."""
    odd = labels.isna()
    if labels.dtype.kind in "if" or (is_text(labels) and _are_periods(labels[~odd])):
        numbers = np.asarray(pd.to_numeric(labels, errors="coerce"), dtype=float)
        years = (numbers >= calendars.FIRST_YEAR) & (numbers <= calendars.LAST_YEAR)
        if (odd | years | (numbers > 100 * calendars.FIRST_YEAR)).all() and not (odd | years).all():
            odd = odd | years  # below a table of months
    elif is_text(labels) and len(labels):
        odd = odd | _unlike([str(v).strip().lower() for v in labels])
    rest = labels[~odd].unique()
    if not 0 < odd.sum() < len(rest):
        return np.zeros(len(labels), dtype=bool)
    are_times = _are_periods(rest) or looks_like_dates(list(rest)) or names_months(list(rest))
    return odd & are_times


def _are_periods(labels: pd.Index) -> bool:
    distinct = encode(labels)[1]
    if len(distinct) < 2:
        return False
    try:
        order_times(distinct, labels.name)
    except PanelDataError:
        return False
    return True


def _unlike(texts: list[str]) -> Mask:
    """The labels that are written otherwise than most. A flag, as in '2020 (p)', doesn't count."""
    forms = [re.sub(r"[\d.]*\d", "9", re.sub(r"[^\W\d]+", "a", text)) for text in texts]
    usual = re.compile(re.escape(Counter(forms).most_common(1)[0][0]) + r"\W*a?\W*")
    pairs = zip(forms, texts, strict=True)
    return np.array([not (usual.fullmatch(form) or looks_like_dates([t])) for form, t in pairs])


def _unordered(name: object, example: object) -> PanelDataError:
    if example == name:
        return PanelDataError(
            f"The header {show(name)} is repeated among the rows. Drop those rows."
        )
    return PanelDataError(
        f"The order in time of {show(name)} can't be told from labels such as {show(example)}. "
        "Convert it with pd.to_datetime(..., format=...), pd.to_numeric or "
        "pd.Categorical(..., categories=[...], ordered=True), and drop any rows of totals or "
        "notes. If it isn't the time column, check entity= and time=."
    )
