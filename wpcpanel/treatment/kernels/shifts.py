"""The jackknife without fitting again: `Linear` moves α and β, and `Scoring` moves Q."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wpcpanel._solvers.linalg import blocks
from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels import donors
from wpcpanel.treatment.kernels.cells import GroupedCells
from wpcpanel.treatment.kernels.linear import Linear
from wpcpanel.treatment.kernels.predictor import Patterns, Predictor
from wpcpanel.treatment.kernels.projector import Projector
from wpcpanel.treatment.kernels.replicates import Contrasts
from wpcpanel.treatment.kernels.ridge import Ridge
from wpcpanel.treatment.kernels.scoring import Scoring
from wpcpanel.treatment.kernels.study import Imputation, PolicyStudy


@dataclass(frozen=True)
class TimeShifts:
    """The `Replicates` of the best linear predictor, and of least squares on known paths."""

    study: PolicyStudy
    fit: Imputation
    failures = 0

    @cached_property
    def _linear(self) -> Linear:
        study = self.study
        fit = self.fit
        if fit.persistence is None:
            return Linear(study, Projector(study.cell_weights, fit.free), fit.entity_weights)
        predictor = Predictor(Patterns(study.untreated), fit.precision)
        return Linear(study, predictor, fit.entity_weights)

    @cached_property
    def _scoring(self) -> Scoring | None:
        predictor = self._linear.predictor
        if self.fit.omega is None or not isinstance(predictor, Predictor):
            return None
        return Scoring(self.study, self.fit, predictor)

    @cached_property
    def _shifts(self) -> tuple[Array, Array]:
        return self._linear.shifts(self.fit.deviations)

    @property
    def labels(self) -> Array:
        """The clusters."""
        return self.study.by_cluster.labels

    @property
    def params(self) -> Array:
        """β without each cluster."""
        root = self._linear.beta_root
        return self.fit.params[: len(root), None] + root.T @ self._shifts[1]

    @property
    def covariate_gaps(self) -> Array:
        """−∂gaps/∂β."""
        return self._linear.covariate_gaps

    @cached_property
    def _ridge(self) -> Ridge | None:
        return None if self.fit.correction is None else Ridge(self.study, self.fit.completed)

    def contrasts(self, cells: GroupedCells, group: int) -> Array:
        """The weights that a group's mean puts on its own entities' outcomes, T x N."""
        return self._linear.predictor.contrast(cells.grid(group))

    def _pulls(self, cells: GroupedCells, groups: slice) -> Iterator[tuple[Array, float]]:
        """How each of these groups' means moves by way of the model, and its effective controls."""
        linear = self._linear
        alpha, beta = self._shifts
        scoring = self._scoring
        contrasts = np.array([self.contrasts(cells, g) for g in range(cells.count)[groups]])
        by_ridge = np.zeros((len(contrasts), len(self.study.never)))
        if self._ridge is not None:
            by_ridge[:, self.study.never] = self._ridge.moves(contrasts)
        for own, ridge in zip(contrasts, by_ridge, strict=True):
            weights, (by_alpha, by_beta), controls = linear.weights(own)
            by_piece = (by_alpha.T @ alpha)[linear.homes, np.arange(len(linear.homes))]
            pulls = -linear.owners.sums(by_piece) - by_beta @ beta + linear.clusters.sums(ridge)
            if scoring is not None:
                pulls += scoring.moves(weights)
            yield pulls, controls

    def jackknife(self, cells: GroupedCells) -> tuple[Array, Array]:
        """Each mean without each cluster, and its effective controls."""
        linear = self._linear
        gaps = self.fit.gaps
        moved = linear.paths(*self._shifts)
        moved -= linear.predictor.complete(moved)
        own_gaps = gaps[cells.t, cells.i] - moved[cells.t, cells.i]
        del moved
        # The ridge serves several groups at once, as far as memory allows.
        batches = blocks(cells.count, gaps.size, 1 << 22)
        found = [one for groups in batches for one in self._pulls(cells, groups)]
        pulls, controls = map(np.array, zip(*found, strict=True))
        return cells.without_each(cells.means(gaps)[:, None] + pulls, own_gaps), controls

    def _left_out(self, entities: Array) -> Iterator[tuple[Array, Array, Array]]:
        fit = self.fit
        yield entities, fit.completed[:, entities], fit.precision

    def lend(self, cells: GroupedCells, pool: Array) -> Contrasts:
        """The donors' gaps under the fit itself."""
        study = self.study
        fit = self.fit
        w = study.entity_weights if fit.persistence is None else fit.entity_weights
        return donors.contrasts(cells, w, fit.free.shape[1], self._left_out, pool)
