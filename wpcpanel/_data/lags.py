"""Which regressors are lags of the outcome, or of each other, however they were made."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from wpcpanel._data.columns import Codes, Floats
from wpcpanel._data.data import PanelData

LONGEST_LAG = 60
# A copy may be off by float32's precision, and by this share of a typical change between periods,
# which lets in a rounded column but not the lag next to it.
ROUNDING = 0.2
FLOAT32 = 2e-7
# What the outcome may leave of a regressor's next value, as a share of what it explains.
UNEXPLAINED = 0.01
_LEAST_PAIRS = 30
_FEW = 128  # cells or entities that are looked at before the whole panel is


def with_lags(data: PanelData, written: Mapping[str, tuple[str, int]] | None = None) -> PanelData:
    """Fill in `outcome_lags` and `lags_of`, from the values and from the lags `written` as such."""
    names = [data.endog_name, *data.exog_names]
    links = dict(written or {})
    for copy, original, steps in _copies(data):
        links[names[copy]] = names[original], steps
    outcome_lags = {}
    lags_of = {}
    for name in data.exog_names:
        # Follow the links back to a variable that is no lag.
        base = name
        lag = 0
        seen = set()
        while base in links and base not in seen:
            seen.add(base)
            base, steps = links[base]
            lag += steps
        if lag and base == data.endog_name:
            outcome_lags[name] = lag
        elif lag and base not in seen:  # seasonal dummies are lags of each other, in a circle
            lags_of[name] = base, lag
    known = {*outcome_lags, *data.lagged_outcome, *_driven_by_outcome(data)}
    their_lags = {name for name, (base, _) in lags_of.items() if base in known}
    lagged = tuple(name for name in data.exog_names if name in known or name in their_lags)
    return replace(data, lagged_outcome=lagged, outcome_lags=outcome_lags, lags_of=lags_of)


def _neighbours(data: PanelData) -> tuple[Floats, Floats, np.ndarray, np.ndarray]:
    """A thinned grid's values, those a period later, where both exist, and their distance."""
    _, t, n = data.values.shape
    periods = np.arange(0, t - 1, max(1, t // _FEW))
    some = slice(None, None, max(1, n // _FEW))
    values = data.values[:, :, some]
    seen = np.ones(values.shape[1:], bool) if data.weights is None else data.weights[:, some] > 0
    both = seen[periods] & seen[periods + 1]
    return values[:, periods], values[:, periods + 1], both, np.diff(data.positions)[periods]


def _driven_by_outcome(data: PanelData) -> Iterator[str]:
    """The regressors that follow x_t+1 = a + b·x_t + c·y_t, with c ≠ 0, all but exactly.

    That is the outcome's lag in other units, or the lagged level in a regression of its growth.
    """
    earlier, later, both, steps = _neighbours(data)
    pairs = both & (steps == 1)[:, None]
    if pairs.sum() < _LEAST_PAIRS:
        return
    for name, x, x_next in zip(data.exog_names, earlier[1:], later[1:], strict=True):
        columns = np.array([x[pairs], earlier[0][pairs], x_next[pairs]]).T
        columns -= columns.mean(axis=0)
        # R's last column holds what x_t, then y_t, then nothing explains of x_t+1.
        by_own, by_outcome, left = np.asarray(np.linalg.qr(columns, mode="r"))[:, 2] ** 2
        if left < UNEXPLAINED * by_outcome and by_outcome > 1e-10 * by_own:
            yield name


def _copies(data: PanelData) -> Iterator[tuple[int, int, int]]:
    """Each (j, b, k) where variable j is variable b, k steps before, if both are observed."""
    values = data.values
    positions = data.positions
    if len(values) == 1:
        return
    observed = np.ones(values.shape[1:], dtype=bool) if data.weights is None else data.weights > 0
    # A lag near the panel's length would be judged on too few periods.
    lags = np.arange(1, min(LONGEST_LAG, max(1, 2 * positions[-1] // 3)) + 1)
    earlier = pd.Index(positions).get_indexer((positions - lags[:, None]).ravel())
    earlier = earlier.reshape(len(lags), -1)  # the period k + 1 steps before t, or -1
    slack = _slack(data)
    term = np.full(len(values), -1)
    for number, columns in enumerate(data.terms.values()):
        term[1 + np.array(columns, dtype=np.intp)] = number
    rng = np.random.default_rng(0)
    if data.weights is None:
        some = rng.integers(observed.size, size=_FEW)
    else:
        some = rng.choice(np.flatnonzero(observed), _FEW)
    for j in range(1, len(values)):
        cells = some
        if not values[j].flat[some].all():
            nonzero = np.flatnonzero(values[j] != 0)
            if _is_period_dummy(values[j], nonzero, observed):
                continue  # it is no lag of the period before
            if nonzero.size:
                cells = np.r_[rng.choice(nonzero, _FEW), some]  # zeros would match any rare dummy
        # The candidates, the outcome first. The bins of one term are not each other's lags.
        b, k = np.nonzero((term != term[j])[:, None] & (earlier >= 0).any(axis=1))
        for chunk in np.split(cells, [4]):  # four cells rule out most of them
            t, i = np.divmod(chunk, values.shape[2])
            then = earlier[k[:, None], t]
            differs = np.abs(values[b[:, None], then, i] - values[j, t, i]) > slack[b, None]
            alive = ~(differs & (then >= 0) & observed[then, i]).any(axis=1)
            b = b[alive]
            k = k[alive]
        for base, step in zip(b.tolist(), k.tolist(), strict=True):
            if _is_copy(values[j], values[base], observed, earlier[step], slack[base]):
                yield j, base, step + 1
                break


def _is_period_dummy(grid: Floats, nonzero: Codes, observed: np.ndarray) -> bool:
    """Whether a variable's `nonzero` cells are just the observed cells of one period."""
    if not nonzero.size:
        return False
    t = nonzero[0] // grid.shape[1]
    return bool(nonzero.size == observed[t].sum() == np.count_nonzero(grid[t]))


def _slack(data: PanelData) -> Floats:
    """For each variable, how far a copy of it may be off."""
    earlier, later, both, _ = _neighbours(data)
    with np.errstate(all="ignore"):
        changes = (later - earlier) * both
        changes -= changes.sum(axis=2, keepdims=True) / np.maximum(both.sum(axis=1), 1)[:, None]
        typical = np.sqrt((changes**2 * both).sum(axis=(1, 2)) / max(both.sum(), 1))
    return ROUNDING * typical + FLOAT32 * np.abs(later).max(axis=(1, 2))


def _is_copy(copy: Floats, base: Floats, observed: np.ndarray, then: Codes, slack: float) -> bool:
    now = np.flatnonzero(then >= 0)
    both = observed[now] & observed[then[now]]
    past = base[then[now]][both]
    if not past.size or not np.ptp(past) > 2 * slack:  # constants match by chance
        return False
    return bool((np.abs(copy[now][both] - past) <= slack + FLOAT32 * np.abs(past)).all())
