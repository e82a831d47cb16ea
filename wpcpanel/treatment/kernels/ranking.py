"""The order of the entities, the clusters and the regions, taken from their data.

Folds, placebos and the jackknife's parts are drawn by position. In this order no position depends
on a label. Only those that are alike in all their data are told apart by their labels, and they
can change places without changing anything.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels.partition import Partition
from wpcpanel.treatment.kernels.study import PolicyStudy


def _refined(ranks: Array, rows: Iterable[Array]) -> Array:
    """Ranks from zero, with their ties broken by each of the `rows` in turn."""
    for row in rows:
        if ranks.max() == len(ranks) - 1:
            break
        if row.min() < row.max():
            places = np.unique(row, return_inverse=True)[1]
            ranks = np.unique(ranks * len(ranks) + places, return_inverse=True)[1]
    return ranks


def _group_ranks(groups: Array, ranks: Array) -> Array:
    """The rank of each entity's group. Groups are compared by their entities' sorted `ranks`."""
    partition = Partition(groups)
    if partition.count == len(groups):
        return ranks
    in_groups = ranks[np.lexsort((ranks, groups))]
    ends = np.cumsum(np.bincount(partition.codes))
    members = [tuple(own.tolist()) for own in np.split(in_groups, ends[:-1])]
    places = {own: place for place, own in enumerate(sorted(set(members)))}
    return np.array([places[own] for own in members])[partition.codes]


def _group_numbers(groups: Array, ranks: Array) -> Array:
    """The same, with a number for each group."""
    return _refined(_group_ranks(groups, ranks), [groups])


def ranked(study: PolicyStudy, clusters: Array, *more: Array) -> PolicyStudy:
    """The study with its `ranks`, and with these `clusters` and its regions numbered anew.

    Entities are compared period by period in their untreated outcomes, so that neither the effects
    nor the outcome's units move them. Ties go by their other data, `more` T x N grids included,
    and then by the data of the rest of their cluster and their region.
    """
    n = len(study.never)
    outcomes = (y * known for y, known in zip(study.values[0], study.untreated, strict=True))
    ranks = _refined(np.zeros(n, int), chain(outcomes, study.untreated, *more, *study.values))

    regions = study.regions
    ranks = _refined(ranks, [_group_ranks(clusters, ranks)])
    if regions is not None:
        regions = _group_numbers(regions, ranks)
        ranks = _refined(ranks, [regions])
    clusters = _group_numbers(clusters, ranks)
    ranks = _refined(ranks, [clusters, np.arange(n)])
    return replace(study, ranks=ranks, clusters=clusters, regions=regions)
