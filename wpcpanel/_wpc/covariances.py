"""The values of `cov_type` that need WPC's Σ̃ or its leverage.

"cr3" and "panel-robust" have no small-sample factor, and their tests use Student's t with the
clusters less one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wpcpanel._errors import Note
from wpcpanel._inference.clusters import effective_clusters
from wpcpanel._inference.estimate import ERROR_MODEL, LEVERAGE, Estimator
from wpcpanel._inference.resampling import Draw
from wpcpanel._results import covariances, on_clusters
from wpcpanel._results.covariances.base import CovType, few_sums
from wpcpanel._results.covariances.bootstrap import Bootstrap
from wpcpanel._results.fitted import Covariance, Fitted
from wpcpanel._solvers.records import Array
from wpcpanel._wpc.kernels import error_draws, error_model, leverage
from wpcpanel._wpc.kernels.panel_robust import panel_robust
from wpcpanel._wpc.kernels.placebo_covariance import at_least_placebo, placebo_covariance
from wpcpanel._wpc.kernels.recipe import Recipe, WPCEstimate
from wpcpanel._wpc.on_weights import uneven_weights_warning


@dataclass(frozen=True)
class Sandwich(CovType):
    """A formula of the paper's. If it is `thresholded`, it allows for correlated entities."""

    formula: Callable[[WPCEstimate], Array]
    thresholded: bool = False

    needs = ERROR_MODEL

    def compute(self, fitted: Fitted) -> Covariance:
        matrix = self.formula(fitted.estimate) * self.small_sample_factor(fitted.estimate)
        notes = uneven_weights_warning(fitted, self.name)
        return self.result(matrix, across_entities=self.thresholded, notes=tuple(notes))


def _named_clusters(fitted: Fitted) -> list[str]:
    return [] if fitted.clusters is None else [fitted.cluster_name]


@dataclass(frozen=True)
class CR3(CovType):
    """The jackknife's approximation, which takes the weights as known."""

    needs = LEVERAGE
    by_entity = True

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

    needs = LEVERAGE
    by_entity = True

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


class ErrorBootstrap(Bootstrap):
    """The bootstrap, with the parametric and the wild scheme too."""

    def checked(self, recipe: Estimator) -> CovType:
        chosen = super().checked(recipe)
        assert isinstance(recipe, Recipe)
        recipe.check_bootstrap(chosen.by_entity)
        if chosen.by_entity and recipe.method.dense:
            raise ValueError(
                "scheme='entity' isn't valid under EWPC or any dense weight: an entity drawn twice "
                "is perfectly correlated with itself. Use scheme='parametric' or 'wild', or "
                "method='pc' or 'hwpc'."
            )
        return chosen

    def draw(self, fitted: Fitted) -> Draw:
        if self.scheme == "parametric":
            return error_draws.parametric_draw(fitted.estimate)
        if self.scheme == "wild":
            return error_draws.wild_draw(fitted.estimate, self.block_length)
        return super().draw(fitted)

    def doubts(self, fitted: Fitted) -> list[Note]:
        return uneven_weights_warning(fitted, self.name) if self.scheme == "parametric" else []


COV_TYPES: dict[str, CovType] = {
    **covariances.COV_TYPES,
    "sparse": Sandwich(error_model.sparse, thresholded=True),
    "diagonal": Sandwich(error_model.diagonal),
    "unadjusted": Sandwich(error_model.unadjusted),
    "cr3": CR3(),
    "panel-robust": PanelRobust(),
    "bootstrap": ErrorBootstrap(),
}
