"""The results of a panel regression."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import IdentificationError, Note, PanelDataError, collect_warnings
from wpcpanel._inference.windows import default_maxlags
from wpcpanel._instruments import results as instruments
from wpcpanel._instruments.anderson_rubin import AndersonRubin
from wpcpanel._instruments.kernels.instrument_tests import FirstStage
from wpcpanel._instruments.results import JTest
from wpcpanel._report.table import Table, fixed, number
from wpcpanel._results import coefficient_plots, covariances, on_delay, options
from wpcpanel._results.description import paragraph
from wpcpanel._results.facts import Facts, Line
from wpcpanel._results.fitted import Fitted, threads_for
from wpcpanel._results.regression import RegressionResults
from wpcpanel._solvers.records import Array
from wpcpanel._wpc.kernels import explained
from wpcpanel._wpc.results import ComponentResults
from wpcpanel.panel._covariances import COV_TYPES
from wpcpanel.panel._description import sentences
from wpcpanel.panel._placebo import PlaceboTest, placebo_test
from wpcpanel.panel.diagnostics.results import Diagnostics

_EFFECTS = {"twoway": "entity and time", "entity": "entity", "time": "time", "none": "none"}


class PanelIFEResults(ComponentResults, RegressionResults):
    """The results of `PanelIFE.fit`. They can be pickled.

    The parts add up to the fitted values under this normalisation: the time effects and the
    factors are orthogonal to the entities' constant and trend terms, so the entity effects carry
    the level; and with time effects the loadings satisfy 1'WΛ = 0.

    Attributes
    ----------
    model : PanelIFE
    """

    _title = "Interactive Fixed Effects Regression Results"
    _cov_types = COV_TYPES

    def __init__(self, model: Any, fitted: Fitted, cov_type: covariances.CovType) -> None:
        super().__init__(model, fitted, cov_type)
        self._maxlags = default_maxlags(len(fitted.periods))
        self._scale = np.ones(len(fitted.entities))
        if fitted.data.endogenous:
            # How strong the instruments are depends on the clusters, so each covariance judges.
            self._fitted = instruments.with_strength(fitted, self._tested, self._stage)

    @property
    def ar_params(self) -> pd.Series:
        """The AR coefficients of the errors, by lag; empty without `ar_order`."""
        coefs = self._fit.weight.over_time.predictors()[-1]
        return pd.Series(coefs, pd.RangeIndex(1, len(coefs) + 1, name="lag"), name="ar_params")

    @property
    def threshold(self) -> float | None:
        """The constant C of the threshold; None if neither the weight nor `cov_type` uses Σ̃."""
        used = self._fit.recipe.method.efficient or self._cov.thresholded
        return self._covariance().constant if used else None

    @property
    def description(self) -> str:
        """A paragraph for a paper's methods section, with this fit's choices and references."""
        on_endogeneity = instruments.described(self._data)
        model = self._effects_fact(), self.model.trend
        return paragraph(sentences(self._fitted, self._cov, *model, self.threshold, on_endogeneity))

    @property
    def local_minima(self) -> pd.DataFrame:
        """The distinct minima that the search met, lowest first: the ``objective`` and β.

        With instruments they are the roots of the instruments' equation.
        """
        rows = [[objective, *params] for objective, params in self._fit.final.solution.minima]
        return pd.DataFrame(rows, columns=["objective", *self._data.exog_names], dtype=float)

    @property
    def bias_corrections(self) -> pd.DataFrame | None:
        """What the bias correction added to each coefficient, by source; None without one."""
        terms = self._fit.final.corrections
        if terms is None:
            return None
        sources = ["predetermined", "over_entities", "over_time"]
        return pd.DataFrame(terms.T, list(self._data.exog_names), sources, copy=True)

    @property
    def rsquared_within(self) -> float:
        """One minus `objective` over the objective with only the effects and trends.

        Both are under this fit's weights, so compare it only between fits that share those. The
        factors count as explaining. Without effects, an intercept takes their place.
        """
        if "rsquared_within" not in self._cache:
            with threads_for(self._fit.panel):
                self._cache["rsquared_within"] = explained.rsquared_within(self._fit)
        return self._cache["rsquared_within"]

    @property
    def entity_effects(self) -> pd.Series | None:
        """μ_i, which is the level at t = 0 if there are trends; None without entity effects."""
        if not self._fit.panel.n_entity_terms:
            return None
        effects = self._parts.entity_terms[:, 0]
        labels = self._fitted.entities
        return pd.Series(effects, labels, name="entity_effects", copy=True)

    @property
    def time_effects(self) -> pd.Series | pd.DataFrame | None:
        """α_t, which sum to zero if there are entity effects; None without time effects.

        With `time_effects_by` there is a column for each group, NaN where it has no observation.
        """
        panel = self._fit.panel
        effects = self._parts.time_effects
        periods = self._fitted.periods
        if panel.groups is not None:
            groups = self.model._group_labels[np.unique(self.model._groups[self._fit.kept[1]])]
            return pd.DataFrame(
                np.where(panel.observed @ panel.group_terms > 0, effects, np.nan), periods, groups
            )
        return (
            pd.Series(effects, periods, name="time_effects", copy=True)
            if panel.time_effects
            else None
        )

    @property
    def trends(self) -> pd.DataFrame | None:
        """δ_i, on t and t², where t is 1 in the first period; None without trends."""
        slopes = self._parts.entity_terms[:, 1:]
        if not slopes.shape[1]:
            return None
        names = ["linear", "quadratic"][: slopes.shape[1]]
        return pd.DataFrame(slopes, self._fitted.entities, names, copy=True)

    @property
    def common(self) -> pd.DataFrame:
        """The common component λ_i'f_t, T x N, missing cells included."""
        return self._grid(self._parts.factors @ self._parts.loadings.T)

    @property
    def common_se(self) -> pd.DataFrame:
        """Standard errors of `common`, as in the factor model, taking β as known.

        They use Σ̃, or its diagonal if `cov_type` is "diagonal".
        """
        return self._common_se(with_mean=False)

    @property
    def _stage(self) -> FirstStage:
        if "first stage" not in self._cache:
            self._cache["first stage"] = instruments.first_stage_of(self._tested)
        return self._cache["first stage"]

    @property
    def first_stage(self) -> pd.DataFrame | None:
        """Each endogenous regressor's regression on the instruments; None without instruments.

        It has the exogenous regressors too, and this fit's factors and weights. ``F`` and
        ``pvalue`` test the instruments, with "panel-robust" standard errors and Hotelling's law.
        They are weak if F is under 10, or isn't significant at 5%. With several endogenous
        regressors read ``conditional_F``, which tests what the others leave of each (Sanderson and
        Windmeijer). Then come ``partial_rsquared``, and each instrument's ``coef[...]`` and
        ``std_err[...]``.
        """
        if not self._data.endogenous:
            return None
        return instruments.first_stage_table(self._data, self._stage)

    def anderson_rubin(self, alpha: float = 0.05) -> AndersonRubin:
        """A test and a confidence set that hold however weak the instruments are.

        They need no estimate: where the fit finds no root, use `PanelIFE.anderson_rubin`.

        Parameters
        ----------
        alpha : float
            One minus the set's level.

        Raises
        ------
        IdentificationError
            If too few clusters identify the instruments for a joint test of so many.
        """
        instruments.require(self._data, "anderson_rubin()")
        return AndersonRubin(self._tested, options.level(alpha))

    def j_test(self) -> JTest:
        """Hansen's test that the instruments all give the same coefficients.

        It needs more instruments than endogenous regressors, and uses "panel-robust" standard
        errors. It can't see a fault that all the instruments share.

        Raises
        ------
        IdentificationError
            If there is no instrument to spare, no estimate, or too few clusters.
        """
        instruments.require(self._data, "j_test()")
        return instruments.j_test(self._tested, self._stage)

    def placebo_test(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        reps: int = 199,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> PlaceboTest:
        """Deal the regressors' paths to the entities at random, refit, and compare t statistics.

        It tests for no effect on any entity, if the paths were as good as dealt at random. It
        holds however the errors persist, and however few entities are treated. Each draw repeats
        the estimator with this r and C. With missing cells, a draw keeps those in which both the
        outcome and the path are there.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms of the formula, or coefficients, which are dealt together. By default, all that
            differ between entities. The other regressors stay with their entities.
        reps : int
            The number of draws. The smallest p-value is 1 / (1 + reps).
        seed : int
        n_jobs : int, optional
            Workers, as in joblib. They don't change the draws.
        progress : bool, optional
            By default, as given to `PanelIFE.fit`.
        """
        names = None if terms is None else coefficient_plots.chosen_names([self], terms)
        with self._fitted.named_faults():
            return placebo_test(self._fitted, names, reps, seed, n_jobs, progress)

    def diagnostics(self) -> Diagnostics:
        """Check the assumptions behind the intervals."""
        if "diagnostics" not in self._cache:
            self._cache["diagnostics"] = Diagnostics(self._fitted, self._cov, self.model.formula)
        return self._cache["diagnostics"]

    def cross_checks(self) -> pd.DataFrame:
        """Each slope of a static fit beside other estimates of it, as the summary shows them.

        - "free of noise" is one round of ``noisy(x)``, with this fit's filter, factors and weights.
          Noise in x raises it above the fit's slope, and so does an effect that takes time.
        - "after 3 periods" is the sum of the coefficients of x and its three lags.
        - "two-way fixed effects" has entity and time effects, and no trends, factors or filter.
        - "by imputation" is the estimate of `PanelATT`, for a dummy that stays on.

        The checks' standard errors are robust by entity or cluster, whatever this fit's `cov_type`.
        See :doc:`/noise`.

        Returns
        -------
        DataFrame
            ``estimate`` and ``std_error``, by (regressor, check), and NaN where a check can't be
            made. Event bins and terms of over ten columns have no rows, nor has a fit with lags.
        """
        return self.diagnostics()._cross_checks.frame()

    def _findings(self, refit: bool) -> list[Note]:
        return self.diagnostics()._findings(refit)

    def _reading_notes(self) -> Iterable[Note]:
        if self._fit.r or self._fit.weight.over_time:
            imputed = self.diagnostics()._cross_checks.imputed()
            yield from on_delay.on_step_dummies(self._fitted, imputed)

    @property
    def _given_names(self) -> tuple[str, ...]:
        return self.model._given_names or self._data.exog_names

    @property
    def _label(self) -> str:
        return f"{self._fit.recipe.label}, r = {self.n_factors}"

    def _effects_fact(self) -> str:
        by = self.model.time_effects_by
        return _EFFECTS[self.model.effects] + (f" by {by}" if by else "")

    def _ar_fact(self) -> str:
        recipe = self._fit.recipe
        if not recipe.filters:
            return ""
        coefs = ", ".join(f"{coef:.3f}" for coef in self.ar_params) or "none"
        lowered = len(self.ar_params) < recipe.ar_order
        return f"{coefs} (T too short for more)" if lowered else coefs

    def _papers_errors(self) -> Array:
        """The standard errors of ``cov_type="sparse"``; NaN if these data give no Σ̃."""
        fit = self._fit
        if self.n_entities > fit.recipe.thresholding.dense_limit and fit.errors.estimated is None:
            return np.full(len(fit.params), np.nan)
        try:
            with collect_warnings():
                paper = covariances.parse(
                    "sparse", None, self.use_t, self._fit.recipe, types=COV_TYPES
                )
                with self._fitted.named_faults(), threads_for(self._fit.panel, dense=True):
                    return np.sqrt(np.diag(paper.compute(self._fitted).matrix))
        except (IdentificationError, PanelDataError):
            return np.full(len(self._fit.params), np.nan)

    def _tables(self, alpha: float, diagnostics: bool) -> list[Table]:
        table = self._coefficient_table(alpha)
        if self._cov.reason:
            errors = [number(error) or "n/a" for error in self._papers_errors()]
            rows = [[*row, error] for row, error in zip(table.rows, errors, strict=True)]
            table = replace(table, header=[*table.header, "paper's s.e."], rows=rows)
        if not diagnostics:
            return [table]
        tables = [table, *self.diagnostics()._cross_checks.tables()]
        if self._fitted.selection_notes and self.diagnostics()._across_factors.shape[1] > 1:
            title = "The estimates with other numbers of factors"
            tables.append(Table.from_frame(self.diagnostics()._across_factors, title=title))
        return tables

    def _fixed_effects(self) -> list[str]:
        effects = []
        if self._fit.panel.n_entity_terms:
            effects.append(str(self._data.entities.name or "entity"))
        if self._fit.panel.time_effects:
            time = str(self._data.periods.name or "time")
            by = self.model.time_effects_by
            effects.append(f"{by}^{time}" if by else time)
        return effects

    def _convergence_fact(self) -> str:
        if not self.converged:
            return "NO"
        return "yes (1 step)" if self.n_iter == 1 else f"yes ({self.n_iter} steps)"

    def _facts(self, labels: Mapping[str, str]) -> Facts:
        data = self._data
        trend = self.model.trend
        weights = data.weights_name or ""
        correction = self._fit.recipe.correction
        corrected = correction.label if correction and self._fit.final.solved else ""
        first_stage_F = list(self._stage.conditional_F) if data.endogenous else []
        effects = self._fixed_effects()
        left = [
            self._outcome_line(labels),
            *self._method_lines(),
            Line("Effects", self._effects_fact()),
            Line("Entity trends", trend or "none", cell=trend or ""),
            self._factor_line(),
            Line("AR coefficients", self._ar_fact()),
            *self._threshold_lines(self.threshold is not None),
            Line("Bias correction", corrected),
            Line("Covariance Type", self._cov.label),
            Line("  because", self._cov.reason or ""),
            Line("Weights", labels.get(weights, weights)),
        ]
        right = [
            *self._size_lines("Entities"),
            Line("Df Residuals", f"{self.df_resid:,}"),
            Line("R-squared", fixed(4)(self.rsquared)),
            *instruments.lines(data, first_stage_F, labels),
            Line("Objective", f"{self.objective:.6g}"),
            Line("Converged", self._convergence_fact()),
        ]
        if not data.endogenous:  # with instruments they are roots, and none is the lowest
            right.append(self._minima_line())
        traits = {
            "numbers of factors": self.n_factors,
            "effects": (effects, trend),
            "regressors": set(data.exog_names),
            "instruments": (data.endogenous, set(data.instrument_names)),
            "observation weights": data.weights_name,
            "samples": self._sample(),
            "bias corrections": correction,
            "kinds of standard error": (self._cov.label, self.use_t),
        }
        return Facts(left, right, effects, traits)
