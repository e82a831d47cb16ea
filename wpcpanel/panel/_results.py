"""The results of a panel regression."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wpcpanel._data import to_rows
from wpcpanel._estimators.lags import default_maxlags
from wpcpanel._fitting.fitting import Fitted, threads_for
from wpcpanel._formula import new_rows
from wpcpanel._report.summary import Summary
from wpcpanel._results.components import ComponentResults
from wpcpanel._solvers.components import systematic
from wpcpanel._solvers.records import Array
from wpcpanel.panel import _cov_types, _plots
from wpcpanel.panel._coefficients import Coefficients
from wpcpanel.panel._diagnostics import Diagnostics
from wpcpanel.panel._summary import notes_of, summarize

if TYPE_CHECKING:
    from wpcpanel.panel._model import PanelIFE


class PanelIFEResults(ComponentResults, Coefficients):
    """The results of `PanelIFE.fit`. They can be pickled.

    The parts add up to the fitted values under this normalisation: the time effects and the
    factors are orthogonal to the entities' constant and trend terms, so the entity effects carry
    the level; and with time effects the loadings satisfy 1'WΛ = 0.

    Attributes
    ----------
    model : PanelIFE
    """

    def __init__(
        self, model: PanelIFE, fitted: Fitted, request: _cov_types.Request, notes: Sequence[str]
    ) -> None:
        super().__init__(fitted, default_maxlags(len(fitted.periods)))
        self.model, self._data = model, model._data
        self._request, self._model_notes = request, tuple(notes)
        with self._named_faults(), threads_for(self._fit.panel):
            self._cov = _cov_types.compute(self._data, fitted, request)

    def get_robustcov_results(
        self, cov_type: str = "robust", *, debiased: bool | None = None, **kwds: Any
    ) -> PanelIFEResults:
        """The same estimates with other standard errors, without fitting again.

        Parameters
        ----------
        cov_type : str
            As in `PanelIFE.fit`.
        debiased : bool, optional
            By default, as in these results.
        **kwds
            What `cov_kwds` takes, such as ``groups="entity"``.

        Returns
        -------
        PanelIFEResults
        """
        debiased = self.use_t if debiased is None else debiased
        kwds = {**(kwds.pop("cov_kwds", None) or {}), **kwds}
        request = _cov_types.parse(cov_type, kwds, debiased, self.method, self._fit.weight)
        return PanelIFEResults(self.model, self._fitted, request, self._model_notes)

    @property
    def threshold(self) -> float | None:
        """The constant C of the threshold; None if neither the weight nor `cov_type` uses Σ̃."""
        used = self.method == "ewpc" or self._request.thresholded
        return self._covariance().constant if used else None

    @property
    def local_minima(self) -> pd.DataFrame:
        """The distinct minima that the search met, lowest first: the ``objective`` and β."""
        rows = [[objective, *params] for objective, params in self._fit.final.solution.minima]
        return pd.DataFrame(rows, columns=["objective", *self._data.exog_names], dtype=float)

    @property
    def bias_corrections(self) -> pd.DataFrame | None:
        """What the bias correction added to each coefficient, by source; None without one."""
        if (terms := self._fit.final.corrections) is None:
            return None
        sources = ["predetermined", "over_entities", "over_time"]
        return pd.DataFrame(terms.T, list(self._data.exog_names), sources, copy=True)

    def _on_user_grid(self, cells: Array) -> Array:
        """Cells on the data's whole grid, NaN for the periods and entities that were dropped."""
        grid = np.full(self._data.values.shape[1:], np.nan)
        grid[np.ix_(*self._fitted.kept)] = cells
        return grid

    @property
    def resid(self) -> pd.Series:
        """The residuals û, on the rows that were used, with their index and in their order."""
        return to_rows(self._data, self._on_user_grid(self._parts.resid), "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The outcome less `resid`: Xβ, the effects, the trends and the common component."""
        fitted = self._fit.panel.values[0] - self._parts.resid
        return to_rows(self._data, self._on_user_grid(fitted), "fittedvalues")

    @property
    def ssr(self) -> float:
        """The plain sum of squared residuals, without any weight."""
        return float(np.vdot(self._parts.resid, self._parts.resid))

    @property
    def rsquared(self) -> float:
        """The share of the outcome's variance around its mean that the whole fit explains.

        The effects and the factors count, as dummies do in OLS. Both sums of squares use the
        observation weights, but not W.
        """
        panel = self._fit.panel
        mean = np.average(panel.values[0], weights=panel.cell_weights)
        total = np.sum(panel.weighted(panel.values[0] - mean) ** 2)
        return (
            float(1 - np.sum(panel.weighted(self._parts.resid) ** 2) / total) if total else np.nan
        )

    @property
    def entity_effects(self) -> pd.Series | None:
        """μ_i, which is the level at t = 0 if there are trends; None without entity effects."""
        if not self._fit.panel.n_entity_terms:
            return None
        effects, labels = self._parts.entity_terms[:, 0], self._fitted.entities.copy()
        return pd.Series(effects, labels, name="entity_effects", copy=True)

    @property
    def time_effects(self) -> pd.Series | None:
        """α_t, which sum to zero if there are entity effects; None without time effects."""
        if not self._fit.panel.time_effects:
            return None
        effects, labels = self._parts.time_effects, self._fitted.periods.copy()
        return pd.Series(effects, labels, name="time_effects", copy=True)

    @property
    def trends(self) -> pd.DataFrame | None:
        """δ_i, on t and t², where t is 1 in the first period; None without trends."""
        slopes = self._parts.entity_terms[:, 1:]
        if not slopes.shape[1]:
            return None
        names = ["linear", "quadratic"][: slopes.shape[1]]
        return pd.DataFrame(slopes, self._fitted.entities.copy(), names, copy=True)

    @property
    def factors_se(self) -> pd.DataFrame:
        """Standard errors of the factors, T x r, on the same terms as `common_se`."""
        return self._factors_se(self.cov_type == "diagonal")

    @property
    def common(self) -> pd.DataFrame:
        """The common component λ_i'f_t, T x N, missing cells included."""
        return self._grid(self._parts.factors @ self._parts.loadings.T)

    @property
    def common_se(self) -> pd.DataFrame:
        """Standard errors of `common`, as in the factor model, taking β as known.

        They use Σ̃, or its diagonal if `cov_type` is "diagonal".
        """
        return self._common_se(self.cov_type == "diagonal", with_mean=False)

    def predict(self, data: Any = None) -> pd.Series:
        """Fitted values at other values of the regressors, for entities and periods in the fit.

        Parameters
        ----------
        data : DataFrame, optional
            Rows like those that the model was built from; the outcome isn't needed. By default,
            the result is `fittedvalues`.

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
        rows = new_rows(self._data, data)
        rest = self._on_user_grid(systematic(self._parts, self._fit.panel))
        values = rows.exog @ self._fit.final.params + rest[rows.period, rows.entity]
        return pd.Series(np.where(rows.valid, values, np.nan), rows.index, name="predicted")

    def plot_coefficients(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        label: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the coefficients with their intervals.

        A term of ordered bins is drawn as an event study, with its baseline at zero. To overlay
        several fits, pass each the same `ax`, or use ``compare(...).plot()``.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms of the formula, or coefficients. By default the first term of ordered bins, or
            without one, every coefficient but the intercept.
        alpha : float
            One minus the intervals' level.
        label : str, optional
            This fit's name in the legend of an overlay. By default, its method and r.
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        name = f"{self._method_label()}, r = {self.n_factors}" if label is None else str(label)
        return _plots.plot_coefficients({name: self}, terms, alpha, ax, {})

    def diagnostics(self) -> Diagnostics:
        """Check the assumptions behind the intervals.

        Returns
        -------
        Diagnostics
        """
        if "diagnostics" not in self._cache:
            self._cache["diagnostics"] = Diagnostics(self)
        return self._cache["diagnostics"]

    @property
    def notes(self) -> list[str]:
        """The notes under the summary, the diagnostics' warnings among them."""
        return notes_of(self, True)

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
        return summarize(self, alpha, title, diagnostics)

    def __repr__(self) -> str:
        status = "" if self.converged else ", NOT CONVERGED"
        return (
            f"<PanelIFEResults: {self.model.endog_names} by {self._method_label()}, "
            f"r = {self.n_factors}, N = {self.n_entities:,}, T = {self.n_periods:,}, "
            f"{self._cov.label} covariance{status}. See summary().>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()
