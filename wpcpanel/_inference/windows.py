"""Lag windows that follow the real distance in time."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from wpcpanel._solvers.records import Array


def default_maxlags(t: int) -> int:
    """Newey and West's (1994) rule, ⌊4 (T/100)^(2/9)⌋."""
    return int(4 * (t / 100) ** (2 / 9))


def lag_pairs(positions: Array, maxlags: int) -> Iterator[tuple[int, Array, Array]]:
    """For each lag from 1 to `maxlags`, the earlier and later periods that lie so far apart."""
    for lag in range(1, min(maxlags, int(positions[-1] - positions[0])) + 1):
        later = np.minimum(np.searchsorted(positions, positions + lag), len(positions) - 1)
        earlier = np.flatnonzero(positions[later] == positions + lag)
        yield lag, earlier, later[earlier]


def bartlett_sum(
    products: Callable[[Array, Array], Array], positions: Array, maxlags: int
) -> Array:
    """Newey and West's Σ_ts max(0, 1 - |t - s| / (maxlags + 1)) h_t h_s'.

    `products(t, s)` sums h_t h_s' over those pairs of periods. Its last two axes are the matrix.
    """
    periods = np.arange(len(positions))
    total = products(periods, periods)
    for lag, earlier, later in lag_pairs(positions, maxlags):
        cross = products(earlier, later)
        total = total + (1 - lag / (maxlags + 1)) * (cross + cross.swapaxes(-1, -2))
    return total


def mostly_gaps(positions: Array) -> bool:
    """Whether most periods lie more than one step from the next, which starves a lag window."""
    return bool(np.mean(np.diff(positions) == 1) < 0.5)
