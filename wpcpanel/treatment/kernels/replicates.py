"""What the intervals need of a method: its fit without each cluster, and its placebos."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels.cells import GroupedCells
from wpcpanel.treatment.kernels.study import PolicyStudy


@dataclass(frozen=True)
class Contrasts:
    """For M members and J donors: the gap g, its scale, and the donor's weight (0 if unfit)."""

    gaps: Array
    scales: Array
    weights: Array

    def __getitem__(self, rows: Array) -> Contrasts:
        return Contrasts(self.gaps[rows], self.scales[rows], self.weights[rows])


class Replicates(Protocol):
    """n fits, each of which lacks one cluster, or one part of the clusters."""

    @property
    def study(self) -> PolicyStudy:
        """The study that was fitted."""

    @property
    def labels(self) -> Array:
        """The number of the cluster or part that each lacks."""

    @property
    def failures(self) -> int:
        """How many more couldn't be fitted."""

    @property
    def params(self) -> Array:
        """β in each, d x n."""

    @property
    def covariate_gaps(self) -> Array:
        """The gaps that each covariate would show as an outcome: −∂gaps/∂β, d x T x N."""

    def jackknife(self, cells: GroupedCells) -> tuple[Array, Array]:
        """Each group's mean gap in each fit, and its effective number of untreated clusters."""

    def lend(self, cells: GroupedCells, pool: Array) -> Contrasts:
        """The gaps that the clusters in `pool` would show in each member's cells."""
