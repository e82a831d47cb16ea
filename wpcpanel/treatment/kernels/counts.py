"""Imputation of counts, whose untreated mean is E_it·μ_i·b_t with an exposure E.

b is fitted to the untreated cells by Poisson. Then, for a treatment that begins after period k,

    l_i = Σ_{t≤k} 0.7^(k−t) y_it / Σ_{t≤k} 0.7^(k−t) E_it b_t       each entity's recent level
    h_t = Σ_j y_jt / Σ_j l_j E_jt                                    over those untreated at t
    ŷ_it = l_i E_it h_t

The effect is θ = log(Σy / Σŷ) over treated cells. Entities with only zeros stay in: dropping them
would select on the outcome. With regions, each has its own b and h.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wpcpanel._inference.clusters import effective_count
from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels import donors
from wpcpanel.treatment.kernels.cells import GroupedCells
from wpcpanel.treatment.kernels.replicates import Contrasts
from wpcpanel.treatment.kernels.study import Imputation, PolicyStudy

DISCOUNT = 0.7
MOST_PARTS = 60
_MOST_ROUNDS = 1000
_SETTLED = 1e-10


def _ratio(above: Array, below: Array) -> Array:
    """Zero where there is nothing to divide by."""
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)


def has_a_past(study: PolicyStudy) -> Array:
    """Flags for the entities that aren't treated before their first untreated cell."""
    return ~np.any((study.targets > 0) & (np.cumsum(study.untreated, axis=0) == 0), axis=0)


class Levels:
    """The predictions for one study, from any set of its entities."""

    def __init__(self, study: PolicyStudy) -> None:
        self.study = study
        self.exposure = np.ones(study.targets.shape) if study.exposure is None else study.exposure
        self.y = study.values[0] * study.untreated
        self.E = self.exposure * study.untreated

        # A treated cell's k is its entity's latest untreated period.
        periods = np.arange(len(study.positions))[:, None]
        self.latest = np.maximum.accumulate(np.where(study.untreated, periods, 0))
        self.cohorts = np.unique(self.latest[study.targets > 0])
        steps = study.positions[self.cohorts, None] - study.positions
        self.discounts = np.where(steps >= 0, DISCOUNT ** np.maximum(steps, 0), 0)
        self.recent_counts = self.discounts @ self.y

    def period_effects(self, used: Array, start: Array | None = None) -> Array:
        """b, T x regions. μ and b are scaled in turn, until both sets of totals are matched."""
        regions = self.study.by_region
        by_entity = self.y.sum(axis=0) * used
        by_period = regions.sums(self.y * used)
        b = np.ones(by_period.shape) if start is None else start
        for _ in range(_MOST_ROUNDS):
            mu = _ratio(by_entity, np.sum(self.E * regions.each(b), axis=0))
            before = b
            b = _ratio(by_period, regions.sums(self.E * mu))
            if np.all(np.abs(b - before) <= _SETTLED * b.max(axis=0)):
                break
        return b

    def by_cohort(self, used: Array, b: Array) -> Iterator[tuple[int, Array, Array]]:
        """Each k, with every entity's l and the T x regions h."""
        regions = self.study.by_region
        expected = self.discounts @ (self.E * regions.each(b))
        levels = _ratio(self.recent_counts, expected)
        members = regions.codes[:, None] == np.arange(regions.count)
        for k, level, has_level in zip(self.cohorts, levels, expected > 0, strict=True):
            controls = members * (used & has_level)[:, None]
            yield k, level, _ratio(self.y @ controls, self.E @ (controls * level[:, None]))

    def predicted(self, used: Array, b: Array, t: Array, i: Array) -> Array:
        """ŷ in these treated cells."""
        found = self.exposure[t, i].astype(float)
        cohort = self.latest[t, i]
        for k, level, h in self.by_cohort(used, b):
            own = cohort == k
            found[own] *= level[i[own]] * h[t[own], self.study.by_region.codes[i[own]]]
        return found


def poisson(study: PolicyStudy) -> Imputation:
    """Predict the treated cells."""
    levels = Levels(study)
    everyone = np.ones(len(study.never), bool)
    t, i = np.nonzero(study.targets)
    gaps = np.zeros(study.targets.shape)
    predicted = levels.predicted(everyone, levels.period_effects(everyone), t, i)
    gaps[t, i] = study.values[0][t, i] - predicted
    return Imputation(
        params=np.zeros(0),
        deviations=study.values[0],
        gaps=gaps,
        precision=np.zeros((0, 0)),
        free=np.ones((len(gaps), 1)),
        entity_weights=np.ones(len(everyone)),
        in_logs=True,
    )


