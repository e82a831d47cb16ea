"""Standard errors clustered by entity and corrected for leverage: "cr3" and "panel-robust".

They have no small-sample factor, and their tests use Student's t with the clusters less one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._inference.clusters import effective_clusters
from wpcpanel._inference.estimate import LEVERAGE
from wpcpanel._results import on_clusters
from wpcpanel._results.covariances.base import CovType, few_sums
from wpcpanel._results.fitted import Covariance, Fitted
from wpcpanel._wpc.kernels import leverage
from wpcpanel._wpc.kernels.panel_robust import panel_robust
from wpcpanel._wpc.kernels.placebo_covariance import at_least_placebo, placebo_covariance


def _named_clusters(fitted: Fitted) -> list[str]:
    return [] if fitted.clusters is None else [fitted.cluster_name]


@dataclass(frozen=True)
class CR3(CovType):
    """The jackknife's approximation, which takes the weights as known."""

    needs, by_entity = LEVERAGE, True

    def compute(self, fitted: Fitted) -> Covariance:
        matrix = leverage.cr3(fitted.estimate, fitted.clusters)
        few = on_clusters.few_by_entity(fitted, fitted.clusters)
        return self.result(
            matrix,
            *_named_clusters(fitted),
            over_time=True,
            df=fitted.n_clusters - 1,
            notes=tuple(few_sums(fitted, few, matrix)),
        )


@dataclass(frozen=True)
class PanelRobust(CovType):
    """A coefficient that rests on few clusters gets at least the placebos' variance."""

    needs, by_entity = LEVERAGE, True

    def compute(self, fitted: Fitted) -> Covariance:
        fit = fitted.estimate
        matrix = panel_robust(fit, fitted.clusters)
        details = _named_clusters(fitted)
        notes = []
        counts = effective_clusters(fit, fitted.clusters)
        few = (counts < on_clusters.FEW_EFFECTIVE) | np.isnan(np.diag(matrix))
        if few.any():
            matrix = at_least_placebo(matrix, placebo_covariance(fit, fitted.clusters), few)
            details.append("placebos")
            notes.append(on_clusters.on_placebos(fitted, few, counts))
        return self.result(
            matrix,
            *details,
            over_time=True,
            across_entities=True,
            df=fitted.n_clusters - 1,
            notes=tuple(notes),
        )
