"""What text in a column is likely to mean: numbers, dates, bins, or one label spelt twice."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from wpcpanel._errors import PanelDataError, listing

_NUMBER = re.compile(
    r"['(<>~]?\s*[-+−–]?\s*[$€£¥]?\s*[-+−(]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s*[%$€£¥)*−–-]*"
)
_WITH_UNIT = re.compile(r"\D{0,4}\d[\d.,\s]*[.,]\d+\s*\D{0,12}")
_WHOLE_WITH_UNIT = re.compile(r"-?\d[\d,]*\s*\D{1,12}")
_DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?([ T].*)?|\d\d?[-/.]\d\d?[-/.](\d\d|\d{4})( .*)?"
    r"|\d{4}[- :]?[qQmM]\d\d?|(1[6-9]|20)\d\d-(0[1-9]|1[0-2])"
)
_MONTH_TEXT = re.compile(
    r"(?i)(\d\d?[- ]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]?\d{2,4}"
)
_NEGATIVE = re.compile(r"[^\d(]{0,4}\(\D{0,4}\d[^()]*\)\W*|[^-\d]{0,4}\d[\d.,'’\s]*%?[-−–]\W*")
_RANGE = re.compile(r"-?[\d.]+(\s*(-|–|to)\s*-?[\d.]+|\+)")
_BIN = re.compile(r"([<>≤≥(\[=\s]*)([-+−]?(?:\d+(?:\.\d+)?|inf\b))")
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\xad\u200b-\u200f\ufeff]")
_MARKERS = {"", ".", "..", "...", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null"}
# Enough distinct values to judge a column by, however long it is.
_ENOUGH = 2000
_READ = "Read the file with pd.read_csv(..., "
# Ways to write a number, and the remedy for each. The first that any value matches is given.
_READINGS = [
    (r".*%", "Convert it with pd.to_numeric({column}.astype(str).str.rstrip('% '))."),
    (r"[-+]?\d{1,3}((\.\d{3})+,\d+|(\.\d{3}){2,})", _READ + "decimal=',', thousands='.')."),
    (r"[-+]?\d{1,3}((,\d{3})+\.\d+|(,\d{3}){2,})", _READ + "thousands=',')."),
    (
        r"[-+]?\d{1,3}([\s'’]\d{3})+([.,]\d+)?",
        _READ + "thousands={mark!r}{decimal}, engine='python').",
    ),
    (r"[-+]?(\d*,(\d{1,2}|\d{4,})([eE][-+]?\d+)?|(0|\d{4,}),\d+)", _READ + "decimal=',')."),
    (
        r"[-+]?\d+,\d{3}",
        _READ + "thousands=',') if the comma separates thousands, or with decimal=',' if it marks "
        "the decimals.",
    ),
    (
        r".*[−–].*",
        "Replace its dash: pd.to_numeric({column}.replace('[−–]', '-', regex=True)).",
    ),
]


def show(value: object) -> str:
    """One label as a message shows it."""
    return listing([value])


def looks_like_dates(values: Sequence[Any]) -> bool:
    """Whether most of these distinct values are dates written as text."""
    some = values[:_ENOUGH]
    return 2 * sum(bool(_DATE.fullmatch(str(v).strip())) for v in some) > len(some)


def names_months(values: Sequence[Any]) -> bool:
    """Whether all these values are like 'Jan-01', a date whatever its century."""
    return all(_MONTH_TEXT.fullmatch(str(v).strip()) for v in values)


def is_word(value: object) -> bool:
    """Whether a cell is text that is no number, and no mark for a missing one."""
    text = value.strip().lower() if isinstance(value, str) else ""
    return text not in _MARKERS and not (_is_float(text) or _NUMBER.fullmatch(text))


def check_not_numbers(name: object, values: Sequence[Any], otherwise: str = "") -> None:
    """Refuse a text column whose distinct `values` are mostly numbers, saying how to read it."""
    texts = [str(v).strip() for v in values]
    some = [t for t in texts[:_ENOUGH] if t.lower() not in _MARKERS]
    numbers = [t for t in some if _NUMBER.fullmatch(t) or _WITH_UNIT.fullmatch(t)]
    if len(some) > 50:  # a few such values could be levels, as in "12 oz"
        numbers += [t for t in some if _WHOLE_WITH_UNIT.fullmatch(t)]
    if not numbers or 2 * len(numbers) < len(some) or looks_like_dates(some):
        return
    if len(some) <= 100 and any(_RANGE.fullmatch(t) for t in some):
        return  # bins, such as <5, 5-10 and >10
    example, remedy = _how_to_read(name, texts, numbers)
    raise PanelDataError(
        f"{show(name)} holds numbers stored as text, such as {example!r}. {remedy}{otherwise}"
    )


def _how_to_read(name: object, texts: list[str], numbers: list[str]) -> tuple[str, str]:
    """The value that kept a column from being read as numbers, and the remedy."""
    column = f"data[{show(name)}]"
    negative = _first(_NEGATIVE, texts)
    if negative:  # before all other advice, which would drop the sign with the symbols
        return negative, _keep_the_sign(column, numbers)
    for pattern, remedy in _READINGS:
        found = _first(pattern, numbers)
        if found:
            mark = re.sub(r"[-+\d.,]", "", found)[:1]
            decimal = ", decimal=','" if _first(r".*,\d+", numbers) else ""
            return found, remedy.format(column=column, mark=mark, decimal=decimal)
    found = next((t for t in numbers if not _is_float(t)), None)
    if found:
        return found, (
            f"Remove the symbols with {column}.str.replace, but turn any that marks a negative "
            "number into a minus sign. Then use pd.to_numeric."
        )
    others = [t for t in texts if not _is_float(t)]
    if str(name) in others:
        return numbers[0], (
            f"The header {show(name)} is repeated among the rows: drop those rows, "
            f"then convert it with pd.to_numeric({column})."
        )
    if others:
        return numbers[0], (
            f"Among them is {listing(others)}. If that marks a missing value, read the file "
            f"with pd.read_csv(..., na_values={others[:5]!r}); if not, correct it."
        )
    found = _first(r".*\..*", numbers)
    if found and all(re.fullmatch(r"-?\d{1,3}(\.\d{3})?", t) for t in numbers):
        return found, (
            "If the dot separates thousands, read the file with pd.read_csv(..., decimal=',', "
            f"thousands='.'). If not, convert it with pd.to_numeric({column})."
        )
    return numbers[0], (
        f"Convert it with pd.to_numeric({column}), or read the file with pd.read_csv, without "
        "dtype=str and with skiprows= for any row of units or notes."
    )


def _first(pattern: str | re.Pattern[str], texts: Iterable[str]) -> str | None:
    """The first text that matches a pattern, if any does."""
    return next((text for text in texts if re.fullmatch(pattern, text)), None)


def _keep_the_sign(column: str, numbers: list[str]) -> str:
    """The remedy for negative numbers that are written as (12) or 12-."""
    has_decimal_comma = _first(r".*,(\d{1,2}|\d{4,})\D*|.*\.\d{3},\d+\D*|\D*0,\d+\D*", numbers)
    decimal = "," if has_decimal_comma else "."
    exponent = "eE" if _first(r".*\d[eE][-+]?\d.*", numbers) else ""
    code = (
        f"{column}.astype(str)"
        r".str.replace(r'^\s*[−–]|(.*\d)\D*[)−–-]\W*$', r'-\1', regex=True)"
        f".str.replace(r'[^-0-9{decimal}{exponent}]', '', regex=True)"
    )
    if has_decimal_comma:
        code += ".str.replace(',', '.')"
    return (
        f"If that is a negative number, keep its sign, and take {decimal!r} as the decimal mark, "
        f"with pd.to_numeric({code})."
    )


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def fold(label: object) -> str:
    """A label without its letter case, stray spaces, invisible marks and final full stop."""
    text = str(label)
    if not (text.isascii() and text.isprintable()):
        text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
    return " ".join(text.casefold().split()).removesuffix(".")


def check_spellings(name: object, labels: Sequence[Any]) -> None:
    """Refuse distinct labels that differ only in case, spaces or type."""
    folded = [fold(label) for label in labels]
    if len(set(folded)) == len(folded):
        return
    repeated = next(key for key, count in Counter(folded).items() if count > 1)
    clash = [label for label in labels if fold(label) == repeated]
    shown = listing(clash)
    remedy = ".astype(str).str.strip(' .').str.lower()"
    if any(not unicodedata.is_normalized("NFKC", str(label)) for label in clash):
        shown += f" ({', '.join(map(ascii, clash[:5]))})"  # they may look the same
        remedy += ".str.normalize('NFKC')"
    raise PanelDataError(
        f"{show(name)} spells one label in several ways: {shown}. Make them agree, for example "
        f"with {remedy}. If they do differ, rename them or number them with pd.factorize."
    )


def natural_key(text: str) -> tuple[Any, ...]:
    """Sort words first, then bins by their first number: none, -2 to -1, 1-2, 11-12, 15+."""
    chunks = [int(c) if i % 2 else c for i, c in enumerate(re.split(r"(\d+)", text))]
    found = _BIN.match(text)
    if found is None:
        return (0, 0.0, 0, chunks)
    side = sum(mark in found[1] for mark in ">≥") - sum(mark in found[1] for mark in "<≤")
    return (1, float(found[2].replace("−", "-")), side, chunks)


def are_bins(texts: Sequence[str]) -> bool:
    """Whether these levels, a baseline such as "none" aside, start with numbers."""
    count = sum(bool(_BIN.match(text)) for text in texts)
    return count >= max(2, len(texts) - 1)
