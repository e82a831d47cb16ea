"""Statistics over draws, each with its Monte Carlo standard error.

The errors of spreads come from the delta method, and don't assume that the draws are normal.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import pandas as pd


class Measured(NamedTuple):
    """A statistic and its Monte Carlo standard error. Fewer than two draws leave NaN."""

    computed: float
    mc_se: float


def mean(draws: pd.Series) -> Measured:
    """The mean."""
    return Measured(draws.mean(), draws.sem())


def normalized_se(draws: pd.Series, n: int, t: int) -> Measured:
    """The standard deviation times √(NT), which the paper calls the normalized SE."""
    spread = draws.std()
    if not spread > 0:
        return Measured(spread, math.nan)
    scale = math.sqrt(n * t)
    error = _squares(draws).sem() / (2 * spread)
    return Measured(scale * spread, scale * error)


def variance_ratio(top: pd.Series, bottom: pd.Series) -> Measured:
    """var(top) / var(bottom), for two estimators on the same draws."""
    above = _squares(top)
    below = _squares(bottom)
    if not below.mean() > 0:
        return Measured(math.nan, math.nan)
    ratio = above.mean() / below.mean()
    error = (above - ratio * below).sem() / below.mean()
    return Measured(ratio, error)


def _squares(draws: pd.Series) -> pd.Series:
    return (draws - draws.mean()) ** 2
