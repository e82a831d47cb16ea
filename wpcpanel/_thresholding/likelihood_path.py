"""The likelihood rule: find the correlated pairs by their scores, and choose C and the ridge.

See "The covariance by likelihood" in the manual, and `likelihood` for P, K, S and κ.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil, comb

import numpy as np

from wpcpanel._solvers.records import Array, Tick, no_tick
from wpcpanel._thresholding import crossval, groups, likelihood
from wpcpanel._thresholding.pairs import Residuals, omega, pairs_above

ROUNDS = 3  # more rounds go on adding pairs that fit only noise
NEIGHBOURS = 0.55  # the share of C that a pair needs if both are paired with a third entity
MULTIPLES = (0.95, 1.1, 1.3, 1.6, 2)  # the thresholds to try, in units of chance: see `_grid`
# κ, in units of ω²: the values to choose from, and the one under which pairs are sought.
RIDGES = [2.0**k for k in range(-4, 6)]
SEARCH_RIDGE = 0.5
# The tolerances of `maximize`, while choosing and for the result. None between them would do: a
# long descent magnifies rounding errors until they are as large as its distance from the end.
ROUGH = 3e-4
FINE = 1e-18
_ENOUGH_ENTITIES = 600  # on a wide panel, fewer folds give the loss as precisely


@dataclass(frozen=True)
class Fit:
    """The kept pairs i > j, their entries of P, each entity's group (N), and P's blocks."""

    rows: Array
    columns: Array
    correlations: Array
    group: Array
    blocks: list[groups.Block]


def _rate(unit: Residuals) -> float:
    t, n = unit.cells.shape
    return float(omega(n, t))


def _scored(
    unit: Residuals, fit: Fit, constant: float, ridge: float
) -> Iterator[tuple[Array, ...]]:
    """i, j and |z_ij| of the pairs that aren't kept yet, and whose score z_ij passes C.

    With v_t = K u_t, z_ij = (1 + κ)(KSK - K)_ij / (ω · sd(v_i) · sd(v_j)): the likelihood's slope
    in P_ij, as a correlation. Between groups it is that of v_i and v_j, and at P = I it is ρ_ij.
    """
    t, n = unit.cells.shape
    v = unit.cells.copy()
    for block in fit.blocks:
        part = unit.take(slice(None), block.entities)
        whole = slice(0, len(block.entities))
        inverse = likelihood.precision(block, fit.correlations)[0]
        cells, spread, _ = likelihood.completed(part, inverse)
        v[:, block.entities] = cells @ inverse  # zero where a cell is missing
        scale = np.sqrt(Residuals(v[:, block.entities], part.observed).variances())
        slope = inverse @ likelihood.target(cells, spread, ridge) @ inverse - inverse  # KSK - K
        shared = part.shared(whole)
        # The slope at which z = 1, for a pair that shares T_ij of the T periods.
        unit_slope = np.outer(scale, scale) * omega(n, shared) * shared / (t * (1 + ridge))
        z = np.divide(np.abs(slope), unit_slope, out=np.zeros_like(slope), where=unit_slope > 0)
        kept = block.matrix(np.ones(len(fit.rows)))
        group = fit.group[block.entities]
        neighbours = kept @ kept > 0
        passes = z > constant * np.where(neighbours, NEIGHBOURS, 1)
        same_group = group[:, None] == group
        i, j = np.nonzero(np.tril(passes & (kept == 0) & same_group))
        yield block.entities[i], block.entities[j], z[i, j]
    for _, pairs in pairs_above(Residuals(v, unit.observed), constant):
        apart = fit.group[pairs.rows] != fit.group[pairs.columns]
        yield pairs.rows[apart], pairs.columns[apart], np.abs(pairs.z[apart])


def _search(unit: Residuals, constant: float, tick: Tick) -> Fit:
    """From P = I, `ROUNDS` times: add the pairs whose scores pass C, and fit P again."""
    n = unit.cells.shape[1]
    ridge = SEARCH_RIDGE * _rate(unit) ** 2
    none = np.zeros(0, np.int32)
    fit = Fit(none, none, np.zeros(0), np.arange(n), [])
    for _ in range(ROUNDS):
        tick("searching for correlated pairs")
        i, j, z = map(np.concatenate, zip(*_scored(unit, fit, constant, ridge), strict=True))
        new = groups.fitting(fit.group, i, j, z)
        if not new.any():
            break
        rows = np.concatenate([fit.rows, i[new]], dtype=np.int32)
        columns = np.concatenate([fit.columns, j[new]], dtype=np.int32)
        group = groups.labels(n, rows, columns)
        blocks = groups.blocks(group, rows, columns)
        start = np.pad(fit.correlations, (0, new.sum()))
        correlations = likelihood.maximize(unit, blocks, start, ridge, ROUGH)
        fit = Fit(rows, columns, correlations, group, blocks)
    return fit


def _refit(unit: Residuals, fit: Fit, ridge: float, floor: float, tol: float) -> Array:
    """P's entries under κ = `ridge`·ω², moved toward zero if an eigenvalue is below `floor`."""
    entries = likelihood.maximize(unit, fit.blocks, fit.correlations, ridge * _rate(unit) ** 2, tol)
    if floor and fit.blocks:
        least = min(np.linalg.eigvalsh(block.matrix(entries))[0] for block in fit.blocks)
        if least < floor:
            return entries * (1 - floor) / (1 - least)
    return entries


