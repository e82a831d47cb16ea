"""Standard errors clustered one way or two."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wpcpanel._data import group_codes
from wpcpanel._errors import PanelDataError
from wpcpanel._inference import sandwiches
from wpcpanel._inference.estimate import Estimate, Estimator
from wpcpanel._results import on_clusters, options
from wpcpanel._results.covariances.base import (
    CovType,
    entity_clusters,
    few_sums,
    group_name,
    without_zeros,
)
from wpcpanel._results.fitted import Covariance, Fitted
from wpcpanel._solvers.records import Array


@dataclass(frozen=True)
class Cluster(CovType):
    """`groups` is "entity", "time", a column, or a list of two of them; None follows the fit."""

    groups: Any = None
    small_sample: str = "all"

    keywords = ("groups", "small_sample")
    by_entity = True

    def checked(self, recipe: Estimator) -> CovType:
        rule = options.choice("small_sample", self.small_sample, ("all", "nested"))
        if rule == "nested" and not self.debiased:
            raise ValueError("small_sample='nested' is a factor, which debiased=False drops.")
        return replace(self, small_sample=rule)

    def _codes(self, fitted: Fitted) -> tuple[list[Array], list[str]]:
        """For each way of clustering, the T x N codes and their name."""
        fit = fitted.estimate
        if self.groups is None:
            codes = np.arange(len(fitted.entities)) if fitted.clusters is None else fitted.clusters
            return [np.broadcast_to(codes, fit.panel.shape)], [fitted.cluster_name]
        listed = isinstance(self.groups, list | tuple) and len(self.groups) < fit.panel.nobs
        ways = list(self.groups) if listed else [self.groups]
        if len(ways) not in (1, 2):
            raise ValueError(
                f"groups has {len(ways)} entries, but clustering is one-way or two-way."
            )
        grids = [group_codes(fitted.data, way)[np.ix_(*fit.kept)] for way in ways]
        return grids, [group_name(way) for way in ways]

    def compute(self, fitted: Fitted) -> Covariance:
        fit = fitted.estimate
        observed = fit.panel.observed
        codes, names = self._codes(fitted)
        fewest, name = min(zip((len(np.unique(c[observed])) for c in codes), names, strict=True))
        if fewest < 2:
            raise PanelDataError(
                f"{name!r} has one cluster on the rows in use. Choose other groups."
            )
        few = on_clusters.few_in_all(fewest, f"clusters of {name!r}")
        by_entity = [g for g in (entity_clusters(c, observed) for c in codes) if g is not None]
        if by_entity:
            few += on_clusters.few_by_entity(fitted, min(by_entity, key=np.max))
        for grid, name in zip(codes, names, strict=True):
            if entity_clusters(grid, observed) is None:
                few += on_clusters.few_by_cell(fitted, grid, name)
        by_period = any(entity_clusters(c.T, observed.T) is not None for c in codes)
        narrow = on_clusters.by_period_under_ewpc(fitted) if by_period else []

        matrix = sandwiches.cluster(fit, codes)
        repaired = sandwiches.repair(matrix, fit.bread) if len(codes) == 2 else None
        if repaired is not None:
            matrix = repaired
            narrow.append("the two-way covariance had negative eigenvalues, which were set to zero")
        factor = self.small_sample_factor(fit)
        if self.small_sample == "nested":
            factor = _nested_factor(fit, codes, fewest)
        matrix = without_zeros(fitted, matrix * factor)
        own_groups = any(groups.max() + 1 < fitted.n_clusters for groups in by_entity)
        return self.result(
            matrix,
            *names,
            over_time=bool(by_entity),
            across_entities=by_period,
            df=fewest - 1,
            notes=(*few_sums(fitted, few, matrix, own_groups), *on_clusters.narrow_warning(narrow)),
        )


def _nested_factor(fit: Estimate, codes: list[Array], G: int) -> float:
    """G / (G - 1) · (n - 1) / (n - K), as in fixest and reghdfe.

    K counts the parameters, but of those that lie within the clusters, only a constant.
    """
    panel = fit.panel
    T, N = panel.shape
    n = panel.nobs
    observed = panel.observed
    K = n - fit.df_resid
    a = panel.n_entity_terms
    b = panel.n_time_terms
    if a and any(entity_clusters(grid, observed) is not None for grid in codes):
        K -= N * a - max(a * b, 1)  # a·b of them were shared with the time effects
    # Each time effect belongs to one period and one group of entities.
    effects = np.arange(T)[:, None] * N + (
        np.zeros(N, int) if panel.groups is None else panel.groups
    )
    count = len(np.unique(effects[observed])) if panel.time_effects else 1
    if any(len(np.unique((effects * (c.max() + 1) + c)[observed])) == count for c in codes):
        K -= count - 1
    constant = bool(a or b)
    return G / (G - 1) * (n - 1) / (n - max(K, panel.n_regressors + constant))
