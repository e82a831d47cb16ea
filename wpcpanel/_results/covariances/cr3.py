"""Standard errors clustered by entity, and corrected for leverage."""

from __future__ import annotations

from dataclasses import dataclass

from wpcpanel._estimators.dynamic import DynamicCorrection
from wpcpanel._estimators.estimate import Recipe
from wpcpanel._fitting.fitting import Fitted
from wpcpanel._inference import leverage
from wpcpanel._results.covariances.base import (
    Covariance,
    CovType,
    few_effective_warning,
    one_entity_warning,
)


@dataclass(frozen=True)
class CR3(CovType):
    """It has no small-sample factor, and its tests use Student's t with N - 1."""

    def checked(self, recipe: Recipe) -> CovType:
        if isinstance(recipe.correction, DynamicCorrection):
            raise ValueError(
                "cov_type='cr3' is a formula for least squares, which bias_correction='dynamic' "
                "isn't. Use cov_type='cluster', or 'jackknife', which cr3 approximates."
            )
        return self

    def compute(self, fitted: Fitted) -> Covariance:
        fit = fitted.estimate
        matrix = leverage.cr3(fit)
        notes = [*few_effective_warning(fitted), *one_entity_warning(fitted, matrix)]
        return self.result(matrix, over_time=True, df=len(fitted.entities) - 1, notes=tuple(notes))