@dataclass(frozen=True)
class CountRefits:
    """The `Replicates`: the fit without each of the `parts`, and placebos."""

    study: PolicyStudy
    fit: Imputation
    parts: Array

    failures = 0

    @property
    def labels(self) -> Array:
        """The parts."""
        return np.unique(self.parts)

    @property
    def params(self) -> Array:
        """There is no β."""
        return np.zeros((0, len(self.labels)))

    @property
    def covariate_gaps(self) -> Array:
        """Nor are there covariates."""
        return self.study.values[1:]

    @cached_property
    def _levels(self) -> Levels:
        return Levels(self.study)

    @cached_property
    def _b(self) -> Array:
        return self._levels.period_effects(self.parts >= 0)

    @cached_property
    def _b_without(self) -> list[Array]:
        return [self._levels.period_effects(self.parts != part, self._b) for part in self.labels]

    def jackknife(self, cells: GroupedCells) -> tuple[Array, Array]:
        """Each θ without each part, and the fewer of its effective treated and controls."""
        y = self.study.values[0][cells.t, cells.i]
        left_out = np.empty((cells.count, len(self.labels)))
        for j, (part, b) in enumerate(zip(self.labels, self._b_without, strict=True)):
            used = self.parts != part
            kept = used[cells.i]
            predicted = self._levels.predicted(used, b, cells.t, cells.i)
            with np.errstate(divide="ignore", invalid="ignore"):
                left_out[:, j] = np.log(cells.sums(kept * y) / cells.sums(kept * predicted))
        return left_out, np.minimum(*self._effective(cells))

    def _effective(self, cells: GroupedCells) -> tuple[Array, Array]:
        """(Σw)² / Σw² over the treated and the untreated clusters, where w is a fitted total.

        An untreated cell counts as often as its period has treated cells in the group.
        """
        study = self.study
        member, group, _ = cells.members
        w = np.bincount(member, cells.a * self.fit.completed[cells.t, cells.i])
        treated = _ratio(np.bincount(group, w) ** 2, np.bincount(group, w**2))
        fitted = self._levels.E * study.by_region.each(self._b)
        fitted *= _ratio(self._levels.y.sum(axis=0), fitted.sum(axis=0))
        needed = np.zeros((cells.count, len(fitted)))
        np.add.at(needed, (cells.group, cells.t), 1)
        return treated, effective_count(needed @ study.by_cluster.sums(fitted))

    def lend(self, cells: GroupedCells, pool: Array) -> Contrasts:
        """Each donor's log ratio in a member's periods, times the member's share of Σŷ.

        The ratio is scaled by the two clusters' noise: the changes in log((y + ½) / (ŷ + ½)) until
        the adoption. The half keeps a zero from being infinitely far out.
        """
        study = self.study
        levels = self._levels
        clusters = study.by_cluster
        member, group, own = cells.members
        counts = clusters.sums(levels.y)
        seen = clusters.sums(study.untreated) > 0
        clean = donors.known_periods(study)

        observed, predicted, noise = np.zeros((3, len(own), clusters.count))
        lacking = np.zeros(observed.shape, bool)
        for k, level, h in levels.by_cohort(self.parts >= 0, self._b):
            inside = levels.latest[cells.t, cells.i] == k
            periods = np.zeros((len(own), len(h)))
            periods[member[inside], cells.t[inside]] = 1
            means = clusters.sums(levels.E * level * study.by_region.each(h))
            observed += periods @ counts
            predicted += periods @ means
            lacking |= periods @ ~clean > 0
            pairs = seen[1 : k + 1] & seen[:k]
            changes = np.diff(np.log((counts + 0.5) / (means + 0.5))[: k + 1], axis=0)
            spread = _ratio(np.sum(changes**2 * pairs, axis=0), pairs.sum(axis=0))
            noise[periods.any(axis=1)] = spread

        fitted = np.bincount(member, cells.a * self.fit.completed[cells.t, cells.i])
        shares = _ratio(fitted, np.bincount(group, fitted)[group])
        gaps = shares[:, None] * np.log((observed + 0.5) / (predicted + 0.5))[:, pool]
        scales = donors.noise_ratios(noise[np.arange(len(own)), own][:, None], noise[:, pool])
        usable = ~lacking[:, pool] & (predicted[:, pool] > 0)
        return Contrasts(gaps, scales, usable * predicted[:, pool])
