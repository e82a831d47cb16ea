"""The results of a factor model."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wpcpanel._data import align_wide
from wpcpanel._errors import Note, listing, warn
from wpcpanel._inference.tails import critical_value
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._report.table import Table, fixed, percent
from wpcpanel._results import options
from wpcpanel._results.facts import Line, shown
from wpcpanel._results.fitted import Fitted
from wpcpanel._solvers.components import systematic
from wpcpanel._solvers.incomplete.metric import Metric
from wpcpanel._solvers.linalg import blocks, inverse_roots
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._store import Stored
from wpcpanel._wpc.kernels import factor_errors
from wpcpanel._wpc.kernels.methods import SHORT, periods_to_spare
from wpcpanel._wpc.kernels.projections import entity_regressions
from wpcpanel._wpc.results import ComponentResults
from wpcpanel.factor._rotation import ROTATIONS, rotation


class Interval(NamedTuple):
    """The bounds of confidence intervals, each a frame shaped like the estimate."""

    lower: pd.DataFrame
    upper: pd.DataFrame

    def __reduce__(self) -> tuple[Any, ...]:
        return Stored.__reduce__(self)

    def _side_by_side(self) -> pd.DataFrame:
        """Each column's two bounds next to each other."""
        both = pd.concat(self._asdict(), axis=1)
        n = self.lower.shape[1]
        both = both.iloc[:, np.arange(2 * n).reshape(2, n).T.ravel()]
        return both.reorder_levels([*range(1, both.columns.nlevels), 0], axis=1)

    def __repr__(self) -> str:
        return f"Interval(lower, upper):\n{self._side_by_side()!r}"

    def _repr_html_(self) -> str | None:
        return self._side_by_side()._repr_html_()


def _errors(variances: Array, turn: Array) -> Array:
    """The standard errors of A'v, for each v whose covariance is one of `variances`."""
    return np.sqrt(np.maximum(np.sum(variances @ turn * turn, axis=1), 0))


