"""The number of factors of a least-squares imputation, by rolling cross-validation.

Every entity is treated in pretence once, with a tenth of the others, after as many untreated cells
as a treated entity has. All its cells from one period before that date are hidden, and the three
from the date itself are scored. Dates drawn from the whole sample would leave the choice to luck:
a few entities would have short histories, whose wild predictions outweigh all the others.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from wpcpanel._solvers.faults import Fault
from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels.least_squares import OPTIONS, FactorRegression, impute
from wpcpanel.treatment.kernels.refits import Run
from wpcpanel.treatment.kernels.study import Choice, PolicyStudy, predictable

FOLDS = 10
MOST_FACTORS = 5
# The cells of an entity that are scored, and the fewest that it keeps.
_SCORED = 3
_KEPT = 4
_RESAMPLES = 200
_ROUGH = replace(OPTIONS, tol=1e-3, maxiter=20)


def most_factors(study: PolicyStudy, fitted: Array) -> int:
    """The largest r to try. It costs no entity, and at most half of the treated cells."""
    counts = study.untreated.sum(axis=0)
    smaller = min(len(study.positions), fitted.sum())
    most = min(MOST_FACTORS, counts.min() - 2, counts.max() - 4, (smaller - 1) // 2)
    treated = (study.targets > 0).sum(axis=1)
    while most > 0:
        periods, _ = predictable(study.untreated, fitted, most + 2, most + 2)
        if 2 * treated[periods].sum() >= treated.sum():
            break
        most -= 1
    return max(int(most), 0)


def _dates(study: PolicyStudy, rng: np.random.Generator) -> Array:
    """Each entity's date in pretence, counted in its untreated cells; past them if it has few."""
    counts = study.untreated.sum(axis=0)
    kept = min(_KEPT, counts.max() - 2)
    histories = np.sort(counts[study.targets.any(axis=0)])
    evenly = rng.permutation(len(counts)) * len(histories) // len(counts)
    dates = np.maximum(np.minimum(histories[evenly], counts - _SCORED), kept + 1)
    return np.where(dates < counts, dates, counts + 1)


def _fold(
    study: PolicyStudy,
    fitted: Array,
    most: int,
    dates: Array,
    folds: Array,
    seed: np.random.SeedSequence,
) -> tuple[Array, Array]:
    """The squared errors of one fold's entities for r = 0 to `most`, and their scored weights."""
    since = np.cumsum(study.untreated, axis=0) - 1 - dates
    hidden = study.untreated & (since >= -1) & (folds == seed.spawn_key[0])
    scored = hidden & (since >= 0) & (since < _SCORED)
    fold = replace(study, untreated=study.untreated & ~hidden, targets=scored * study.cell_weights)

    # An entity with too few cells for the loadings stays out of the fit, but is scored.
    periods, entities = predictable(fold.untreated, fitted, most + 2, most + 2)
    fitted = fitted & np.isin(np.arange(len(fitted)), entities)
    entities = np.flatnonzero(fold.untreated[periods].any(axis=0))
    fold = fold.take(periods, entities)
    fitted = fitted[entities]
    fold = replace(fold, targets=fold.targets * fold.supported(fitted))
    nothing = np.zeros((0, most + 1)), np.zeros(0)
    if not fold.targets.any():
        return nothing
    held_out = fold.take(np.arange(len(periods)), np.flatnonzero(fold.targets.any(axis=0)))
    squares = np.full((len(held_out.never), most + 1), np.inf)  # stays where r can't be fitted
    common = None
    with suppress(Fault):
        regression = FactorRegression(fold, fitted)
        for r in range(most + 1):
            common = regression.solve(r, common, _ROUGH)
            squares[:, r] = np.sum(held_out.targets * impute(held_out, common).gaps ** 2, axis=0)
    return nothing if common is None else (squares, held_out.targets.sum(axis=0))


def _near_best(squares: Array, weights: Array) -> Array:
    """Flags for the r whose mean squared error is within one standard error of the least."""
    mean = np.nan_to_num(squares.sum(axis=0) / weights.sum(), nan=np.inf, posinf=np.inf)
    best = mean.argmin()
    std_err = np.linalg.norm(squares[:, best] - mean[best] * weights) / weights.sum()
    return mean <= mean[best] + std_err


def cross_validate(study: PolicyStudy, fitted: Array, seed: int, run: Run) -> Choice:
    """Choose the smallest r that is near the best.

    Its rivals are the others that are, and any that a twentieth of resampled sets of entities
    choose. `fitted` flags the entities from which β, α and F are estimated.
    """
    no_factors = Choice(n_factors=0, scores=np.array([np.nan]), tied=np.array([True]))
    most = most_factors(study, fitted)
    if not most:
        return no_factors
    rng = np.random.default_rng(seed)
    folds = rng.permutation(len(fitted)) % FOLDS
    found = run(partial(_fold, study, fitted, most, _dates(study, rng), folds), FOLDS)
    squares, weights = map(np.concatenate, zip(*found, strict=True))
    if len(weights) < 2:
        return no_factors

    votes = np.zeros(most + 1)
    for _ in range(_RESAMPLES):
        draw = rng.integers(len(weights), size=len(weights))
        votes[_near_best(squares[draw], weights[draw]).argmax()] += 1
    near = _near_best(squares, weights)
    return Choice(
        n_factors=int(near.argmax()),
        scores=squares.sum(axis=0) / weights.sum(),
        tied=near | (votes >= _RESAMPLES / 20),
    )
