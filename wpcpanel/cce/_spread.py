"""Standard errors from the spread of the entities' slopes.

Sums by cell or by period would miss that the slopes differ, so the model has only these two.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._errors import listing, warn
from wpcpanel._results.covariances import CovType
from wpcpanel._results.fitted import Covariance, Fitted
from wpcpanel._results.on_clusters import FEW_CLUSTERS
from wpcpanel.cce.kernels import slope_tests

# With independent entities, the design effect passes this in about one panel of twenty.
_WIDER = 1.5


@dataclass(frozen=True)
class Spread(CovType):
    """Pesaran's covariance, or if `across_entities`, the panel-robust one."""

    across_entities: bool = False

    by_entity = True

    def compute(self, fitted: Fitted) -> Covariance:
        """The covariance, with Student's t on the clusters less one."""
        count = fitted.n_clusters
        name = fitted.cluster_name
        notes = []
        if fitted.clusters is not None and count < min(FEW_CLUSTERS, len(fitted.entities)):
            text = (
                f"{name!r} has only {count} clusters. With fewer than {FEW_CLUSTERS}, clustered "
                "intervals tend to be too narrow."
            )
            notes.append(warn("few_clusters", text))
        plain = slope_tests.spread(fitted.estimate.deviations(), fitted.clusters)
        robust = slope_tests.panel_robust(fitted.estimate, fitted.clusters)
        narrow = np.diag(robust) > _WIDER * np.diag(plain)
        if narrow.any() and not self.across_entities:
            text = (
                f"The interval of {listing(np.array(fitted.data.exog_names)[narrow])} is likely "
                "too narrow: it misses errors that the entities share, or the bias of pooling. "
                "Leave cov_type out."
            )
            notes.append(warn("narrow_intervals", text))
        return self.result(
            robust if self.across_entities else plain,
            "" if fitted.clusters is None else name,
            over_time=True,
            across_entities=self.across_entities,
            df=count - 1,
            notes=tuple(notes),
        )


COV_TYPES: dict[str, CovType] = {
    "nonparametric": Spread(),
    "panel-robust": Spread(across_entities=True),
}
