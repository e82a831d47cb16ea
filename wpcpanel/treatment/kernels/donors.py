"""The errors of a mean gap over few clusters, from the same cells of clusters without treatment.

A cluster stands for the mean path of its entities. Treated cluster i, with weights a_i on its
treated periods, lends its pattern to each donor j:

    g_ij = a_i'C_i Q ẑ_j         the gap that j would have shown,
    s_ij² = ẑ_j'P_i ẑ_j / df     j's noise in i's untreated cells.

A draw takes a distinct donor j(i) for each i, and forms Σ_i (s_ii / s_ij)(g_ij − ḡ_i), where ḡ_i is
the weighted mean over the donors that weren't drawn. A mean over part of a cluster is noisier than
the cluster's path, and `for_part` allows for that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels.cells import GroupedCells
from wpcpanel.treatment.kernels.gls import net_of_entity_means
from wpcpanel.treatment.kernels.partition import Partition
from wpcpanel.treatment.kernels.predictor import Patterns, Predictor
from wpcpanel.treatment.kernels.replicates import Contrasts
from wpcpanel.treatment.kernels.study import PolicyStudy

DRAWS = 499
# With this many donors the largest of their gaps bounds a 95% interval.
ENOUGH_DONORS = 19
# The donors that a draw must leave over, for ḡ.
SPARE_DONORS = 3
# A donor with holes must carry this share of the gap's variance, and of i's untreated cells.
_LEAST_SHARE = 0.5
# Below this share of the typical s², a cluster's noise is nil and gives no scale.
_NO_NOISE = 1e-10
# For some entities, in turns: their positions, their completed deviations, and the Q behind those.
LeftOut = Callable[[Array], Iterator[tuple[Array, Array, Array]]]


def cluster_shares(study: PolicyStudy, w: Array) -> Array:
    """Each entity's share in its cluster's path: as in the ATT, or by `w` if none is treated."""
    clusters = study.by_cluster
    targets = study.targets.sum(axis=0)
    weights = np.where(clusters.each(clusters.sums(targets)) > 0, targets, w)
    return weights / clusters.each(clusters.sums(weights))


def parts(cells: GroupedCells) -> tuple[Array, Array, Array]:
    """For each entity in each member: the member, the entity, and its share u in that member."""
    pair, _, entity = cells.pairs(cells.i)
    member = np.zeros(len(entity), int)
    member[pair] = cells.members[0]
    weights = np.bincount(pair, cells.a)
    return member, entity, weights / np.bincount(member, weights)[member]


def for_part(cells: GroupedCells) -> Array:
    """How far each member's errors can exceed those of its cluster's path, which has shares p.

    It is √(Σu² / Σp²) if the entities are independent, and less if they move together.
    """
    study = cells.study
    member, _, u = parts(cells)
    whole = study.by_cluster.sums(cluster_shares(study, np.ones(len(study.never))) ** 2)
    return np.sqrt(np.maximum(1, np.bincount(member, u**2) / whole[cells.members[2]]))


def known_periods(study: PolicyStudy) -> Array:
    """T x clusters: no entity is treated, and at least half as many are untreated as ever are."""
    clusters = study.by_cluster
    counted = cluster_shares(study, np.ones(len(study.never))) > 0
    counts = clusters.sums(study.untreated & counted)
    return (2 * counts >= counts.max(axis=0)) & (clusters.sums(study.targets) == 0)


def donor_pool(study: PolicyStudy, rng: np.random.Generator) -> Array:
    """The never-treated clusters; if they are few, also those that stay untreated longest."""
    clusters = study.by_cluster
    regions = study.by_region
    order = rng.permutation(clusters.count)
    never = clusters.sums(~study.never) == 0
    # The time effects of a region with a single cluster take up all its noise.
    shared = regions.each(
        regions.sums(clusters.codes != regions.each(clusters.codes[regions.first]))
    )
    order = order[clusters.sums(np.broadcast_to(shared, study.never.shape))[order] > 0]
    if never[order].sum() >= ENOUGH_DONORS:
        return np.sort(order[never[order]][:DRAWS])
    longest = np.argsort(-known_periods(study).sum(axis=0)[order], kind="stable")
    return np.sort(order[longest][:DRAWS])


def _paths(
    study: PolicyStudy, shares: Array, left_out: LeftOut, wanted: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """In turns: positions among the `wanted` clusters, their paths, and the Q behind those."""
    codes = study.by_cluster.codes
    for entities, z, q in left_out(np.flatnonzero(np.isin(codes, wanted))):
        present = Partition(codes[entities])
        places = np.flatnonzero(np.isin(wanted, present.labels))
        paths = present.sums(z * shares[entities])
        yield places, paths[:, np.searchsorted(present.labels, wanted[places])], q


def contrasts(cells: GroupedCells, w: Array, k: int, left_out: LeftOut, pool: Array) -> Contrasts:
    """Lend the members' patterns to the `pool`. Entities weigh w, and have k free terms each."""
    study = cells.study
    member, _, clusters = cells.members
    a = np.zeros((len(study.positions), len(clusters)))
    np.add.at(a, (cells.t, member), cells.a)
    seen = known_periods(study)
    p = cluster_shares(study, w)
    blind = seen.sum(axis=0) == 0  # one of its entities is treated at any time
    seen[:, blind] = True
    known = seen[:, clusters]
    donors_known = seen[:, pool]
    patterns = Patterns(known)
    gaps, noise, shares = np.zeros((3, len(clusters), len(pool)))
    for j, z, q in _paths(study, p, left_out, pool):
        treated = Predictor(patterns, q)
        donors = Predictor(Patterns(donors_known[:, j]), q)
        z = donors.complete(net_of_entity_means(z, donors.known))
        spread = treated.times(a)
        gaps[:, j] = (q @ spread).T @ z
        noise[:, j] = np.sum(z * (q @ z), axis=0) - treated.quadratic(q @ z)
        # The gap has variance a'C_i a. Predicting a donor's own holes takes v'C_j v off that,
        # with v = Q C_i a.
        variances = np.where(blind[clusters], 1, np.sum(a * spread, axis=0))
        shares[:, j] = 1 - (donors.quadratic(q @ spread) / variances).T

    # s_ii comes from the same kind of fit as s_ij: under least squares, one without the cluster.
    own_noise = np.zeros((len(clusters), 1))
    for i, z, q in _paths(study, p, left_out, clusters):
        z = Predictor(Patterns(known[:, i]), q).complete(net_of_entity_means(z, known[:, i]))
        own_noise[i, 0] = np.sum(z * (q @ z), axis=0)
    own_df = known.sum(axis=0)[:, None] - k
    df = np.maximum(known.T.astype(float) @ donors_known - k, 0)
    usable = (shares >= _LEAST_SHARE) & (df >= _LEAST_SHARE * own_df)
    usable &= ~blind[clusters, None] & ~blind[pool]
    own_variance = own_noise / np.where(own_df > 0, own_df, np.inf)
    scales = noise_ratios(own_variance, noise / np.where(df > 0, df, np.inf))
    scales /= np.sqrt(np.maximum(shares, _LEAST_SHARE))
    if study.regions is not None:
        inflation = _within_regions(cells)[cells.members[1], None]
        usable &= np.isfinite(inflation)
        scales *= np.where(np.isfinite(inflation), inflation, 1)
    return Contrasts(gaps, scales, usable * study.by_cluster.sums(w)[pool])


