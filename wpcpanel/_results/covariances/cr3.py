"""Standard errors clustered by entity, and corrected for leverage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._errors import InferenceWarning, listing, warn
from wpcpanel._estimators.dynamic import DynamicCorrection
from wpcpanel._estimators.estimate import Recipe
from wpcpanel._fitting.fitting import Fitted
from wpcpanel._inference import leverage
from wpcpanel._results.covariances.base import Covariance, CovType, few_effective_warning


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
        matrix, notes = leverage.cr3(fit), few_effective_warning(fitted)
        if (alone := np.isnan(np.diag(matrix))).any():
            names = listing(np.array(fitted.data.exog_names)[alone])
            text = (
                f"One entity alone identifies {names}, so nothing shows how it varies between "
                "entities, and its standard error is NaN. Use results.placebo_test(), or PanelATT "
                "for a treatment."
            )
            notes.append(warn("one_entity", text, InferenceWarning))
        return self.result(matrix, over_time=True, df=len(fitted.entities) - 1, notes=tuple(notes))
