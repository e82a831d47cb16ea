"""The results of any regression on a panel: all that needs no factors."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from wpcpanel._data import PanelData, on_dropped_rows, to_rows
from wpcpanel._errors import Note, gravest_first
from wpcpanel._formula import new_rows
from wpcpanel._inference.clusters import effective_clusters
from wpcpanel._inference.f_tests import clusters_that_count
from wpcpanel._report.summary import Summary
from wpcpanel._report.table import Table
from wpcpanel._results import coefficient_plots, covariances, event_study, options
from wpcpanel._results.coefficients import CoefficientResults
from wpcpanel._results.covariances.groups import in_groups
from wpcpanel._results.event_study import AverageEffect, PretrendTest
from wpcpanel._results.facts import Facts, Line, shown
from wpcpanel._results.fit_results import FitResults
from wpcpanel._results.fitted import Fitted, read_clusters, threads_for
from wpcpanel._results.hypotheses import Coefficients
from wpcpanel._results.long_run import LongRun, long_run
from wpcpanel._results.on_lags import on_near_lags
from wpcpanel._results.response import Response, response
from wpcpanel._solvers.records import Array

Results = TypeVar("Results", bound="RegressionResults")


class RegressionResults(FitResults, CoefficientResults):
    """It reads only an `Estimate`. A model's results add their own facts, notes and findings."""

    _title = "Panel Regression Results"
    _cov_types = covariances.COV_TYPES
    _grouped: Fitted | None = None

    def __init__(self, model: Any, fitted: Fitted, cov_type: covariances.CovType) -> None:
        super().__init__(fitted)
        self.model = model
        with fitted.named_faults(), threads_for(self._fit.panel):
            self._cov = cov_type.compute(fitted)
        self._grouped = in_groups(fitted, cov_type)

    @property
    def _tested(self) -> Fitted:
        """The fit in the clusters that its joint tests use, which ``cov_kwds`` may have given."""
        return self._grouped or self._fitted

    @property
    def _label(self) -> str:
        """The fit's name in a legend."""
        return self._fit.recipe.label

    @property
    def _given_names(self) -> tuple[str, ...]:
        """The formula's regressors, with any that were dropped."""
        return self._data.exog_names

    def _facts(self, labels: Mapping[str, str]) -> Facts:
        left = [
            self._outcome_line(labels),
            Line("Method", self._label),
            Line("Covariance Type", self._cov.label),
        ]
        return Facts(left, self._size_lines("Entities"))

    def _outcome_line(self, labels: Mapping[str, str]) -> Line:
        outcome = self._data.endog_name
        return Line("Dep. Variable", labels.get(outcome, outcome))

    def _sample(self) -> tuple[object, ...]:
        """What is equal between two fits to the same cells."""
        return self.nobs, set(self._fitted.entities), set(self._fitted.periods)

    def _reading_notes(self) -> Iterable[Note]:
        """How to read the table."""
        return []

    def _findings(self, refit: bool) -> list[Note]:
        """What undermines the intervals. The checks that fit again are made only with `refit`."""
        return []

    @property
    def _data(self) -> PanelData:
        return self._fitted.data

    @property
    def _coefficients(self) -> Coefficients:
        data = self._data
        cov = self._cov
        df = min(cov.df or self.df_resid, self.df_resid)
        count = partial(clusters_that_count, self._fit, self._tested.clusters)
        intercept = self._fit.panel.intercept
        return Coefficients(
            data.exog_names,
            self._fit.params,
            cov.matrix,
            cov.debiased,
            df,
            data.endog_name,
            self.converged,
            data.terms,
            data.categoricals,
            None if intercept is None else data.exog_names[intercept],
            n_clusters=None if cov.df is None else df + 1,
            clusters_that_count=count if cov.over_time else None,
        )

    @property
    def cov_type(self) -> str:
        """The type of covariance."""
        return self._cov.name

    @property
    def df_resid(self) -> int:
        """The observations less the parameters, effects and factors included.

        With r factors that is (N - r - b)(T - r - a) - d, less the missing cells, where
        a counts each entity's effect and trend terms, and b each period's time effects.
        """
        return self._fit.df_resid

    @property
    def df_model(self) -> int:
        """The number of regressors, not counting an intercept."""
        return len(self._fitted.slopes)

    @property
    def effective_clusters(self) -> pd.Series:
        """How many entities, or clusters, of equal information each coefficient rests on.

        Below about five, standard errors that sum by entity fail.
        """
        return self._series(
            effective_clusters(self._fit, self._fitted.clusters), "effective_clusters"
        )

    @property
    def bootstrap_draws(self) -> pd.DataFrame | None:
        """β in each bootstrap draw, NaN where the draw failed; None for other covariances."""
        if self._cov.draws is None:
            return None
        frame = pd.DataFrame(self._cov.draws, columns=list(self._data.exog_names), copy=True)
        return frame.rename_axis("draw")

    def get_robustcov_results(
        self: Results,
        cov_type: str = "robust",
        *,
        cluster: Any = None,
        debiased: bool | None = None,
        **kwds: Any,
    ) -> Results:
        """The same estimates with other standard errors, without fitting again.

        Parameters
        ----------
        cov_type : str
            As in `PanelIFE.fit`.
        cluster, debiased : optional
            By default, as in these results.
        **kwds
            What `cov_kwds` takes, such as ``groups="entity"``.

        Returns
        -------
        results of the same class
        """
        debiased = self.use_t if debiased is None else debiased
        kwds = {**(kwds.pop("cov_kwds", None) or {}), **kwds}
        fitted = self._fitted if cluster is None else self._clustered(cluster)
        chosen = covariances.parse(
            cov_type, kwds, debiased, self._fit.recipe, fitted.progress, self._cov_types
        )
        if fitted.clusters is not None:
            covariances.check_clustered(chosen, fitted.cluster_name)
        return type(self)(self.model, fitted, chosen)

    def _clustered(self, cluster: Any) -> Fitted:
        """The fit with other clusters."""
        return self._fitted.clustered(read_clusters(self._data, cluster))

    def _on_user_grid(self, cells: Array) -> Array:
        """Cells on the data's whole grid, NaN for those that the fit didn't use."""
        grid = np.full(self._data.values.shape[1:], np.nan)
        grid[np.ix_(*self._fit.kept)] = np.where(self._fit.panel.observed, cells, np.nan)
        return grid

    @property
    def resid(self) -> pd.Series:
        """The residuals û, on the rows that were used, with their index and in their order."""
        return to_rows(self._data, self._on_user_grid(self._fit.resid), "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The outcome less `resid`: Xβ, the effects, the trends and the common component."""
        fitted = self._fit.panel.values[0] - self._fit.resid
        return to_rows(self._data, self._on_user_grid(fitted), "fittedvalues")

    @property
    def ssr(self) -> float:
        """The plain sum of squared residuals, without any weight."""
        return float(np.vdot(self._fit.resid, self._fit.resid))

    @property
    def rsquared(self) -> float:
        """The share of the outcome's variance around its mean that the whole fit explains.

        The effects and the factors count, as dummies do in OLS. Both sums of squares use the
        observation weights, but not W.
        """
        panel = self._fit.panel
        mean = np.average(panel.values[0], weights=panel.cell_weights)
        total = np.sum(panel.weighted(panel.values[0] - mean) ** 2)
        return float(1 - np.sum(panel.weighted(self._fit.resid) ** 2) / total) if total else np.nan

    @property
    def rsquared_adj(self) -> float:
        """1 - (1 - `rsquared`)(nobs - 1) / `df_resid`, which charges for effects and factors."""
        return 1 - (1 - self.rsquared) * (self.nobs - 1) / self.df_resid

    def predict(self, data: Any = None) -> pd.Series:
        """Fitted values at other values of the regressors, for entities and periods in the fit.

        Parameters
        ----------
        data : DataFrame, optional
            Rows like those that the model was built from; the outcome isn't needed. By default,
            the result is `fittedvalues`. A regressor that was dropped has the coefficient zero.

        Returns
        -------
        Series
            With the index of `data`. NaN where a regressor is missing, or where the entity or the
            period was dropped from the fit.

        Raises
        ------
        PanelDataError
            For a level, an entity or a period that the model hasn't seen.
        """
        if data is None:
            return self.fittedvalues
        rows = new_rows(replace(self._data, exog_names=self._given_names), data)
        t, n = self._data.values.shape[1:]
        period = pd.Index(self._fit.kept[0]).get_indexer(np.arange(t))[rows.period]
        entity = pd.Index(self._fit.kept[1]).get_indexer(np.arange(n))[rows.entity]
        exog = rows.exog[:, [self._given_names.index(name) for name in self._data.exog_names]]
        values = self._fit.predict(exog, period, entity)
        valid = rows.valid & (period >= 0) & (entity >= 0)
        return pd.Series(np.where(valid, values, np.nan), rows.index, name="predicted")

    def plot_coefficients(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        simultaneous: bool = False,
        seed: int = 0,
        label: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the coefficients with their intervals.

        A term of ordered bins is drawn as an event study, with a hollow point at the reference
        period and a dashed line at the event. To overlay several fits, pass each the same `ax`, or
        use ``compare(...).plot()``.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms of the formula, or coefficients. By default the first term of ordered bins, or
            without one, every coefficient but the intercept.
        alpha : float
            One minus the intervals' level.
        simultaneous : bool
            Also shade `simultaneous_conf_int`, which holds for all these coefficients at once.
        seed : int
            For that band's critical value.
        label : str, optional
            This fit's name in the legend of an overlay. By default, its method and r.
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        name = self._label if label is None else str(label)
        return coefficient_plots.plot_coefficients(
            {name: self}, terms, alpha, ax, {}, simultaneous, seed
        )

    def average_effect(self, term: str | None = None) -> AverageEffect:
        """The mean of an event study's effects, over the bins after the event.

        Each bin counts by its cells in the fit, and each cell by its observation weight. The
        effects are measured against the baseline if that is a lead, and otherwise against the
        level that holds the never treated. The standard error takes the shares as fixed.

        Parameters
        ----------
        term : str, optional
            The term of bins, if the formula has several.

        Returns
        -------
        AverageEffect
            With ``estimate``, ``std_err``, ``pvalue`` and ``conf_int()``.
        """
        return event_study.average_effect(self, self._fit.panel, term)

    def pretrend_test(self, term: str | None = None) -> PretrendTest:
        """Test that an event study's leads are all zero, with this fit's covariance.

        The leads are the bins before the event, measured as in `average_effect`. The level that
        holds the never treated isn't one, unless it stands for the `reference` of `event_bins`.

        Parameters
        ----------
        term : str, optional
            The term of bins, if the formula has several.

        Returns
        -------
        PretrendTest
            With a ``pvalue``.

        Raises
        ------
        IdentificationError
            If too few clusters identify the leads for a joint test of so many.
        """
        return event_study.pretrend_test(self, term)

    def simultaneous_conf_int(
        self, terms: str | Sequence[str] | None = None, *, alpha: float = 0.05, seed: int = 0
    ) -> pd.DataFrame:
        """Intervals that hold for all these coefficients at once: the sup-t band.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms of the formula, or coefficients. By default, those of `plot_coefficients`.
        alpha : float
            One minus the level.
        seed : int
            The critical value is simulated.

        Returns
        -------
        DataFrame
            The lower bounds in column 0, and the upper bounds in column 1.
        """
        names = coefficient_plots.drawn_names(self, terms)
        return self._coefficients.band(names, options.level(alpha), options.integer("seed", seed))

    def long_run(self) -> LongRun:
        """Each regressor's long-run effect: the outcome's final change if it rises by one.

        That is the sum of the coefficients of the regressor, its lags and its leads, over one
        minus the sum of those of the outcome's lags. ``diff(x)`` counts as x less its lag. Standard
        errors are by the delta method.

        Raises
        ------
        IdentificationError
            If the model has no lags, or uses the outcome's past other than in plain lags.
        """
        return long_run(self, self._doubts())

    def response(
        self, term: str, *, horizon: int | None = None, cumulative: bool = True
    ) -> Response:
        """The effect of a rise in one variable, at each horizon.

        It follows the variable's leads, lags and changes in the formula, and any lags of the
        outcome. For a 0/1 treatment it is the event study, also if the treatment switches off.

        Parameters
        ----------
        term : str
            The variable, such as ``"np.log(price)"`` for ``lag(np.log(price), range(4))``.
        horizon : int, optional
            The last horizon. By default the variable's longest lag, and beside a lagged outcome at
            least 10. The first is its earliest lead.
        cumulative : bool
            True for a rise that lasts, whose response tends to `long_run`. False for a rise of one
            period.
        """
        return response(self, term, horizon, cumulative, self._doubts())

    def _doubts(self) -> list[Note]:
        """The notes that pass to whatever is computed from the coefficients."""
        doubts = [
            *self._fitted.notes,
            *self._cov.notes,
            *on_near_lags(self._data),
            *self._findings(refit=False),
        ]
        return gravest_first(doubts)

    @property
    def notes(self) -> list[Note]:
        """The notes under the summary, each with a ``code``.

        The check for weak factors takes three more fits, and is left to `summary` and
        `diagnostics`.
        """
        return self._with_findings(self._findings(refit=False))

    def _notes(self, diagnostics: bool) -> list[Note]:
        return self._with_findings(self._findings(refit=True) if diagnostics else [])

    def _with_findings(self, findings: list[Note]) -> list[Note]:
        """All the notes. Among doubts, the estimate's come first, and those of its r last."""
        fitted = self._fitted
        data = self._data
        own = [note for note in fitted.notes if note not in fitted.selection_notes]
        doubts = [*own, *findings, *self._cov.notes, *fitted.selection_notes, *on_near_lags(data)]
        return gravest_first([*self._reading_notes(), *doubts, *data.notes, *on_dropped_rows(data)])

    def summary(
        self, alpha: float = 0.05, *, title: str | None = None, diagnostics: bool = True
    ) -> Summary:
        """The results as a table in statsmodels' style.

        Parameters
        ----------
        alpha : float
            One minus the intervals' level.
        title : str, optional
        diagnostics : bool
            Add a note for each diagnostic that undermines the intervals. That takes three more
            fits, which you may want to skip on a very large panel.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html()``, ``as_latex()`` and ``as_csv()``.
        """
        tables = self._tables(alpha, diagnostics) if self._data.exog_names else []
        facts = self._facts({})
        left = shown(facts.left)
        right = shown(facts.right)
        left += [
            ("Baseline", f"{term.name} = {term.baseline!r}")
            for term in self._data.categoricals
            if term.baseline is not None
        ]
        return Summary(title or self._title, tables, self._notes(diagnostics), left, right)

    def _tables(self, alpha: float, diagnostics: bool) -> list[Table]:
        """The summary's tables. Only with `diagnostics` may they take further fits."""
        return [self._coefficient_table(alpha)]

    def __repr__(self) -> str:
        status = "" if self.converged else ", NOT CONVERGED"
        return (
            f"<{type(self).__name__}: {self._data.endog_name} by {self._label}, "
            f"N = {self.n_entities:,}, T = {self.n_periods:,}, "
            f"{self._cov.label} covariance{status}. See summary().>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()
