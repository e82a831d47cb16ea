"""Covariances of β by formula (the paper's section 5.4; "The formulas" in the manual).

Each is B S B, d x d, without a small-sample factor. The docstrings give S in terms of the scores
A_k (N x T). The code puts `influence`, which is B times the scores, in their place. Under a
weight over time, the scores and the residuals are those of the filtered data.
"""

from __future__ import annotations

import numpy as np

from wpcpanel._inference.clusters import by_cluster
from wpcpanel._inference.estimate import Estimate
from wpcpanel._inference.windows import bartlett_sum
from wpcpanel._solvers.linalg import flat, inner
from wpcpanel._solvers.records import Array


def robust(fit: Estimate) -> Array:
    """S_kl = Σ_it A_k,it A_l,it û_it² (White 1980)."""
    return inner(fit.contributions())


def by_entity(fit: Estimate, clusters: Array | None = None) -> Array:
    """S = Σ_i s_i s_i', where s_i = Σ_t A_it û_it, summed within any `clusters`."""
    return inner(by_cluster(fit.contributions().sum(axis=1).T, clusters).T)


def cluster(fit: Estimate, groups: list[Array]) -> Array:
    """S = Σ_g s_g s_g', where s_g sums A_it û_it over the cells with code g in a T x N array.

    Two arrays give S_1 + S_2 - S_both (Cameron, Gelbach and Miller 2011).
    """
    products = flat(fit.contributions())

    def one_way(codes: Array) -> Array:
        sums = [np.bincount(codes.ravel(), row) for row in products]
        return inner(np.reshape(sums, (len(products), codes.max() + 1)))

    if len(groups) == 1:
        return one_way(groups[0])
    pairs = groups[0].astype(np.int64) * (groups[1].max() + 1) + groups[1]
    both = np.unique(pairs, return_inverse=True)[1]
    return one_way(groups[0]) + one_way(groups[1]) - one_way(both)


def driscoll_kraay(fit: Estimate, maxlags: int) -> Array:
    """S = Σ_ts max(0, 1 - |t - s| / (maxlags + 1)) s_t s_s', where s_t = Σ_i A_it û_it."""
    sums = fit.contributions().sum(axis=2)

    def products(t: Array, s: Array) -> Array:
        return sums[:, t] @ sums[:, s].T

    return bartlett_sum(products, fit.panel.positions, maxlags)


def repair(cov: Array, metric: Array) -> Array | None:
    """`cov` with negative variances raised to zero, or None if it has none.

    Directions are taken relative to `metric`, so that the result doesn't depend on the units.
    """
    root = np.linalg.cholesky(metric)
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, cov).T))
    if not len(values) or values[0] >= -1e-10 * abs(values[-1]):
        return None
    half = root @ (vectors * np.sqrt(np.maximum(values, 0)))
    return half @ half.T
