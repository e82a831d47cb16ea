"""The checks of a fit's assumptions, as the user sees them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from wpcpanel._errors import Note
from wpcpanel._estimators.estimate import Estimate
from wpcpanel._fitting.fitting import Fitted, threads_for
from wpcpanel._inference import residual_tests, stability
from wpcpanel._report.progress import Progress
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._report.table import Table, fixed, percent
from wpcpanel._results.covariances import Covariance
from wpcpanel._solvers.records import Array
from wpcpanel.panel import _advice, _corrections


def _pvalue(z: float) -> float:
    from scipy.special import ndtr

    return float(2 * ndtr(-abs(z)))


class Diagnostics(Displayed):
    """Checks of the assumptions behind a fit's intervals. Each is computed when first asked for.

    The two tests use the residuals of the PC fit with the same number of factors.
    """

    def __init__(self, fitted: Fitted, cov: Covariance) -> None:
        self._fitted, self._cov = fitted, cov

    @property
    def _fit(self) -> Estimate:
        return self._fitted.estimate

    def _by_regressor(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, list(self._fitted.data.exog_names), float, name, copy=True)

    @cached_property
    def _serial(self) -> residual_tests.SerialCorrelation:
        return residual_tests.serial_correlation(self._fit)

    @cached_property
    def _cross(self) -> residual_tests.CrossDependence:
        fit, n = self._fit, self._fit.panel.shape[1]
        screen = n <= fit.recipe.thresholding.dense_limit
        return residual_tests.cross_dependence(
            fit.errors.residuals,
            fit.panel.share_of_periods_left(fit.r),
            fit.recipe.solver.seed,
            screen,
        )

    @cached_property
    def _changes(self) -> dict[int, Array]:
        with Progress("Diagnostics") as bar, threads_for(self._fit.panel):
            return stability.added_factors(self._fit, bar.tick)

    @property
    def serial_correlation(self) -> pd.Series:
        """The test that the errors are independent over time.

        ``rho`` is the residuals' first autocorrelation, ``rho_null`` what removing the effects and
        the factors would alone produce, and ``z`` and ``pvalue`` test their difference.
        """
        test = self._serial
        values = {"rho": test.rho, "rho_null": test.null, "z": test.z, "pvalue": _pvalue(test.z)}
        return pd.Series(values, name="serial_correlation")

    @property
    def cross_dependence(self) -> pd.Series:
        """The test that the errors are uncorrelated across entities (Juodis and Reese 2022).

        ``cd_weighted`` is the CD statistic with random signs. ``cd_screened`` adds the
        ``large_pairs`` correlations that chance wouldn't explain, which gives the test its power.
        ``pvalue`` is that of ``cd_screened``, or of ``cd_weighted`` past `dense_limit`.
        """
        test = self._cross
        values = {
            "cd_weighted": test.weighted,
            "cd_screened": test.screened,
            "large_pairs": test.n_large,
            "pvalue": _pvalue(test.weighted if np.isnan(test.screened) else test.screened),
        }
        return pd.Series(values, name="cross_dependence")

    @property
    def factor_strength(self) -> pd.DataFrame:
        """Each factor's ``eigenvalue``, its ``share`` of them all, and its ``ratio`` to the next.

        ``weak`` marks a ratio under 1.5 at the last factor, and at those just before it: such
        factors are weak or superfluous.
        """
        values, r = np.append(self._fit.final.parts.eigenvalues, 0), self._fit.r
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios, shares = values[:r] / values[1 : r + 1], values[:r] / values.sum()
        weak = np.logical_and.accumulate(ratios[::-1] < 1.5)[::-1]
        columns = {"eigenvalue": values[:r], "share": shares, "ratio": ratios, "weak": weak}
        return pd.DataFrame(columns, [f"factor_{k + 1}" for k in range(r)])

    @property
    def added_factors(self) -> pd.DataFrame:
        """How far each coefficient moves, in standard errors, with up to three more factors.

        The columns are the numbers of factors. The weight stays that of the fit.
        """
        bse = self._by_regressor(np.sqrt(np.diag(self._cov.matrix)), "bse")
        moves = {r: change / bse for r, change in self._changes.items()}
        return pd.DataFrame(moves, bse.index).rename_axis(columns="n_factors")

    @property
    def regressor_survival(self) -> pd.Series:
        """The share of each regressor's variation, net of the effects, that the factors leave."""
        return self._by_regressor(self._fit.final.survival, "survival")

    @property
    def warnings(self) -> list[Note]:
        """A line for each finding that undermines the reported intervals, with the remedy."""
        fitted, cov, z = self._fitted, self._cov, self._serial.z
        if not fitted.data.exog_names:
            return []
        # A dense weight has dealt with the correlation across entities already.
        matters = not self._fit.recipe.method.dense and (
            abs(z) > _advice.CRITICAL or not cov.across_entities
        )
        across = matters and self.cross_dependence["pvalue"] < 0.01
        # One remedy at a time: the first often settles the second.
        notes = list(_advice.on_dependence(fitted, cov, z, across))
        notes = notes or list(_advice.on_short_panel(fitted, cov))
        if self._fit.converged:
            notes += _advice.on_factors(self.added_factors, self.regressor_survival)
        return [*notes, *_corrections.on_lagged_outcome(fitted)]

    def summary(self) -> Summary:
        """All the checks as a report.

        Returns
        -------
        Summary
        """
        serial, cross, show = self.serial_correlation, self.cross_dependence, fixed(3)
        left = [
            ("Autocorrelation", show(serial["rho"])),
            ("  if independent", show(serial["rho_null"])),
            ("  z", fixed(2)(serial["z"])),
            ("  p-value", show(serial["pvalue"])),
        ]
        right = [
            ("Weighted CD", fixed(2)(cross["cd_weighted"])),
            ("  strongly correlated pairs", f"{cross['large_pairs']:,.0f}"),
            ("  with those pairs", fixed(2)(cross["cd_screened"])),
            ("  p-value", show(cross["pvalue"])),
        ]
        tables = []
        if self._fit.r:
            formats = {
                "share": percent,
                "ratio": fixed(2),
                "weak": lambda weak: "yes" if weak else "",
            }
            title = "Factors (weak: weak or superfluous, by the ratio to the next eigenvalue)"
            tables.append(Table.from_frame(self.factor_strength, formats, title))
        if len(self.regressor_survival):
            frame = self.added_factors.rename(columns=lambda r: f"r = {r}")
            formats = {"survives": percent, **dict.fromkeys(frame.columns, fixed(2))}
            frame.insert(0, "survives", self.regressor_survival)
            title = "Regressors: variation left, and moves in standard errors with more factors"
            tables.append(Table.from_frame(frame, formats, title))
        notes = self.warnings or [Note("no_finding", "No check undermines the reported intervals.")]
        return Summary("Diagnostics", tables, notes, left, right)
