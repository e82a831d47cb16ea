"""Standard errors from the spread of the entities' slopes.

Sums by cell or by period would miss that the slopes differ, so the model has only these two.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._errors import Note, listing
from wpcpanel._results import on_clusters
from wpcpanel._results.covariances import CovType
from wpcpanel._results.fitted import Covariance, Fitted
from wpcpanel._solvers.records import Array
from wpcpanel.cce.kernels import covariance

# With independent entities, the design effect passes this in about one panel of twenty.
_WIDER = 1.5


@dataclass(frozen=True)
class Spread(CovType):
    """Pesaran's covariance, or if `across_entities`, the panel-robust one."""

    across_entities: bool = False

    by_entity = True

    def compute(self, fitted: Fitted) -> Covariance:
        """The covariance, with Student's t on the clusters less one."""
        plain = covariance.spread(fitted.estimate.deviations(), fitted.clusters)
        robust = covariance.panel_robust(fitted.estimate, fitted.clusters)
        notes = _on_few_clusters(fitted)
        if not self.across_entities:
            notes += _on_narrow(fitted, plain, robust)
        return self.result(
            robust if self.across_entities else plain,
            "" if fitted.clusters is None else fitted.cluster_name,
            over_time=True,
            across_entities=self.across_entities,
            df=fitted.n_clusters - 1,
            notes=tuple(notes),
        )


def _on_few_clusters(fitted: Fitted) -> list[Note]:
    """Warn if the user has put the entities in few groups."""
    if fitted.n_clusters == len(fitted.entities):
        return []
    findings = on_clusters.few_in_all(fitted.n_clusters, f"clusters of {fitted.cluster_name!r}")
    needed = f"They need {on_clusters.FEW_CLUSTERS} or more."
    return on_clusters.few_clusters_warning(fitted, findings, needed)


def _on_narrow(fitted: Fitted, plain: Array, robust: Array) -> list[Note]:
    """Warn of Pesaran's variances that the panel-robust ones far exceed."""
    narrow = np.diag(robust) > _WIDER * np.diag(plain)
    if not narrow.any():
        return []
    names = listing(np.array(fitted.data.exog_names)[narrow])
    finding = f"for {names} they miss errors that the entities share, or the bias of pooling"
    return on_clusters.narrow_warning([finding])


COV_TYPES: dict[str, CovType] = {
    "nonparametric": Spread(),
    "panel-robust": Spread(across_entities=True),
}
