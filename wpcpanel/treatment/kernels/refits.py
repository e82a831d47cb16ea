"""The jackknife of a method that must be fitted again without each part of the clusters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from wpcpanel._solvers.faults import Fault
from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels import donors
from wpcpanel.treatment.kernels.cells import GroupedCells
from wpcpanel.treatment.kernels.least_squares import Common, impute
from wpcpanel.treatment.kernels.linear import Linear
from wpcpanel.treatment.kernels.projector import Projector
from wpcpanel.treatment.kernels.replicates import Contrasts
from wpcpanel.treatment.kernels.study import PolicyStudy

# Refitting leaves out single clusters up to this many, and beyond it one of a fixed number of
# parts, which keeps its time linear in N.
MOST_SINGLE = 200
PARTS = 50
# Fits again without the flagged entities.
Again = Callable[[Array], Common]
# Calls a task with each of so many seeds.
Run = Callable[[Callable[..., Any], int], list[Any]]


@dataclass(frozen=True)
class Refits:
    """The `Replicates` of least squares with r factors.

    `parts` gives each entity's part. `commons` holds each part's refit, or None if it failed.
    `free` is (1, F) of the whole fit, and `fitted` flags the entities that it came from.
    """

    study: PolicyStudy
    parts: Array
    commons: tuple[Common | None, ...]
    free: Array | None = None
    fitted: Array | None = None

    @cached_property
    def _linear(self) -> Linear:
        w = np.ones(len(self.parts)) if self.fitted is None else self.fitted * 1.0
        return Linear(self.study, Projector(self.study.cell_weights, self.free), w)

    def _done(self) -> Iterator[tuple[Array, Common]]:
        return ((self.parts == k, self.commons[k]) for k in self.labels)  # type: ignore[misc]

    @property
    def labels(self) -> Array:
        """The parts whose refit succeeded."""
        return np.array([k for k in np.unique(self.parts) if self.commons[k] is not None], int)

    @property
    def failures(self) -> int:
        """How many refits failed."""
        return len(np.unique(self.parts)) - len(self.labels)

    @property
    def params(self) -> Array:
        """β in each refit."""
        d = len(self.covariate_gaps)
        return np.array([c.params[:d] for _, c in self._done()]).reshape(len(self.labels), d).T

    @property
    def covariate_gaps(self) -> Array:
        """−∂gaps/∂β, given the factors."""
        return self._linear.covariate_gaps

    def jackknife(self, cells: GroupedCells) -> tuple[Array, Array]:
        """Each mean without each part, NaN where no cell is left, and its effective controls."""
        treated, place = np.unique(cells.i, return_inverse=True)
        study = self.study.take(np.arange(len(self.study.positions)), treated)
        means = np.empty((cells.count, len(self.labels)))
        for k, (left_out, common) in enumerate(self._done()):
            kept = ~left_out[cells.i]
            shares = cells.sums(kept)
            totals = cells.sums(kept * impute(study, common).gaps[cells.t, place])
            means[:, k] = totals / np.where(shares > 0, shares, np.nan)
        owns = (self._linear.predictor.contrast(cells.grid(g)) for g in range(cells.count))
        return means, np.array([self._linear.weights(own)[2] for own in owns])

    def _left_out(self, entities: Array) -> Iterator[tuple[Array, Array, Array]]:
        for left_out, common in self._done():
            own = entities[left_out[entities]]
            if len(own):
                fit = impute(self.study.take(np.arange(len(common.factors)), own), common)
                yield own, fit.completed, fit.precision

    def lend(self, cells: GroupedCells, pool: Array) -> Contrasts:
        """Each donor's gaps under the refit that left it out."""
        paths = max((c.free.shape[1] for _, c in self._done()), default=1)
        return donors.contrasts(cells, self.study.entity_weights, paths, self._left_out, pool)


def deal(study: PolicyStudy, seed: int, most: int | None = None) -> Array:
    """Each entity's part, of at `most` so many."""
    clusters = study.by_cluster
    parts = np.arange(clusters.count)
    if clusters.count > (most or MOST_SINGLE):
        # Dealt in the order of their untreated cells, so that each cohort is spread evenly.
        shuffled = np.random.default_rng(seed).permutation(clusters.count)
        never = clusters.sums(~study.never) == 0
        order = np.lexsort((shuffled, clusters.sums(study.untreated.sum(axis=0)), never))
        parts[order] = np.arange(clusters.count) % (most or PARTS)
    return parts[clusters.codes]


def _attempt(again: Again, parts: Array, seed: np.random.SeedSequence) -> Common | None:
    left_out = parts == seed.spawn_key[0]
    if left_out.any():
        with suppress(Fault):
            return again(left_out)
    return None


def refit(parts: Array, again: Again, run: Run) -> tuple[Common | None, ...]:
    """The fit without each part, or None if there is none."""
    return tuple(run(partial(_attempt, again, parts), parts.max() + 1))
