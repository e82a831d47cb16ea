"""The covariance of several mean gaps, which may come from different fits of one panel.

Among the means that have a jackknife it is the jackknife's. A mean from placebos keeps its own
standard error, and takes its correlations from the gaps that the same donors show in each mean.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels import donors
from wpcpanel.treatment.kernels.means import Groups, spread

# Donors are spared where there would be more pairs of a group's entity and a donor than this.
_MOST_PAIRS = 2_000_000
_LEAST_DONORS = 30
# Each fit's groups, and the positions of its entities among all.
Fitted = Sequence[tuple[Groups, Array]]


def _products(blocks: list[tuple[Array, Array, Array]]) -> Array:
    """EE', for an E whose entries come as their rows, their columns' labels and their values."""
    rows, labels, values = (
        np.concatenate([np.broadcast_to(block[k], block[2].shape).ravel() for block in blocks])
        for k in range(3)
    )
    e = sparse.csr_matrix((values, (rows, np.unique(labels, return_inverse=True)[1])))
    return (e @ e.T).toarray()


def _by_jackknife(fitted: Fitted) -> Array:
    blocks = []
    first = 0
    for groups, _ in fitted:
        if groups.many.any():
            errors = groups.jackknife[0]
            labels = np.resize(groups.replicates.labels, errors.shape[1])
            blocks.append((first + np.arange(len(errors))[:, None], labels, errors))
            first += len(errors)
    return _products(blocks) if blocks else np.zeros((0, 0))


def _by_donors(fitted: Fitted, seed: int) -> Array:
    """Each treated cluster has a donor's errors, and all share those of the controls and of β.

    As in `donors.for_part`, a cluster's errors are split into independent ones of its entities.
    That can only overstate the variance of a difference between two parts of it.
    """
    blocks = []
    first = 0
    every = [groups.cells for groups, _ in fitted]
    width = 1 + max(cells.study.by_cluster.labels[-1] for cells in every)
    most = max(len(cells.pairs(cells.i)[1]) for cells in every)
    for groups, entities in fitted:
        cells = groups.cells
        replicates = groups.replicates
        labels = cells.study.by_cluster.labels
        member, entity, u = donors.parts(cells)
        pool = donors.donor_pool(cells.study, np.random.default_rng(seed))
        # The donors stand in the order of their outcomes, so they are thinned evenly.
        pool = pool[:: max(len(pool) // max(_MOST_PAIRS // most, _LEAST_DONORS), 1)]
        draws = donors.single_draws(replicates.lend(cells, pool))
        count = np.maximum(np.isfinite(draws).sum(axis=1, keepdims=True), 1)
        draws = np.nan_to_num(draws) / np.sqrt(count)
        rows = first + cells.members[1][:, None]
        scales = donors.for_part(cells) / np.sqrt(np.bincount(member, u**2))
        own = draws[member] * (u * scales[member])[:, None]
        blocks.append((rows[member], (2 + entities[entity, None]) * width + labels[pool], own))
        blocks.append((rows, width + labels[pool], draws / np.sqrt(count)))

        slopes = np.reshape([cells.means(x) for x in replicates.covariate_gaps], (-1, cells.count))
        shared = np.nan_to_num(slopes.T @ spread(replicates.params))
        rows = first + np.arange(cells.count)[:, None]
        blocks.append((rows, np.resize(replicates.labels, shared.shape[1]), shared))
        first += cells.count
    return _products(blocks)


def correlations(covariance: Array) -> Array:
    """The correlations; a variable without a variance is taken to have none with the others."""
    errors = np.sqrt(np.diag(covariance))
    errors = np.where(errors > 0, errors, np.inf)
    found = np.nan_to_num(covariance / errors / errors[:, None])
    np.fill_diagonal(found, 1)
    return found


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-10
    return (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T


def covariance(fitted: Fitted, std_err: Array, seed: int) -> Array:
    """The covariance of the means of each fit's groups in turn, whose `std_err` are known."""
    many = np.concatenate([groups.many for groups, _ in fitted])
    own = correlations(_by_jackknife(fitted))
    if many.all():
        return own * std_err * std_err[:, None]
    found = correlations(_by_donors(fitted, seed))
    if many.any():
        # The map that turns the donors' block into the jackknife's keeps the whole a covariance.
        turn = _power(own, 0.5) @ _power(found[np.ix_(many, many)], -0.5)
        across = turn @ found[np.ix_(many, ~many)]
        found[np.ix_(many, many)] = own
        found[np.ix_(many, ~many)] = across
        found[np.ix_(~many, many)] = across.T
    return found * std_err * std_err[:, None]
