"""Driscoll and Kraay's standard errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._inference import sandwiches
from wpcpanel._inference.estimate import Estimator
from wpcpanel._results import on_clusters, options
from wpcpanel._results.covariances.base import MANY_PERIODS, CovType, few_sums, without_zeros
from wpcpanel._results.fitted import Covariance, Fitted


@dataclass(frozen=True)
class DriscollKraay(CovType):
    """`maxlags` None is Newey and West's rule. Tests use Student's t with the periods less one."""

    maxlags: int | None = None

    keywords = ("maxlags",)

    def checked(self, recipe: Estimator) -> CovType:
        options.integer("maxlags", 0 if self.maxlags is None else self.maxlags)
        return self

    def compute(self, fitted: Fitted) -> Covariance:
        fit = fitted.estimate
        T = len(fitted.periods)
        lags = options.window(self.maxlags, fit.panel.positions)
        few = on_clusters.few_in_all(T, "periods")
        few += on_clusters.few_by_cell(fitted, np.indices(fit.panel.shape)[0], "time")
        narrow = on_clusters.by_period_under_ewpc(fitted)
        if 3 * lags > np.ptp(fit.panel.positions) + 1:
            narrow.append(f"maxlags={lags} is over a third of the sample")
        matrix = sandwiches.driscoll_kraay(fit, lags) * self.small_sample_factor(fit)
        matrix = without_zeros(fitted, matrix)
        return self.result(
            matrix,
            f"{lags} lags",
            over_time=lags > 0 and T >= MANY_PERIODS,
            across_entities=True,
            df=T - 1,
            notes=(*few_sums(fitted, few, matrix), *on_clusters.narrow_warning(narrow)),
        )
