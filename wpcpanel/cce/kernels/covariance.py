"""The covariance of the estimate, from the spread of the entities' slopes."""

from __future__ import annotations

import numpy as np

from wpcpanel._inference.clusters import by_cluster, with_design_effect
from wpcpanel._solvers.records import Array
from wpcpanel.cce.kernels.cce import CCEEstimate


def spread(terms: Array, clusters: Array | None) -> Array:
    """The covariance G / (G - 1) · Σ_g s_g s_g', where s_g sums a cluster's rows of N x d terms."""
    s = by_cluster(terms, clusters)
    G = len(s)
    return s.T @ s * G / (G - 1)


def panel_robust(fit: CCEEstimate, clusters: Array | None) -> Array:
    """The `spread` of the slopes times the design effect, and if pooled, the square of its bias.

    Beside a lagged outcome the periods' sums in the design effect also hold its bias, so they leave
    room for what the correction misses.
    """
    terms = fit.deviations()
    V = with_design_effect(spread(terms, clusters), fit.contributions(), clusters)
    if not fit.recipe.pooled:
        return V
    bias = _bias_of_pooling(fit, terms, clusters)
    return V + np.outer(bias, bias)


def _bias_of_pooling(fit: CCEEstimate, terms: Array, clusters: Array | None) -> Array:
    """Pooling misses the mean slope if slopes go with their weights.

    With g its gap from the mean group, the square of that bias is g² less g's own variance.
    """
    mean_group = fit.slopes.mean(axis=0)
    mean_group_terms = (fit.slopes - mean_group) / len(terms)
    gap = fit.params - mean_group
    gap_variance = np.diag(spread(terms - mean_group_terms, clusters))
    squared_bias = np.maximum(gap**2 - gap_variance, 0)
    return np.sign(gap) * np.sqrt(squared_bias)
