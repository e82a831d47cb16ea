"""The records of a fit: an estimate with its data and its notes, and a covariance."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wpcpanel._data import PanelData, entity_groups
from wpcpanel._errors import Note, PanelDataError
from wpcpanel._inference.estimate import Estimator
from wpcpanel._results.messages import named_faults
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._solvers.threads import one_thread


class Clusters(NamedTuple):
    """What ``cluster=`` gave: a code for each entity of the data, and the column's name."""

    codes: Array
    name: str


def read_clusters(data: PanelData, cluster: Any) -> Clusters | None:
    """Check ``cluster=``, before any fitting."""
    if cluster is None:
        return None
    if isinstance(cluster, bool):
        raise PanelDataError(
            f"cluster={cluster} must name a column that groups the entities, as cluster='state' "
            "does. To cluster by entity, use cov_type='panel-robust'."
        )
    if isinstance(cluster, str) and cluster == "entity":
        return Clusters(np.arange(len(data.entities)), cluster)
    codes, labels = entity_groups(data, cluster, "cluster")
    return Clusters(codes, str(labels.name))


@dataclass(frozen=True)
class Fitted:
    """Any `Estimate`, the data that it came from, and what there is to say of it and of its r.

    With ``cluster=``, `clusters` holds the cluster of each entity in use, counted from zero.
    `method_reason` says why the default method was PC, if it was. `progress` is the fit's own
    setting, which all later work on it follows.
    """

    data: PanelData
    estimate: Any
    notes: tuple[Note, ...] = ()
    selection_notes: tuple[Note, ...] = ()
    clusters: Array | None = None
    cluster_name: str = "entity"
    method_reason: str = ""
    progress: bool | None = None

    def clustered(self, by: Clusters | None) -> Fitted:
        """The same fit, with its entities in these clusters."""
        if by is None:
            return self
        clusters = np.unique(by.codes[self.estimate.kept[1]], return_inverse=True)[1]
        if not clusters.any():
            raise PanelDataError(
                f"The entities that the fit kept are all in one cluster of {by.name!r}. Choose "
                "another column for cluster=."
            )
        return replace(self, clusters=clusters, cluster_name=by.name)

    @property
    def n_clusters(self) -> int:
        """The number of clusters. Without ``cluster=`` each entity is one."""
        return len(self.entities) if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def periods(self) -> pd.Index:
        """The labels of the periods in use."""
        return _labels(self.data.periods, self.estimate.kept[0])

    @property
    def entities(self) -> pd.Index:
        """The labels of the entities in use."""
        return _labels(self.data.entities, self.estimate.kept[1])

    @property
    def slopes(self) -> list[str]:
        """The regressors' names, less that of an intercept."""
        intercept = self.estimate.panel.intercept
        return [name for k, name in enumerate(self.data.exog_names) if k != intercept]

    def named_faults(self) -> AbstractContextManager[None]:
        """Word the faults of further work on this estimate."""
        fit = self.estimate
        return faults_of(fit.recipe, self.data, fit.panel, self.entities)


def faults_of(
    recipe: Estimator | type[Estimator], data: PanelData, panel: Panel, entities: pd.Index
) -> AbstractContextManager[None]:
    """Word the faults of this estimator's work on a panel of these `entities`."""
    explain = partial(recipe.explain, data, panel)
    return named_faults(panel, entities, data.exog_names, data.endog_name, explain)


def _labels(labels: pd.Index, kept: Array) -> pd.Index:
    # Indexing would cost a time index its frequency.
    return labels.copy() if len(kept) == len(labels) else labels[kept]


def threads_for(panel: Panel, dense: bool = False) -> AbstractContextManager[None]:
    """One BLAS thread, unless the data or a `dense` matrix are so large that most calls are."""
    large = panel.values.size > 1e7 or min(panel.shape) > 400 or (dense and panel.shape[1] > 6000)
    return nullcontext() if large else one_thread(strict=False)


@dataclass(frozen=True)
class Covariance:
    """A covariance of β.

    Attributes
    ----------
    name, label : str
        Its `cov_type`, and that with its options, as the summary shows it.
    debiased, df
        Whether tests use Student's t, and its degrees of freedom if they aren't the residuals'.
    thresholded, over_time, across_entities : bool
        Whether it rests on Σ̃, and the correlation in the errors that it allows for.
    draws : ndarray or None
        The bootstrap's draws of β.
    reason : str
        Why the default isn't the paper's covariance, which the summary then shows beside it.
    """

    matrix: Array
    name: str
    label: str
    debiased: bool
    thresholded: bool = False
    over_time: bool = False
    across_entities: bool = False
    df: int | None = None
    draws: Array | None = None
    notes: tuple[Note, ...] = ()
    reason: str = ""
