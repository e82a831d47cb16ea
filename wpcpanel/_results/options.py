"""Checks of the options that users pass."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

from wpcpanel._errors import listing
from wpcpanel._inference.windows import default_maxlags
from wpcpanel._solvers.records import Array
from wpcpanel._thresholding.rules import RULES
from wpcpanel._thresholding.threshold import Thresholding


def _hint(value: object, allowed: Collection[str]) -> str:
    close = difflib.get_close_matches(str(value).lower(), list(allowed), 1)
    return f" Did you mean {close[0]!r}?" if close else ""


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """One of the allowed words, in any letter case."""
    if isinstance(value, str) and value.lower() in allowed:
        return value.lower()
    raise ValueError(
        f"{name}={value!r} is unknown. Choose from {listing(allowed, 20)}.{_hint(value, allowed)}"
    )


def integer(name: str, value: Any, least: int = 0) -> int:
    """A whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name}={value!r} must be a whole number, {least} or more.")
    return int(value)


def real(name: str, value: Any, expected: str, below: float = math.inf, zero: bool = True) -> float:
    """A number from zero up to, but not including, `below`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 <= number < below and (zero or number > 0)):
        raise ValueError(f"{name}={value!r} must be {expected}.")
    return number


def flag(name: str, value: Any) -> bool:
    """True or False, and not something else that happens to be truthy."""
    if isinstance(value, str) or value not in (True, False):
        raise ValueError(f"{name}={value!r} must be True or False.")
    return bool(value)


def level(alpha: Any) -> float:
    """A significance level."""
    return real("alpha", alpha, "between 0 and 1, such as 0.05 for 95% intervals", 1, zero=False)


def keywords(name: str, given: Any, allowed: Collection[str], owner: str) -> dict[str, Any]:
    """A copy of a dictionary of options, all of them known to `owner`."""
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"{name}={given!r} must be a dictionary.")
    for key in given or {}:
        if key not in allowed:
            takes = f"{listing(allowed, 20) or 'none'}.{_hint(key, allowed)}"
            raise ValueError(f"{name} has the unknown option {key!r}: {owner} takes {takes}")
    return dict(given or {})


def window(maxlags: Any, positions: Array) -> int:
    """The lags of a Newey-West sum: the default, or the user's if the sample is longer."""
    if maxlags is None:
        return default_maxlags(len(positions))
    span = int(positions[-1] - positions[0]) + 1
    if integer("maxlags", maxlags) >= span:
        raise ValueError(
            f"maxlags={maxlags} covers all {span} periods, which collapses the estimate. "
            f"Use far fewer, such as the default, {default_maxlags(len(positions))}."
        )
    return int(maxlags)


def workers(n_jobs: Any) -> int | None:
    """A number of workers, as joblib counts them."""
    if n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs != 0):
        return None if n_jobs is None else int(n_jobs)
    raise ValueError(f"n_jobs={n_jobs!r} must be a number of workers, or -1 for every core.")


def thresholding(threshold: Any, rule: Any, min_eigenvalue: Any, dense_limit: Any) -> Thresholding:
    """How to threshold."""
    constant = floor = None
    if not (isinstance(threshold, str) and threshold.lower() == "cv"):
        constant = real("threshold", threshold, "'cv' or a finite number, 0 or more")
    if not (isinstance(min_eigenvalue, str) and min_eigenvalue.lower() == "auto"):
        floor = real("min_eigenvalue", min_eigenvalue, "'auto' or a number from 0 to below 1", 1)
    limit = integer("dense_limit", dense_limit, 1)
    return Thresholding(constant, choice("threshold_rule", rule, RULES), floor, limit)