def noise_ratios(own: Array, donors: Array) -> Array:
    """s_ii / s_ij from M x 1 and M x J variances, or 1 where either is nil."""
    floor = _NO_NOISE * np.abs(donors).sum(axis=1, keepdims=True) / max(donors.shape[1], 1)
    scaled = (own > floor) & (donors > floor)
    return np.sqrt(np.divide(own, donors, out=np.ones(donors.shape), where=scaled))


def _within_regions(cells: GroupedCells) -> Array:
    """How much each mean's errors exceed the draws, when α comes from a region's n controls.

    Those add Σ_g a_g² / n_g to the treated clusters' Σ_c a_c², and a deviation from the region's
    mean has only n / (n + 1) of a cluster's variance. It is infinite if a region has no control.
    """
    study = cells.study
    pieces = Partition(study.by_cluster.codes * study.by_region.count + study.by_region.codes)
    homes = Partition(study.by_region.codes[pieces.first])
    clean = (pieces.sums(study.untreated) > 0) & (pieces.sums(study.targets) == 0)
    region = study.by_region.codes[cells.i]
    with np.errstate(divide="ignore"):
        inverse = 1 / homes.sums(clean)[cells.t, region]
    pair, group, _ = cells.pairs(region)
    shared = np.bincount(group, np.bincount(pair, cells.a) * np.bincount(pair, cells.a * inverse))
    own = np.bincount(cells.members[1], np.bincount(cells.members[0], cells.a) ** 2)
    return np.sqrt(
        (1 + shared / own) * (1 + cells.sums(inverse) / cells.sums(np.ones(len(region))))
    )


def single_draws(c: Contrasts) -> Array:
    """For M means over one cluster each, a draw from every donor: M x J, NaN where it is unfit."""
    others = c.weights.sum(axis=1, keepdims=True) - c.weights
    weighted = c.weights * c.gaps
    centre = (weighted.sum(axis=1, keepdims=True) - weighted) / np.where(others > 0, others, np.nan)
    return np.where(c.weights > 0, c.scales * (c.gaps - centre), np.nan)


def joint_draws(c: Contrasts, rng: np.random.Generator) -> Array:
    """The draws for one mean over M clusters."""
    m = len(c.gaps)
    draws = np.arange(DRAWS)
    keys = rng.random((DRAWS, c.gaps.shape[1]))
    drawn = np.empty((m, DRAWS), int)
    for i in range(m):
        drawn[i] = np.argmin(np.where(c.weights[i] > 0, keys, np.inf), axis=1)
        keys[draws, drawn[i]] = np.inf
    undrawn = np.isfinite(keys).T.astype(float)
    centre = (c.weights * c.gaps) @ undrawn / (c.weights @ undrawn)
    rows = np.arange(m)[:, None]
    return np.sum(c.scales[rows, drawn] * (c.gaps[rows, drawn] - centre), axis=0)
