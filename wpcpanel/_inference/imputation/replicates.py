"""A fit without each entity in turn, for the jackknife and for placebos.

`groups` is T x N throughout: the group of each treated cell, from 0 to below `count`. `weights`
holds a_it, and is zero in the cells that belong to no group.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from wpcpanel._estimators.imputation.gls import pinned, regress
from wpcpanel._estimators.imputation.least_squares import Common, Regression, impute
from wpcpanel._estimators.imputation.predictor import Patterns, Predictor, annihilator
from wpcpanel._estimators.imputation.records import Imputation, Study
from wpcpanel._inference.parallel import run_draws
from wpcpanel._solvers.faults import Fault
from wpcpanel._solvers.records import Array

# Refitting leaves out single entities up to this N, and beyond it one of a fixed number of parts,
# which keeps its time linear in N.
MOST_SINGLE, PARTS = 200, 50
# Carries the solve through an entity that alone links two parts of the panel.
_RIDGE = 1e-11


def _by_entity(cells: Array, groups: Array, count: int) -> Array:
    """The sum of each entity's cells in each group, count x N."""
    n = cells.shape[1]
    return np.bincount((groups * n + np.arange(n)).ravel(), cells.ravel(), count * n).reshape(-1, n)


@dataclass(frozen=True)
class Shifts:
    """Leaving out an entity when Q, w and β stay fixed, which only moves α."""

    study: Study
    fit: Imputation
    failures = 0

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(Patterns(self.study.untreated), self.fit.precision)

    @cached_property
    def _shifts(self) -> Array:
        """δ_i = α_(−i) − α = −(H − w_i P_i)⁻¹ w_i P_i z_i, T x N."""
        fit, w = self.fit, self.fit.entity_weights
        information = pinned(self._predictor.information(w), fit.free)
        information += _RIDGE * np.diag(np.diag(information))
        scores = fit.precision @ (fit.deviations - fit.gaps) * w
        shifts = np.empty_like(scores)
        for i, own in self._predictor.known_precisions():
            others = information - w[i, None, None] * own
            shifts[:, i] = -np.linalg.solve(others, scores.T[i, :, None])[:, :, 0].T
        return shifts

    def _pulls(self) -> Array:
        """How far leaving out each entity moves the ATT, by way of α."""
        targets = self.study.targets
        slopes = self._predictor.times(targets).sum(axis=1) @ self.fit.precision / targets.sum()
        return -slopes @ self._shifts

    def against_equal_weights(self) -> tuple[float, float]:
        """The ATT less that under w = 1, with Q and β fixed, and the difference's standard error.

        Both estimate the same thing, unless the noise that sets w is skewed or goes with a trend.
        """
        fit, ones = self.fit, np.ones(len(self.study.never))
        z = regress(fit.deviations[None], self._predictor, ones, fit.free)[1]
        gaps = z - self._predictor.complete(z)
        equal = Shifts(self.study, replace(fit, deviations=z, gaps=gaps, entity_weights=ones))
        difference = np.average(fit.gaps - gaps, weights=self.study.targets)
        return difference, np.sqrt((len(ones) - 1) * np.var(self._pulls() - equal._pulls()))

    def means(self, weights: Array, groups: Array, count: int) -> Array:
        """Each group's mean gap without each entity, count x N. δ lowers j's gaps by C_j Q δ."""
        predictor, moves = self._predictor, self.fit.precision @ self._shifts
        totals = np.bincount(groups.ravel(), (weights * self.fit.gaps).ravel(), count)
        moved = totals[:, None] - predictor.by_group(weights, groups, count) @ moves
        own = _by_entity(weights * (self.fit.gaps - predictor.times(moves)), groups, count)
        shares = _by_entity(weights, groups, count)
        return (moved - own) / (shares.sum(axis=1, keepdims=True) - shares)

    def left_out(self, pool: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Positions in `pool`, their deviations, and the Q that predicts them."""
        yield np.arange(len(pool)), self.fit.deviations[:, pool], self.fit.precision


@dataclass(frozen=True)
class Refits:
    """Least squares again, with the same r, without each part of the entities.

    `parts` gives each entity's part. `commons` holds each part's refit, or None if it failed.
    """

    study: Study
    parts: Array
    commons: tuple[Common | None, ...]

    @property
    def failures(self) -> int:
        """How many refits failed."""
        return sum(common is None for common in self.commons)

    def _fitted(self) -> Iterator[tuple[Array, Common]]:
        return ((self.parts == k, c) for k, c in enumerate(self.commons) if c is not None)

    def means(self, weights: Array, groups: Array, count: int) -> Array:
        """Each group's mean gap without each part, count x parts; NaN where no cell is left."""
        treated = np.flatnonzero(weights.any(axis=0))
        study = self.study.take(np.arange(len(weights)), treated)
        patterns, labels, means = Patterns(study.untreated), groups[:, treated].ravel(), []
        for left_out, common in self._fitted():
            kept = (weights[:, treated] * ~left_out[treated]).ravel()
            totals = np.bincount(labels, kept * impute(study, common, patterns).gaps.ravel(), count)
            shares = np.bincount(labels, kept, count)
            means.append(totals / np.where(shares > 0, shares, np.nan))
        return np.array(means).reshape(-1, count).T

    def left_out(self, pool: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Positions in `pool`, their deviations, and Q, from the refit that left them out."""
        for left_out, common in self._fitted():
            if len(places := np.flatnonzero(left_out[pool])):
                values = self.study.values[:, :, pool[places]]
                yield places, common.deviations(values), annihilator(common.free)


def _without(
    study: Study, cells: Array, parts: Array, full: Common, seed: np.random.SeedSequence
) -> Common | None:
    left_out, r = parts == seed.spawn_key[0], full.factors.shape[1]
    if cells[:, left_out].any():
        if (cells & ~left_out).sum(axis=1).min() <= r:
            return None
        try:
            full = Regression(study, cells & ~left_out).solve(r, full)
        except Fault:
            return None
    return full.without_loadings()


def count_parts(study: Study) -> int:
    """How many refits there are."""
    return len(study.never) if len(study.never) <= MOST_SINGLE else PARTS


def refit(
    study: Study,
    cells: Array,
    full: Common,
    seed: int,
    n_jobs: int | None,
    advance: Callable[[int], object],
) -> Refits:
    """Refit on `cells` without each part, starting from the `full` fit."""
    n = cells.shape[1]
    parts = np.arange(n)
    if n > MOST_SINGLE:
        # Dealt in the order of their untreated cells, so that each cohort is spread evenly.
        shuffled = np.random.default_rng(seed).permutation(n)
        order = np.lexsort((shuffled, study.untreated.sum(axis=0), study.never))
        parts[order] = np.arange(n) % PARTS
    task = partial(_without, study, cells, parts, full)
    return Refits(study, parts, tuple(run_draws(task, count_parts(study), seed, n_jobs, advance)))


Replicates = Shifts | Refits