class FactorModelResults(ComponentResults, Displayed):
    """The results of `FactorModel.fit`, in the data's own units. They can be pickled.

    Under PC and HWPC, nothing of size N x N exists until a result that needs Σ̃ is asked for.

    Attributes
    ----------
    model : FactorModel
    cov_type : str
    rotation : str or None
        The method that `rotate` was given, if these are its results.
    """

    rotation: str | None = None
    # The A that turns the fitted factors F into the rotated ones, FA.
    _turn: Array | None = None

    def __init__(self, model: Any, fitted: Fitted, maxlags: int, cov_type: str) -> None:
        super().__init__(fitted)
        self._maxlags = maxlags
        self._scale = model._scale[fitted.estimate.kept[1]]
        self.model = model
        self.cov_type = cov_type

    def _by_series(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, self._fitted.entities, name=name)

    def _turns(self) -> tuple[Array, Array]:
        """What multiplies the fitted factors, and what multiplies their loadings."""
        turn = np.eye(self.n_factors) if self._turn is None else self._turn
        return turn, np.linalg.inv(turn).T

    @property
    def factors(self) -> pd.DataFrame:
        """F, T x r, with F'F/T = I unless rotated by oblimin. Each largest loading is positive."""
        return self._by_factor(self._parts.factors @ self._turns()[0], self._fitted.periods)

    @property
    def loadings(self) -> pd.DataFrame:
        """Λ, N x r, in the data's units. Unless rotated, Λ'WΛ is diagonal and falling."""
        loadings = self._parts.loadings @ self._turns()[1] * self._scale[:, None]
        return self._by_factor(loadings, self._fitted.entities)

    def _spreads(self) -> Array:
        """Each series' standard deviation as fitted; its root mean square if undemeaned."""
        counts = self._fit.panel.observed.sum(axis=0)
        return np.sqrt(np.sum(self._deviations() ** 2, axis=0) / counts)

    @property
    def standardized_loadings(self) -> pd.DataFrame:
        """The loadings over each series' standard deviation, N x r, which have no units.

        With no missing values, and unless rotated by oblimin, each is the correlation of a series
        with a factor. If the model isn't demeaned, the root mean square stands in.
        """
        return self.loadings.div(self._spreads() * self._scale, axis=0)

    def rotate(self, method: str = "varimax") -> FactorModelResults:
        """The same fit, with factors on which each series loads either much or little.

        It is the `standardized_loadings` that are rotated, without Kaiser's normalisation. The
        factors are then ordered by their sums of squares, and each one's largest is made positive.

        Parameters
        ----------
        method : {"varimax", "quartimax", "oblimin"}
            The first two keep the factors uncorrelated. Under "oblimin" they may be correlated.

        Returns
        -------
        FactorModelResults
            New results, with the same `common`, `resid`, `rsquared` and `cov`.
        """
        method = options.choice("method", method, ROTATIONS)
        rotated = copy.copy(self)
        rotated.rotation = method
        rotated._turn = rotation(self._parts.loadings / self._spreads()[:, None], method)
        return rotated

    @property
    def maxlags(self) -> int:
        """The lags in the loadings' Newey-West standard errors."""
        return self._maxlags

    @property
    def threshold(self) -> float:
        """The constant C of the threshold in `error_cov`."""
        return self._covariance().constant

    @property
    def means(self) -> pd.Series:
        """μ_i; zeros if the model isn't demeaned."""
        return self._by_series(self._parts.entity_terms.sum(axis=1) * self._scale, "means")

    @property
    def common(self) -> pd.DataFrame:
        """The common component with each series' mean, T x N. It fills the missing cells."""
        return self._grid(systematic(self._parts, self._fit.panel) * self._scale)

    @property
    def resid(self) -> pd.DataFrame:
        """The data less `common`, T x N; NaN where the data are missing."""
        return self._grid(
            np.where(self._fit.panel.observed, self._parts.resid * self._scale, np.nan)
        )

    @property
    def eigenvalues(self) -> pd.Series:
        """V: the r largest eigenvalues of Y'WY/NT, the diagonal of Λ'WΛ/N before any rotation."""
        white = self._fit.weight.whiten(self._parts.loadings.T)
        return pd.Series(np.mean(white**2, axis=1), self.factors.columns, name="eigenvalues")

    def _deviations(self) -> Array:
        """The data, less their means if the model has any, and zero where missing."""
        panel = self._fit.panel
        cells = panel.values[0]
        if self.model.demean:
            cells = panel.weighted(cells - np.average(cells, axis=0, weights=panel.cell_weights))
        return cells

    @property
    def rsquared(self) -> pd.Series:
        """The share of each series' variance explained; of its mean square if undemeaned."""
        total, left = (np.einsum("ti,ti->i", x, x) for x in (self._deviations(), self._parts.resid))
        return self._by_series(1 - left / total, "rsquared")

    def _added(self) -> Array:
        """N x r: the sum of squares of each series that each factor adds to those before it."""
        cells = self._deviations()
        factors = self.factors.to_numpy()
        columns, weights, _ = entity_regressions(self._fit.panel, factors)
        # With H'H = LL' for a series' columns H, the squares of L⁻¹H'y are what each adds in turn.
        halves = inverse_roots(Metric(weights).gram(columns) / len(columns))
        return (halves @ (cells.T @ columns)[:, :, None])[:, int(self.model.demean) :, 0] ** 2

    @property
    def rsquared_by_factor(self) -> pd.DataFrame:
        """The share of each series' variance that each factor explains, N x r.

        A row sums to the series' `rsquared`. Where the factors are correlated on a series' observed
        cells, each gets what it adds to those before it.
        """
        added = self._added()
        totals = added.sum(axis=1, keepdims=True)
        shares = added / np.where(totals > 0, totals, 1) * self.rsquared.to_numpy()[:, None]
        return self._by_factor(shares, self._fitted.entities)

    @property
    def variance_explained(self) -> pd.Series:
        """Each factor's share of the total variance, of the standardised series if they were.

        Only the observed cells count. The factors needn't be orthogonal there, so each gets what it
        adds to those before it.
        """
        cells = self._deviations()
        resid = self._parts.resid
        added = self._added().sum(axis=0)
        shares = added / (added.sum() or 1) * (1 - np.vdot(resid, resid) / np.vdot(cells, cells))
        return pd.Series(shares, self.factors.columns, name="variance_explained")

    @property
    def factors_se(self) -> pd.DataFrame:
        """Standard errors of the factors, T x r, from V⁻¹ Λ'WΣ̃WΛ V⁻¹ / N²."""
        errors = _errors(self._factor_variances, self._turns()[0])
        shape = self._parts.factors.shape
        return self._by_factor(np.broadcast_to(errors, shape), self._fitted.periods)

    @property
    def loadings_se(self) -> pd.DataFrame:
        """Newey-West standard errors of the loadings, N x r."""
        variances = factor_errors.loading_variances(self._fit, self._maxlags)
        first = int(self.model.demean)
        errors = _errors(variances[:, first:, first:], self._turns()[1])
        return self._by_factor(errors * self._scale[:, None], self._fitted.entities)

    @property
    def common_se(self) -> pd.DataFrame:
        """Standard errors of `common`, T x N, the mean's uncertainty included."""
        return self._common_se(with_mean=True)

    def conf_int(self, alpha: float = 0.05, *, which: str = "common") -> Interval:
        """Pointwise confidence intervals, from the normal distribution.

        Parameters
        ----------
        alpha : float
            One minus the level.
        which : {"common", "factors", "loadings"}
            Factors and loadings are estimated only up to a rotation, and their intervals are for
            the rotated truth.

        Returns
        -------
        Interval
            The pair of frames ``(lower, upper)``.
        """
        which = options.choice("which", which, ("common", "factors", "loadings"))
        margin = critical_value(options.level(alpha)) * getattr(self, f"{which}_se").to_numpy()
        estimate = getattr(self, which)
        return Interval(estimate - margin, estimate + margin)

    @property
    def cov(self) -> pd.DataFrame:
        """The series' covariance, ΛΛ' + Σ̃: positive definite even when N exceeds T."""
        self._check_size()
        matrix = self._covariance().matrix()
        matrix += self._parts.loadings @ self._parts.loadings.T
        return self._square(matrix, 1)

    @property
    def precision(self) -> pd.DataFrame:
        """The inverse of `cov`, by Woodbury's identity."""
        self._check_size()
        with self._fitted.named_faults():
            weight = self._fit.error_precision()
        return self._square(factor_errors.low_rank_precision(weight, self._parts.loadings), -1)

    def transform(self, new_data: Any) -> pd.DataFrame:
        """The factors of new periods, by weighted regression on the fitted loadings.

        Parameters
        ----------
        new_data : DataFrame or array
            A row for each period, with the model's series as columns. Values may be missing.

        Returns
        -------
        DataFrame
            A row for each period. It is NaN, with a warning, where fewer than r series are there.
        """
        cells, periods = align_wide(self.model._data, new_data)
        cells = (cells[:, self._fitted.estimate.kept[1]] - self.means.to_numpy()) / self._scale
        observed = ~np.isnan(cells)
        n = self.n_entities
        cells[~observed] = 0
        factors = np.empty((len(cells), self.n_factors))
        complete = observed.all(axis=1)
        holes = np.flatnonzero(~complete)
        groups = [(np.flatnonzero(complete), False)]
        groups += [
            (holes[part], True) for part in blocks(len(holes), n * n, max(1 << 24, 8 * n * n))
        ]
        for rows, has_holes in groups:
            panel = Panel(cells[None, rows], observed[rows] * 1.0 if has_holes else None, rows)
            regression = factor_errors.factor_regression(
                panel, self._fit.weight, self._parts.loadings
            )
            factors[rows] = (regression @ cells[rows, :, None])[:, :, 0]
        thin = observed.sum(axis=1) < self.n_factors
        if thin.any():
            factors[thin] = np.nan
            warn(
                "too_few_observations",
                f"The periods {listing(periods[thin])} have fewer than {self.n_factors} series "
                "observed, so their factors are left missing.",
            )
        return self._by_factor(factors @ self._turns()[0], periods)

    def plot_loadings(
        self,
        which: int | str | Sequence[int | str] | None = None,
        *,
        sort: bool = True,
        standardized: bool | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the loadings, a row for each series. Up to 60 series are named.

        Parameters
        ----------
        which, sort, ax
            As in `PanelIFEResults.plot_loadings`.
        standardized : bool, optional
            Draw `standardized_loadings`. By default, if the model has ``standardize=True``.

        Returns
        -------
        array of Axes
            Or `ax`, if it was given.
        """
        chosen = self.model.standardize if standardized is None else standardized
        if options.flag("standardized", chosen):
            loadings = self.standardized_loadings
            return self._plot_loadings(loadings, "Standardized loading", which, sort, ax)
        return super().plot_loadings(which, sort=sort, ax=ax)

    @property
    def notes(self) -> list[Note]:
        """The notes under the summary."""
        notes = [*self._fitted.data.notes, *self._fitted.notes]
        left = periods_to_spare(self._fit.panel, self.n_factors)
        if left < SHORT:
            text = (
                f"A series has only {left:.0f} periods left after its own parameters, so the "
                "intervals are too narrow, above all for the loadings and the common component."
            )
            notes.append(Note("few_clusters", text))
        return notes

    def summary(self, *, title: str | None = None) -> Summary:
        """The fit, and the variance that each factor explains.

        Parameters
        ----------
        title : str, optional

        Returns
        -------
        Summary
            It prints as text, and has ``as_html()``, ``as_latex()`` and ``as_csv()``.
        """
        left = [
            *self._method_lines(),
            self._factor_line(),
            Line("Demeaned", "yes" if self.model.demean else "no"),
            Line("Standardized", "yes" if self.model.standardize else "no"),
            Line("Rotation", self.rotation or ""),
            *self._threshold_lines(self._fit.recipe.method.efficient),
        ]
        right = [
            *self._size_lines("Series"),
            Line("Median R-squared", fixed(4)(self.rsquared.median())),
            Line("Converged", "yes" if self.converged else "NO"),
            self._minima_line(),
        ]
        shares = self.variance_explained
        frame = pd.DataFrame(
            {
                "eigenvalue": self.eigenvalues,
                "variance explained": shares,
                "cumulative": shares.cumsum(),
            }
        )
        frame = frame.drop(columns="eigenvalue") if self.rotation else frame
        table = Table.from_frame(frame, {"variance explained": percent, "cumulative": percent})
        tables = [table] if self.n_factors else []
        return Summary(
            title or "Factor Model Results", tables, self.notes, shown(left), shown(right)
        )

    def __repr__(self) -> str:
        status = "" if self.converged else ", NOT CONVERGED"
        return (
            f"<FactorModelResults: {self._fit.recipe.label}, r = {self.n_factors}, "
            f"N = {self.n_entities:,}, T = {self.n_periods:,}{status}. See summary().>"
        )
