"""Sums by cluster: how many clusters count, and what correlation between them costs."""

from __future__ import annotations

import numpy as np

from wpcpanel._inference.estimate import Estimate
from wpcpanel._solvers.records import Array


def by_cluster(by_entity: Array, clusters: Array | None) -> Array:
    """The sums of an array's rows, one for each entity, within `clusters` if there are any."""
    if clusters is None:
        return by_entity
    sums = np.zeros((clusters.max() + 1, *by_entity.shape[1:]))
    np.add.at(sums, clusters, by_entity)
    return sums


def effective_clusters(fit: Estimate, groups: Array | None = None) -> Array:
    """(Σ_i γ_ik)² / Σ_i γ_ik² for each coefficient, where γ_ik = (B G_i B)_kk.

    γ_ik is entity i's part in the variance of β_k. `groups` gives each entity a cluster.
    """
    return effective_count(by_cluster(fit.variance_shares().T, groups).T)


def effective_count(shares: Array) -> Array:
    """How many equal parts each row's `shares` are worth: (Σ γ)² / Σ γ², or infinity for zeros."""
    largest = np.abs(shares).max(axis=-1, keepdims=True, initial=0)
    gamma = shares / np.where(largest > 0, largest, 1)  # so that no square underflows
    squares = np.sum(gamma**2, axis=-1)
    infinite = np.full(squares.shape, np.inf)
    return np.divide(gamma.sum(axis=-1) ** 2, squares, out=infinite, where=squares != 0)


def design_effect(eta: Array, clusters: Array | None) -> Array:
    """ρ_k = max(1, Σ_t (Σ_i η_kit)² / Σ_it η_kit²): the cost of correlation within periods.

    η (d x T x N) holds each cell's part in the error of β, and is first summed within any clusters.
    """
    eta = by_cluster(eta.T, clusters).T
    together = np.sum(eta.sum(axis=2) ** 2, axis=1)
    apart = np.sum(eta**2, axis=(1, 2))
    return np.maximum(1, together / np.maximum(apart, np.finfo(float).tiny))


def with_design_effect(V: Array, eta: Array, clusters: Array | None) -> Array:
    """√(ρ_k ρ_l) V_kl."""
    rho = design_effect(eta, clusters)
    return np.sqrt(np.outer(rho, rho)) * V
