"""The treated cells of some means, in groups."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels.study import PolicyStudy


@dataclass(frozen=True)
class GroupedCells:
    """Lists of each cell's period t, entity i, `group` and weight a in that group's mean.

    The groups are numbered from 0, and none is empty. A member is one cluster's part of one
    group; the members are sorted by group.
    """

    study: PolicyStudy
    t: Array
    i: Array
    group: Array
    a: Array

    @classmethod
    def of(cls, study: PolicyStudy, labels: Array) -> tuple[Array, GroupedCells]:
        """The values of T x N `labels` in the treated cells, NaN aside, and the cells of each."""
        t, i = np.nonzero((study.targets > 0) & ~np.isnan(labels))
        values, group = np.unique(labels[t, i].astype(int), return_inverse=True)
        a = study.targets[t, i]
        return values, cls(study, t, i, group, a / np.bincount(group, a)[group])

    def only(self, groups: Array) -> GroupedCells:
        """The cells of the flagged groups."""
        kept = groups[self.group]
        number = np.cumsum(groups) - 1
        group = number[self.group[kept]]
        return GroupedCells(self.study, self.t[kept], self.i[kept], group, self.a[kept])

    def cumulated(self) -> GroupedCells:
        """Each group with those before it, so that the means become their running sums."""
        group, cell = np.nonzero(self.group <= np.arange(self.count)[:, None])
        return GroupedCells(self.study, self.t[cell], self.i[cell], group, self.a[cell])

    @property
    def count(self) -> int:
        """The number of groups."""
        return int(self.group.max(initial=-1)) + 1

    @cached_property
    def cluster(self) -> Array:
        """Each cell's cluster."""
        return self.study.by_cluster.codes[self.i]

    def pairs(self, codes: Array) -> tuple[Array, Array, Array]:
        """Each cell's pair of a group and one of these `codes`, and each pair's group and code."""
        n = codes.max(initial=0) + 1
        pairs, pair = np.unique(self.group * n + codes, return_inverse=True)
        return pair, pairs // n, pairs % n

    @cached_property
    def members(self) -> tuple[Array, Array, Array]:
        """Each cell's member, and each member's group and cluster."""
        return self.pairs(self.cluster)

    @property
    def sizes(self) -> Array:
        """The number of treated clusters in each group."""
        return np.bincount(self.members[1])

    def sums(self, values: Array) -> Array:
        """Σ a × the cells' `values` in each group."""
        return np.bincount(self.group, self.a * values, self.count)

    def means(self, grid: Array) -> Array:
        """Each group's mean of a T x N grid."""
        return self.sums(grid[self.t, self.i])

    def grid(self, group: int) -> Array:
        """One group's weights a, T x N."""
        a = np.zeros(self.study.targets.shape)
        own = self.group == group
        a[self.t[own], self.i[own]] = self.a[own]
        return a

    def without_each(self, totals: Array, own_gaps: Array) -> Array:
        """Groups x clusters: each mean without each cluster; NaN if that leaves it no cell.

        `totals` are the means over all cells under the fit that lacks the cluster. `own_gaps` is
        each cell's gap under the fit that lacks its own.
        """
        member, group, cluster = self.members
        shares = np.ones(totals.shape)
        shares[group, cluster] -= np.bincount(member, self.a)
        totals[group, cluster] -= np.bincount(member, self.a * own_gaps)
        return totals / np.where(shares > 1e-12, shares, np.nan)