def _best_ridge(
    folds: list[tuple[Residuals, Residuals]], constant: float, floor: float, tick: Tick
) -> tuple[float, float]:
    """The least held-out deviance at this C, and its κ / ω², doubled or halved while it pays."""
    fits = [_search(train, constant, tick) for train, _ in folds]

    def loss(ridge: float) -> float:
        tick("cross-validating")
        return sum(
            likelihood.deviance(test, fit.blocks, _refit(train, fit, ridge, floor, ROUGH))
            for (train, test), fit in zip(folds, fits, strict=True)
        )

    best = SEARCH_RIDGE
    least = loss(best)
    start = RIDGES.index(SEARCH_RIDGE)
    larger = RIDGES[start + 1 :]
    smaller = RIDGES[:start][::-1]
    for way in (larger, smaller):
        for ridge in way:
            found = loss(ridge)
            if found >= least:
                break
            least = found
            best = ridge
        if best != SEARCH_RIDGE:
            break
    return least, best


def _validate(
    unit: Residuals, constants: Array, floor: float, tick: Tick = no_tick
) -> tuple[Array, Array]:
    """At each C, the held-out deviance for each cell, and the κ / ω² that gives it."""
    fullest = sorted(crossval.folds(unit), key=lambda fold: -fold[1].nobs)
    used = fullest[: ceil(_ENOUGH_ENTITIES / unit.cells.shape[1])]
    folds = [(train.standardized(), test) for train, test in used]
    losses, ridges = np.transpose([_best_ridge(folds, c, floor, tick) for c in constants])
    return losses / sum(test.nobs for _, test in folds), ridges


def _grid(unit: Residuals) -> Array:
    """The C to try, from about the largest correlation that chance gives an entity, s·√(2 log N).

    Held-out periods would favour a smaller C, wrongly, since they shared in fitting the factors.
    Chance's standard deviation s passes 1/√T if errors persist or the factors use up periods. It is
    that of a normal with the same share beyond 1/√T as the correlations have, but real
    correlations add to that share, so s·√T is held to 1 + min(N/T, 1)/2.
    """
    from scipy.special import ndtri

    t, n = unit.cells.shape
    rate = _rate(unit)
    beyond = sum(len(pairs.z) for _, pairs in pairs_above(unit, t**-0.5 / rate))
    share_in_one_tail = beyond / max(n * (n - 1), 1)
    point = ndtri(1 - share_in_one_tail)  # 1/√T, in units of s
    most_inflation = 1 + min(n / t, 1) / 2
    spread = t**-0.5 / np.clip(point, 1 / most_inflation, 1)
    chance = spread * np.sqrt(2 * np.log(n)) / rate
    return np.unique(np.round(chance * np.array(MULTIPLES), 2))


def estimate(
    resid: Residuals, constant: float | None, floor: float, tick: Tick = no_tick
) -> tuple[Fit, float, float]:
    """P, with the C and the κ that it was fitted under. `constant` None means the best C."""
    unit = resid.standardized()
    constants = _grid(unit) if constant is None else np.array([constant])
    losses, ridges = _validate(unit, constants, floor, tick)
    constant = float(constants[losses.argmin()])
    ridge = float(ridges[losses.argmin()])
    fit = _search(unit, constant, tick)
    fit = replace(fit, correlations=_refit(unit, fit, ridge, floor, FINE))
    return fit, constant, ridge * _rate(unit) ** 2


def path(resid: Residuals, floor: float) -> dict[str, Array]:
    """As `threshold.path`, with the κ at each C. The floor is met by shrinking, at every C."""
    unit = resid.standardized()
    constants = _grid(unit)
    losses, ridges = _validate(unit, constants, floor)
    kept = np.array([len(_search(unit, c, no_tick).rows) for c in constants])
    return {
        "threshold": constants,
        "loss": losses,
        "share_kept": kept / max(comb(unit.cells.shape[1], 2), 1),
        "admissible": np.ones(len(constants), dtype=bool),
        "ridge": ridges * _rate(unit) ** 2,
    }
