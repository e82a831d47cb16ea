"""The check that a shared slope is the mean of the entities' own.

To first order β = Σ_i γ_i β_i, where γ_i is entity i's share in the estimate. That is the plain
mean unless the β_i go with the γ_i. With c_i the entity's contribution to the error of β, its
slope is β + c_i / γ_i. We regress those slopes on the rank of γ_i, with the weights γ_i:

    v_i = rank_i - Σ_j γ_j rank_j                     the ranks run from 0 to 1
    b   = Σ_i v_i c_i / Σ_i γ_i v_i²
    Var = Σ_i [v_i (c_i - γ_i v_i b) / (1 - h_i)]² / (Σ_i γ_i v_i²)²

Here h_i = γ_i + γ_i v_i² / Σ_j γ_j v_j² is the leverage. With clusters, the bracket's numerator
and h_i are first summed within each.
"""

from __future__ import annotations

import numpy as np

from wpcpanel._inference.clusters import by_cluster, effective_count
from wpcpanel._inference.estimate import Estimate
from wpcpanel._solvers.records import Array
from wpcpanel._wpc.kernels.leverage import MOST_LEVERAGE


def slope_by_share(fit: Estimate, columns: Array, clusters: Array | None) -> Array:
    """For each of `columns`: b, its standard error, and the effective clusters of the slope."""
    c = fit.contributions().sum(axis=1)[columns].T
    # Under a dense weight an entity's share can be a little below zero.
    gamma = np.maximum(fit.variance_shares()[columns].T, 0)
    gamma /= gamma.sum(axis=0)
    shares = np.round(gamma * len(gamma), 9)  # or rounding errors would break their ties
    ordered = np.sort(shares, axis=0)
    rank = np.zeros_like(gamma)
    for k in range(len(columns)):  # equal shares get one rank, whatever the entities' order
        rank[:, k] = np.searchsorted(ordered[:, k], shares[:, k]) / (len(gamma) - 1)
    v = rank - np.sum(gamma * rank, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.sum(gamma * v**2, axis=0)
        b = np.sum(v * c, axis=0) / spread
        h = np.minimum(by_cluster(gamma + gamma * v**2 / spread, clusters), MOST_LEVERAGE)
        scores = by_cluster(v * (c - gamma * v * b), clusters) / (1 - h)
        error = np.sqrt(np.sum(scores**2, axis=0)) / spread
    return np.array([b, error, effective_count(by_cluster(gamma, clusters).T)])
