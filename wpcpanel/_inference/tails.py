"""Tails and quantiles. SciPy's special functions are slow to import, so they load on first use."""

from __future__ import annotations

from typing import Any

import numpy as np


def _special() -> Any:
    from scipy import special

    return special


def two_sided(t: Any, df: Any = None) -> Any:
    """P(|T| > |t|), under Student's t with `df` degrees of freedom, or else the normal."""
    below = -np.abs(t)
    return 2 * (_special().ndtr(below) if df is None else _special().stdtr(df, below))


def upper(z: Any) -> Any:
    """P(Z > z), under the normal."""
    return _special().ndtr(-z)


def critical_value(alpha: Any, df: Any = None) -> Any:
    """The c with P(|T| > c) = alpha, under Student's t or the normal."""
    below = 1 - alpha / 2
    return _special().ndtri(below) if df is None else _special().stdtrit(df, below)


def chi2_tail(x: Any, df: Any) -> Any:
    """The upper tail of the χ² distribution."""
    return _special().chdtrc(df, x)


def f_tail(F: Any, df_num: Any, df_denom: Any) -> Any:
    """The upper tail of the F distribution."""
    return _special().fdtrc(df_num, df_denom, F)


def f_critical_value(alpha: Any, df_num: Any, df_denom: Any) -> Any:
    """The F whose upper tail is alpha."""
    return _special().fdtri(df_num, df_denom, 1 - alpha)
