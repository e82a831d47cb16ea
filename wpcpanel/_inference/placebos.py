"""Placebo draws: the entities' whole paths of some regressors are dealt out again at random."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wpcpanel._inference.estimate import Estimate, Refit
from wpcpanel._solvers.faults import Fault, NotPositiveDefinite
from wpcpanel._solvers.records import Array, Panel


def differs_between_entities(panel: Panel) -> Array:
    """For each regressor, whether dealing its paths out again can change anything."""
    exog = panel.values[1:]
    observed = panel.observed
    highest = exog.max(axis=2, where=observed, initial=-np.inf)
    return np.any(highest > exog.min(axis=2, where=observed, initial=np.inf), axis=1)


def share_kept(panel: Panel) -> float:
    """The share of the observed cells that a draw keeps, on average."""
    return float(np.sum(panel.observed.sum(axis=1) ** 2.0) / (panel.shape[1] * panel.nobs))


def dealt(panel: Panel, columns: Array, order: Array) -> Panel:
    """The panel in which entity i has the paths of entity `order[i]` in these regressors.

    A cell is missing if the outcome is, or if the path that it is given isn't defined there.
    """
    values = panel.values.copy()
    values[1 + columns] = values[1 + columns][:, :, order]
    if panel.cell_weights is None:
        return replace(panel, values=values)
    weights = panel.cell_weights * panel.observed[:, order]
    return replace(panel, values=values * (weights > 0), cell_weights=weights)


def members(fit: Estimate, clusters: Array | None) -> list[Array]:
    """Each cluster's entities. Neither the clusters' order nor the entities' follows the labels."""
    entities = fit.label_free_order()
    if clusters is None:
        return list(entities[:, None])
    return [entities[clusters[entities] == g] for g in fit.label_free_order(clusters)]


def donors(members: list[Array], rng: np.random.Generator) -> Array:
    """Whose paths each entity gets: each cluster takes another's, entity by entity in turn."""
    order = np.empty(sum(map(len, members)), int)
    for own, donor in zip(members, rng.permutation(len(members)), strict=True):
        order[own] = members[donor][np.arange(len(own)) % len(members[donor])]
    return order


@dataclass(frozen=True)
class PlaceboDraw:
    """The function from a seed to the t statistics of `columns`, which are NaN if the fit fails."""

    panel: Panel
    columns: Array
    refit: Refit
    covariance: Callable[[Any, Array], Array]
    clusters: Array
    members: list[Array]

    def statistics(self, fit: Estimate, kept: Array | slice = slice(None)) -> Array:
        """β_k over its standard error, in a fit that `kept` these of the panel's entities."""
        clusters = np.unique(self.clusters[kept], return_inverse=True)[1]
        return (fit.params / np.sqrt(np.diag(self.covariance(fit, clusters))))[self.columns]

    def __call__(self, seed: np.random.SeedSequence) -> Array:
        """One draw."""
        order = donors(self.members, np.random.default_rng(seed))
        fit = self.refit(dealt(self.panel, self.columns, order))
        try:
            return (
                np.full(len(self.columns), np.nan)
                if fit is None
                else self.statistics(fit, fit.kept[1])
            )
        except (Fault, NotPositiveDefinite):
            return np.full(len(self.columns), np.nan)


def pvalues(draws: Array, statistics: Array) -> Array:
    """(1 + the draws with |t| at least the sample's) / (1 + the draws that have a t)."""
    # A draw that deals the paths back to their owners ties, up to the refit's tolerance.
    extreme = np.abs(draws) >= np.abs(statistics) * (1 - 1e-3)
    shares = (1 + extreme.sum(axis=0)) / (1 + np.isfinite(draws).sum(axis=0))
    return np.where(np.isnan(statistics), np.nan, shares)
