"""The jackknife over groups of entities. Each replicate repeats the estimator with r and C fixed.

    Var = (G - 1) / G · Σ_g (β_g - β̂)(β_g - β̂)'

The weights are estimated again in each: most of what the formulas miss is the noise in them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._inference.estimate import Estimate, Refit
from wpcpanel._solvers import pattern
from wpcpanel._solvers.faults import Absorbed, Collinear, Fault
from wpcpanel._solvers.problem import set_up
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._solvers.weights import Weight


def random_groups(fit: Estimate, clusters: Array, count: int, seed: int) -> Array:
    """A group for each entity, of equally many whole clusters, whatever their labels."""
    order = fit.label_free_order(clusters)
    groups = np.empty(len(order), int)
    groups[order] = np.random.default_rng(seed).permutation(len(order)) % count
    return groups[clusters]


@dataclass(frozen=True)
class LeaveOut:
    """The function from a draw, which counts the groups, to β without that group, or NaN."""

    panel: Panel
    groups: Array
    refit: Refit

    def __call__(self, draw: np.random.SeedSequence) -> Array:
        """β_g."""
        fit = self.refit(self.panel, np.flatnonzero(self.groups != draw.spawn_key[0]))
        return np.full(self.panel.n_regressors, np.nan) if fit is None else fit.params

    def unidentified(self, group: int) -> list[int]:
        """The regressors that have no coefficient without this group."""
        entities = np.flatnonzero(self.groups != group)
        panel = pattern.trim(self.panel.take(np.arange(self.panel.shape[0]), entities), 0)[0]
        try:
            if min(panel.shape) > 1:
                set_up(panel.for_least_squares(), Weight(panel.shape[1]))
        except (Absorbed, Collinear) as fault:
            return fault.where
        except Fault:
            pass
        return []


def covariance(replicates: Array, params: Array, unidentified: list[int]) -> Array:
    """From G x d replicates, of which any that failed count as the average of the others."""
    deviations = replicates[~np.isnan(replicates).any(axis=1)] - params
    deviations[:, unidentified] = np.nan
    return (len(replicates) - 1) * deviations.T @ deviations / len(deviations)
