"""Regressors that the values show to be lags."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wpcpanel._data.data import PanelData


def with_lags(data: PanelData) -> PanelData:
    """Add to `lagged_outcome` the regressors that equal the outcome one period before."""
    candidates, seen = np.arange(1, len(data.values)), False
    for t in np.flatnonzero(np.diff(data.positions) == 1):
        both = slice(None) if data.weights is None else data.weights[t : t + 2].all(axis=0)
        past = data.values[0, t, both]
        if candidates.size and past.any():
            seen = True
            # The slack lets in a column that went through float32 or a text file.
            gaps = np.abs(data.values[candidates, t + 1][:, both] - past).max(axis=1)
            candidates = candidates[gaps <= 1e-5 * np.ptp(past) + 2e-7 * np.abs(past).max()]
    found = {*data.lagged_outcome, *(data.exog_names[j - 1] for j in candidates if seen)}
    return replace(data, lagged_outcome=tuple(name for name in data.exog_names if name in found))
