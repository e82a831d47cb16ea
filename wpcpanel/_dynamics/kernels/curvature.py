"""The widening of "panel-robust" under the dynamic correction ("Lagged outcomes" in the manual).

A sandwich takes the equation m(β) as linear. In a short panel it flattens above its root, so that
a far more persistent outcome fits about as well. With a'β the sum of the lags' coefficients,

    d    = V a / √(a'V a)                    one standard error of that sum, as a move of β
    z(t) = -a'J⁻¹ m(β + t d) / √(a'V a)      which is t if m is linear
    V*   = V + (f² - 1) d d',    f = t / z(t) at the first t where z(t) reaches 2

So the interval reaches as far as the equation fails to reject, but not for that past a unit root.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wpcpanel._solvers.records import Array

_REJECTS = 2
# Each t that is tried is so many times the last.
_GROWTH = 1.25


def with_curvature(
    V: Array, beta: Array, lagged: Array, m: Callable[[Array], Array], J_inverse: Array
) -> Array:
    """V*, d x d. `lagged` marks the lags of the outcome, and `m` gives the equation's terms."""
    variance = V[np.ix_(lagged, lagged)].sum()
    if not variance > 0:
        return V
    error = np.sqrt(variance)
    d = np.nan_to_num(V[:, lagged].sum(axis=1)) / error
    to_unit_root = (1 - beta[lagged].sum()) / error

    f = to_unit_root / _REJECTS
    t = float(_REJECTS)
    while t < to_unit_root:
        z = -(J_inverse @ m(beta + t * d).sum(axis=0))[lagged].sum() / error
        if z >= _REJECTS:
            f = t / z
            break
        t *= _GROWTH
    return V + (max(f, 1) ** 2 - 1) * np.outer(d, d)
