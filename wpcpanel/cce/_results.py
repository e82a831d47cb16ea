"""The results of a regression whose slopes differ between entities."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import IdentificationError, Note
from wpcpanel._inference import tails
from wpcpanel._inference.tails import critical_value, two_sided
from wpcpanel._report.table import fixed
from wpcpanel._results import coefficient_plots, on_delay, options
from wpcpanel._results.description import counted, paragraph
from wpcpanel._results.facts import Facts, Line, shown
from wpcpanel._results.fitted import Fitted
from wpcpanel._results.panel_test import PanelTest
from wpcpanel._results.regression import RegressionResults
from wpcpanel._solvers.records import Array
from wpcpanel._thresholding.threshold import DENSE_LIMIT
from wpcpanel.cce import _guards
from wpcpanel.cce._description import sentences
from wpcpanel.cce._plots import ranked_slopes
from wpcpanel.cce._spread import COV_TYPES
from wpcpanel.cce.kernels import slope_tests


class PanelCCEResults(RegressionResults):
    """The results of `PanelCCE.fit`. They can be pickled.

    The residuals are at each entity's own slopes, or at the pooled ones under "pooled". With
    `ar_order` they are unfiltered, in the data's own terms.

    Attributes
    ----------
    model : PanelCCE
    """

    _title = "Heterogeneous Slopes Regression Results"
    _cov_types = COV_TYPES

    def _by_entity(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self._fitted.entities, list(self._data.exog_names), copy=True)

    @property
    def method(self) -> str:
        """The estimator: "mg" or "pooled"."""
        return "pooled" if self._fit.recipe.pooled else "mg"

    @property
    def description(self) -> str:
        """A paragraph for a paper's methods section, with this fit's choices and references."""
        return paragraph(sentences(self._fitted, self._cov, self.model))

    @property
    def df_resid(self) -> int:
        """The observations less all the entities' coefficients. Tests use `df_inference`."""
        return self._fit.df_resid

    @property
    def slopes(self) -> pd.DataFrame:
        """Each entity's own slopes, N x d. They are the same under either method.

        Beside a lagged outcome, each is corrected for its own bias.
        """
        return self._by_entity(self._fit.slopes)

    @property
    def slopes_se(self) -> pd.DataFrame:
        """Their Newey-West standard errors. Each rests on one entity's periods, so it is rough."""
        return self._by_entity(slope_tests.slope_errors(self._fit))

    @property
    def dropped_entities(self) -> pd.Index:
        """The entities that have no slopes of their own, and were left out."""
        return self._data.entities.delete(self._fit.kept[1])

    @property
    def ar_params(self) -> pd.Series:
        """The AR coefficients of the errors, by lag; empty without `ar_order`."""
        lags = pd.RangeIndex(1, len(self._fit.ar_params) + 1, name="lag")
        return pd.Series(self._fit.ar_params, lags, name="ar_params", copy=True)

    def get_robustcov_results(
        self,
        cov_type: str = "panel-robust",
        *,
        cluster: Any = None,
        debiased: bool | None = None,
        **kwds: Any,
    ) -> PanelCCEResults:
        """The same estimates with other standard errors, without fitting again.

        Parameters
        ----------
        cov_type : {"panel-robust", "nonparametric"}
            As in `PanelCCE.fit`.
        cluster, debiased : optional
            By default, as in these results.
        **kwds
            Neither covariance has further options.
        """
        return super().get_robustcov_results(cov_type, cluster=cluster, debiased=debiased, **kwds)

    def homogeneity_test(self) -> PanelTest:
        """Test that all entities have the same slopes.

        This is Pesaran and Yamagata's Δ, changed so that it holds on real panels. The data are
        filtered by an autoregression of order 2 or more, whatever this fit's `ar_order`, unless
        there is a lagged outcome. The weights are Newey and West's. And its null mean and variance
        come from pairing each entity's regressors with other entities' residuals.
        """
        data = self._data
        recipe = self._fit.recipe
        order = self.model._checked_ar_order(0 if data.lagged_outcome else max(recipe.ar_order, 2))
        pooled = _guards.estimate(
            data,
            self.model._panel,
            replace(recipe, pooled=True, ar_order=order, outcome_lags=()),
            "the test of equal slopes",
        )
        delta = slope_tests.delta(pooled)
        if np.isnan(delta):
            raise IdentificationError(
                "The entities' own regressions leave too little to test their slopes with. Use "
                "fewer regressors, averages or lags."
            )
        same = np.array_equal(pooled.kept[1], self._fit.kept[1])
        t, n = pooled.panel.shape
        return PanelTest(
            title="Test of Equal Slopes",
            null="the same slopes in every entity",
            statistic=delta,
            pvalue=float(tails.upper(delta)),
            facts=(
                ("Entities (N)", f"{n:,}"),
                ("Periods (T)", f"{t:,}"),
                ("AR order", str(len(pooled.ar_params))),
            ),
            notes=() if same else tuple(_guards.on_left_out(Fitted(data, pooled))),
        )

    def cd_test(self) -> PanelTest:
        """Test that the errors are uncorrelated across entities.

        Pesaran's CD is void once averages are removed, so this is the weighted test of
        `Diagnostics.cross_dependence`. With `ar_order` it reads the filtered residuals.
        """
        test = _guards.cross_dependence(self._fit, DENSE_LIMIT)
        seen = test.detectable < 1 or test.n_large
        return PanelTest(
            title="Weighted CD Test" if self._fit.recipe.averaged else "CD Test",
            null="no correlation across entities",
            statistic=test.screened,
            pvalue=float(two_sided(test.screened)),
            facts=(
                *shown(self._size_lines("Entities"))[1:3],
                ("Pairs far beyond chance", f"{test.n_large:,}" if seen else "can't tell"),
            ),
        )

    def plot_slopes(
        self, terms: str | Sequence[str] | None = None, *, alpha: float = 0.05, ax: Any = None
    ) -> Any:
        """Draw the entities' slopes in order, with their intervals, beside the panel's estimate.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms of the formula, or coefficients. By default, all.
        alpha : float
            One minus the intervals' level.
        ax : Axes or array of Axes, optional
            One for each coefficient.

        Returns
        -------
        array of Axes
        """
        names = coefficient_plots.chosen_names([self], terms)
        critical = critical_value(options.level(alpha), self._fit.fits.df)
        margins = self.slopes_se.mul(critical, axis=0)
        return ranked_slopes(self.slopes[names], margins, self._estimates(alpha), self._label, ax)

    def _findings(self, refit: bool) -> list[Note]:
        if "findings" not in self._cache:
            model = self.model
            self._cache["findings"] = [
                *_guards.on_later_effects(self._fitted, model._panel, model.formula)
            ]
        return list(self._cache["findings"])

    def _reading_notes(self) -> Iterator[Note]:
        if self.model.averages or len(self._fit.ar_params):
            yield from on_delay.on_step_dummies(self._fitted)

    def _averages_fact(self) -> str:
        if not self.model.averages:
            return "none"
        variables = counted(len(self.model.averages), "variable")
        lags = self.model.average_lags
        return f"{variables}, {counted(lags, 'lag')}" if lags else variables

    def _correction_fact(self) -> str:
        if not self._data.lagged_outcome:
            return ""
        return "by simulation" if self._fit.recipe.outcome_lags else "none"

    def _facts(self, labels: Mapping[str, str]) -> Facts:
        fit = self._fit
        model = self.model
        order = len(fit.ar_params)
        asked = fit.recipe.ar_order
        within_period = order and on_delay.within_period(self._fitted)
        as_lags = int(model._panel.observed[:, fit.kept[1]].sum()) - self.nobs
        effects = [str(self._data.entities.name or "entity")]
        left = [
            self._outcome_line(labels),
            Line("Method", self._label),
            Line("Entities weighted by", "variation of x" if fit.recipe.pooled else ""),
            Line("Averages", self._averages_fact()),
            Line("Effects", "", cell="entity"),
            Line("Entity trends", model.trend or "none", cell=model.trend or ""),
            Line("AR order", f"{order} (too few periods for {asked})" if order < asked else ""),
            Line("AR coefficients", ", ".join(f"{coef:.3f}" for coef in fit.ar_params)),
            Line("Slopes are", "effects within the period" if within_period else ""),
            Line("Bias correction", self._correction_fact()),
            Line("Covariance Type", self._cov.label),
        ]
        right = [
            *self._size_lines("Entities"),
            Line("Rows used as lags", f"{as_lags:,}" if as_lags else ""),
            Line("R-squared", fixed(4)(self.rsquared)),
        ]
        traits = {
            "estimators": (self._label, model.averages, model.average_lags),
            "bias corrections": fit.recipe.outcome_lags or None,
            "effects": (effects, model.trend),
            "regressors": set(self._data.exog_names),
            "samples": self._sample(),
            "kinds of standard error": (self._cov.label, self.use_t),
        }
        return Facts(left, right, effects, traits)
