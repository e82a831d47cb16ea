"""Values that are unlikely to be data: codes for missing, and wild cells."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.checks import count_rows
from wpcpanel._data.columns import Floats, Mask
from wpcpanel._errors import Note, PanelDataError, listing, warn

_LONG = [
    *(int(digit * n) for digit in "6789" for n in range(3, 13)),
    *(10**n - k for n in range(3, 8) for k in (2, 3, 4, 5)),
    *(10**n - 10.0**-m for n in range(1, 7) for m in (1, 2, 3, 4) if 3 <= n + m <= 7),
    *(2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1),
]
# In float32, so that a code that went through it is still known. Either sign may be used.
LONG_CODES = np.array(sorted(_LONG), dtype=np.float32)
SHORT_CODES = np.array([66, 77, 88, 95, 96, 97, 98, 99], dtype=np.float32)
CONTINUOUS = 10  # distinct values
FAR = 10  # standard deviations, or ranges, of the other values
VERY_FAR = 100
_MOST_WILD = 5  # distinct values
_FEW = 4096  # values that stand for the middle of a long variable
_TAIL = 20  # of those, the distinct ones at each end that don't


def real_values(*tables: Any) -> list[float]:
    """The values that the user declares to be no codes, in the attrs of pandas objects."""
    frames = [table for table in tables if isinstance(table, pd.Series | pd.DataFrame)]
    declared = [value for frame in frames for value in np.ravel(frame.attrs.get("real_values", []))]
    if not all(isinstance(value, Real) for value in declared):
        raise PanelDataError(f"attrs['real_values'] must list numbers, not {listing(declared)}.")
    return declared


@dataclass(frozen=True)
class Suspects:
    """Some `values` of a variable that look wrong, and `where` they are.

    Unless they `are_codes`, they may well be real.
    """

    values: list[str]
    where: str
    are_codes: bool

    def report(self, subject: str, *, computed: bool = False, remedy: str = "") -> Note:
        """Refuse codes, with the `remedy` that declares them real, or warn of wild cells.

        A variable that a formula has `computed` holds no codes of its own.
        """
        found = f"{subject} is {' or '.join(self.values)} {self.where}"
        if self.are_codes and not computed:
            if not remedy:
                remedy = (
                    "pass the data as a pandas object, and set its "
                    f".attrs['real_values'] = [{', '.join(self.values)}]"
                )
            raise PanelDataError(
                f"{found} That looks like a code for missing values. If it is one, replace it with "
                f"NaN, or give it to pd.read_csv as na_values=. If it is real, {remedy}."
            )
        return warn(
            "suspect_data",
            f"{found} If that is a mistake or a code for missing, correct it or set it to NaN. If "
            "not, compare with a fit without it, since a few cells can decide the estimates.",
        )


def suspect_values(
    values: Floats,
    among: Mask,
    describe: Callable[[Any], str],
    real: list[float],
    skewed: bool = False,
) -> Suspects | None:
    """A variable's values `among` some rows that look wrong, and aren't declared `real`.

    A variable that may well be `skewed`, such as a weight or the argument of a logarithm, may have
    a cell that carries most of its variation.
    """
    used = values if among.all() else values[among]
    if used.dtype.kind == "b" or not used.size:
        return None
    with np.errstate(all="ignore"):
        distinct, counts = _tally(used)
        # In float32, in which either may have been stored.
        declared = np.isin(distinct.astype(np.float32), np.array(real, dtype=np.float32))
        judged = np.isfinite(distinct) & ~declared
        distinct = distinct[judged]
        counts = counts[judged]
        odd = _codes(distinct.astype(float), counts)
        odd[~odd] = _wild(distinct[~odd].astype(float), counts[~odd], skewed)
    if not odd.any():
        return None
    rows = np.isin(values, distinct[odd]) & among
    usual = distinct[~odd]
    place = describe(rows.argmax())
    where = f"on {count_rows(rows.sum())}, first at {place}" if rows.sum() > 1 else f"at {place}"
    where += f", while its other values run from {_number(usual[0])} to {_number(usual[-1])}."
    # A code is used more than once, and isn't next to the rest, as -1 is to 0 and 999 to 990.
    beyond = np.maximum(usual[0] - distinct, distinct - usual[-1])
    apart = beyond > np.maximum(1, np.abs(distinct) / 4)
    are_codes = bool(np.any(odd & apart & (counts > 1)))
    return Suspects([_number(value) for value in distinct[odd]], where, are_codes)


def suspect_series(values: Floats, observed: Mask, low: Floats, high: Floats) -> Any:
    """The columns whose own values need a look, as they may be in other units than the rest."""
    with np.errstate(all="ignore"):
        n = observed.sum(axis=0)
        mean = values.sum(axis=0) / n
        variation = np.einsum("ti,ti->i", values, values) - n * mean**2
        lone = np.maximum(high - mean, mean - low) ** 2 > 0.9 * variation
    coded = _among(low, LONG_CODES) | _among(high, LONG_CODES)
    return np.flatnonzero(coded | (lone & (n > CONTINUOUS)))


def _among(values: Any, codes: Any) -> Mask:
    with np.errstate(over="ignore"):
        sizes = np.abs(values).astype(np.float32)
    return codes.take(np.searchsorted(codes, sizes), mode="clip") == sizes


def _may_be_code(values: Floats) -> Mask:
    small = (values == 9) | ((values >= -9) & (values < 0) & (values == values.round()))
    return small | _among(values, SHORT_CODES) | _among(values, LONG_CODES)


def _tally(values: Floats) -> tuple[Any, Any]:
    """The sorted distinct values and their counts. Of a long variable, only the tails are exact."""
    if values.size < 8 * _FEW:
        return np.unique(values, return_counts=True)
    few = values.take(np.random.default_rng(0).integers(values.size, size=_FEW))
    sampled, times_sampled = np.unique(few, return_counts=True)
    middle = sampled[_TAIL:-_TAIL]
    shares = times_sampled[_TAIL:-_TAIL]
    if not middle.size or np.isnan(middle[-1]):
        if values.min() == 0 and values.max() == 1:  # a dummy, which isn't worth sorting
            return middle, shares
        return np.unique(values, return_counts=True)
    tails = values[(values < middle[0]) | (values > middle[-1])]
    distinct, counts = np.unique(tails, return_counts=True)
    at = np.searchsorted(distinct, middle[0])
    shares = shares * (values.size - tails.size) // shares.sum()
    return np.insert(distinct, at, middle), np.insert(counts, at, shares)


def _spread(distinct: Floats, counts: Any) -> tuple[float, float]:
    """The mean, and the sum of squares about it."""
    mean = distinct @ counts / counts.sum()
    return mean, (distinct - mean) ** 2 @ counts


def _codes(distinct: Floats, counts: Any) -> Mask:
    """Which of the sorted values are customary codes, at either end and apart from the rest."""
    none = np.zeros(len(distinct), dtype=bool)
    if len(distinct) <= 2 or not _may_be_code(distinct[[0, -1]]).any():
        return none
    inner = np.flatnonzero(~_may_be_code(distinct))
    if inner.size < 2:
        return none
    middle = slice(inner[0], inner[-1] + 1)
    rest = distinct[middle]
    width = rest[-1] - rest[0]
    _, variation = _spread(rest, counts[middle])
    sd = np.sqrt(variation / counts[middle].sum())
    beyond = np.maximum(rest[0] - distinct, distinct - rest[-1])
    # A top code has values running up to it. The shorter a code, the likelier it is by chance.
    long = _among(distinct, LONG_CODES)
    short = _among(distinct, SHORT_CODES)
    gap = np.select([long, short], [2 * sd, max(4 * sd, width / 2)], 3 * width)
    codes = np.where(counts > 1, beyond > gap, long & (beyond > 2 * width))
    # Negative codes in an amount need not be far, unless they go on with its steps: -2, -1, 0, 1.
    below = distinct[: inner[0]]
    is_amount = below.size > 0 and rest[0] >= 0 and len(rest) >= CONTINUOUS
    if is_amount and rest[0] - below[-1] != np.median(np.diff(rest)):
        codes |= (distinct < 0) & (counts > 1)
    return codes


def _wild(distinct: Floats, counts: Any, skewed: bool) -> Mask:
    """Which few values lie far outside the range of the rest, or which one outweighs them all."""
    wild = np.zeros(len(distinct), dtype=bool)
    if len(distinct) < 3:
        return wild
    centre = distinct[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
    low = 0
    high = len(distinct)
    for k in range(min(_MOST_WILD, len(distinct) - 2)):  # peel off the farthest
        if centre - distinct[low] > distinct[high - 1] - centre:
            j = low
            low += 1
        else:
            high -= 1
            j = high
        if distinct[j] == 0 and counts[j] > 1:  # none of something is a value
            break
        rest = distinct[low:high]
        n = counts[low:high]
        usual = len(rest) >= CONTINUOUS and not skewed
        beyond = max(rest[0] - distinct[j], distinct[j] - rest[-1])
        far = beyond > (FAR if usual else VERY_FAR) * (rest[-1] - rest[0])
        if usual and k == 0 and counts[j] == 1:
            mean, variation = _spread(rest, n)
            far |= (distinct[j] - mean) ** 2 > variation * max(1, FAR**2 / n.sum())
        if far:
            wild[:low] = wild[high:] = True
    return wild


def _number(value: Any) -> str:
    """A value as the user would have typed it."""
    return f"{value:.0f}" if value % 1 == 0 and abs(value) < 1e15 else f"{value:.7g}"
