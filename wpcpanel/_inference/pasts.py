"""A regressor's past, which the checks for delayed effects add to a fit.

past_it = (x_i,t-1 + x_i,t-2 + x_i,t-3) / 3
"""

from __future__ import annotations

import numpy as np

from wpcpanel._solvers.records import Array, Panel

LAGS = 3


def past(panel: Panel, columns: Array) -> Array:
    """Those regressors' pasts."""
    return lags(panel, columns).mean(axis=0)


def lags(panel: Panel, columns: Array) -> Array:
    """Their three lags, 3 x d x T x N. A missing value repeats the latest, or else the first."""
    observed = panel.observed
    t, n = panel.shape
    latest = np.maximum.accumulate(np.where(observed, np.arange(t)[:, None], 0), axis=0)
    latest = np.maximum(latest, observed.argmax(axis=0))
    x = panel.values[1 + columns]
    x = x if observed.all() else x[:, latest, np.arange(n)]
    earlier = np.searchsorted(
        panel.positions, panel.positions - np.arange(1, LAGS + 1)[:, None], "right"
    )
    return np.array([x[:, periods] * observed for periods in (earlier - 1).clip(0)])
