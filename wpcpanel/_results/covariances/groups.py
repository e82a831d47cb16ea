"""The groups of entities in ``cov_kwds``, for the tests that must follow them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wpcpanel._data import group_codes
from wpcpanel._results.covariances.base import CovType, entity_clusters, group_name
from wpcpanel._results.fitted import Fitted


def in_groups(fitted: Fitted, cov_type: CovType) -> Fitted | None:
    """The fit in the covariance's coarsest `groups` of several whole entities, if it has any."""
    groups = getattr(cov_type, "groups", None)
    if groups is None:
        return None
    fit = fitted.estimate
    grouped = fitted
    listed = isinstance(groups, list | tuple) and len(groups) <= 2
    for way in groups if listed else [groups]:
        codes = group_codes(fitted.data, way)[np.ix_(*fit.kept)]
        clusters = entity_clusters(codes, fit.panel.observed)
        if clusters is not None and clusters.max() + 1 < grouped.n_clusters:
            grouped = replace(fitted, clusters=clusters, cluster_name=group_name(way))
    return None if grouped is fitted else grouped
