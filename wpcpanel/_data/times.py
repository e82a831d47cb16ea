"""Time labels as whole numbers, whose order and distances are those of time."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wpcpanel._data.columns import is_text
from wpcpanel._data.text import show
from wpcpanel._errors import PanelDataError, listing

Ticks = NDArray[np.int64]

TIME_NAME = re.compile(
    r"(.*[ _.])?(f?year|yr|date|time|period|month|quarter|qtr|week|day)s?([ _.]?(id|index))?"
    r"|(data|sas|cal)(date|dt)|datetime|timestamp|yyyy(mm|q)?(dd)?",
    re.IGNORECASE,
)
_MONTH = 365.25 / 12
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


def steps(ticks: Ticks) -> Ticks:
    """Sorted ticks as distances from the first, in units of the gaps' greatest common divisor."""
    offsets = ticks - ticks[0]
    return offsets // max(int(np.gcd.reduce(offsets)), 1)


def order_times(labels: pd.Index, name: object, dtype: Any = None) -> tuple[Any, Ticks]:
    """The order of distinct labels in time, and their positions in that order.

    An ordered categorical `dtype` settles the order of labels that don't tell it themselves.
    """
    try:
        ticks = _ticks(labels, name)
    except PanelDataError:
        if not getattr(dtype, "ordered", False):
            raise
        ticks = dtype.categories.get_indexer(labels).astype(np.int64)
    order = np.argsort(ticks, kind="stable")
    ticks = ticks[order]
    tied = np.flatnonzero(ticks[1:] == ticks[:-1])
    if tied.size:
        raise PanelDataError(
            f"{show(name)} spells one period in several ways: "
            f"{listing(labels[order[tied[0] : tied[0] + 2]])}. Make them agree."
        )
    return order, steps(ticks)


def _ticks(labels: pd.Index, name: object) -> Ticks:
    kind = labels.dtype.kind
    if kind in "iub":
        _check_century(labels.to_numpy(dtype=np.int64), name)
        return integer_ticks(labels.to_numpy(dtype=np.int64))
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


def integer_ticks(values: Ticks) -> Ticks:
    """Integers as they are, unless they all spell dates: 200112 is next to 200201."""
    low, high = int(values.min()), int(values.max())
    if low >= 1600_01_01 and high <= 2200_12_31:
        dates = pd.to_datetime(values.astype(str), format="%Y%m%d", errors="coerce")
        return values if dates.hasnans else date_ticks(dates)
    for base, per_year in ((100, 12), (10, 4)):
        if 1600 <= low // base < high // base <= 2200:
            year, part = np.divmod(values, base)
            if part.min() >= 1 and part.max() <= per_year:
                # 200104 before 200201, with never a later month, is a fourth quarter.
                quarters = set(part.tolist()) == {1, 2, 3, 4}
                return year * (4 if quarters else per_year) + part
    return _months_from_days(values)


def _months_from_days(values: Ticks) -> Ticks:
    """Months, for monthly or coarser dates saved as counts of days (Excel, Stata) or seconds."""
    offsets = np.sort(values - values.min())
    step = np.gcd.reduce(offsets)
    if step not in (1, 86_400, 86_400_000) or np.diff(offsets).min() < 28 * step:
        return values
    months = (values - values.min()) / step / _MONTH
    if np.abs(months - np.round(months)).max() * _MONTH > 4:
        return values
    return np.round(months).astype(np.int64)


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
                return integer_ticks(ticks + round(values.min() * scale))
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
    """Dates in months if they are monthly or coarser, else in days or their own unit."""
    unit = "M" if is_monthly(dates) else "D"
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
            if (match := re.fullmatch(pattern, text)) is None:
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
        if found := matches(pattern):
            return np.array([int(m["year"]) * per_year + int(m["part"]) for m in found])
    found = matches(r"(t|y|yr|fy|w|year|wave|round|period|time|week|day|month)[ _]?(\d{1,9})")
    if found and len({m[1] for m in found}) == 1:
        return integer_ticks(np.array([int(m[2]) for m in found]))
    dates = text_dates(texts, name)
    if dates is None:
        odd = [v for v, text in zip(labels, texts, strict=True) if not text[:1].isdigit()]
        raise _unordered(name, odd[0] if odd else labels[0])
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
