"""The checks of a fit's assumptions, as the user sees them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from wpcpanel._dynamics import on_dynamics
from wpcpanel._errors import Note
from wpcpanel._inference import dependence_test, tails
from wpcpanel._instruments import on_instruments
from wpcpanel._report.progress import Progress
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._report.table import Table, fixed, percent
from wpcpanel._results import on_delay
from wpcpanel._results.fitted import Covariance, Fitted, threads_for
from wpcpanel._results.on_clusters import FEW_EFFECTIVE
from wpcpanel._solvers.records import Array, Solution
from wpcpanel._wpc.defaults import CRITICAL
from wpcpanel._wpc.kernels import serial_test
from wpcpanel._wpc.kernels.recipe import WPCEstimate
from wpcpanel.panel.diagnostics import on_errors, on_factors, on_mean_slope
from wpcpanel.panel.diagnostics.cross_checks import CrossChecks
from wpcpanel.panel.diagnostics.kernels import delay, stability, unequal_slopes
from wpcpanel.panel.diagnostics.kernels.other_factors import neighbours

# A screen that needs correlations above this finds next to nothing.
_POWERLESS = 0.75


def _verdict(pvalue: float) -> str:
    return "can't tell" if np.isnan(pvalue) else f"{pvalue:.3f}"


class Diagnostics(Displayed):
    """Checks of the assumptions behind a fit's intervals. Each is computed when first asked for.

    The two tests and the factors' strength come from the PC fit with the same number of factors,
    so they are the same under any weight. With `ar_order`, they are those of the filtered data.
    """

    _formula: str | None = None

    def __init__(self, fitted: Fitted, cov: Covariance, formula: str | None) -> None:
        self._fitted = fitted
        self._cov = cov
        self._formula = formula

    @property
    def _fit(self) -> WPCEstimate:
        return self._fitted.estimate

    def _by_regressor(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, list(self._fitted.data.exog_names), float, name, copy=True)

    @cached_property
    def _serial(self) -> serial_test.SerialCorrelation:
        return serial_test.serial_correlation(self._fit)

    @cached_property
    def _cross(self) -> dependence_test.CrossDependence:
        fit = self._fit
        return dependence_test.cross_dependence(
            fit,
            fit.errors.residuals,
            fit.first.parts.loadings,
            seed=fit.recipe.solver.seed,
            dense_limit=fit.recipe.thresholding.dense_limit,
        )

    @cached_property
    def _larger(self) -> dict[int, Solution]:
        with Progress("Diagnostics", self._fitted.progress) as bar, threads_for(self._fit.panel):
            return stability.larger_fits(self._fit, bar.tick)

    @cached_property
    def _across_factors(self) -> pd.DataFrame:
        """The estimates with a few factors fewer and more."""
        with Progress("Diagnostics", self._fitted.progress) as bar, threads_for(self._fit.panel):
            found = neighbours(self._fit, bar.tick)
        columns = {f"r = {r}": params for r, params in found.items()}
        return pd.DataFrame(columns, list(self._fitted.data.exog_names))

    @cached_property
    def _cross_checks(self) -> CrossChecks:
        return CrossChecks(self._fitted, self._cov, self._formula)

    def _tested(self, found: Array, names: list[str]) -> pd.DataFrame:
        """A check's table, from its estimates, standard errors and effective clusters."""
        estimate, error, clusters = found
        error[~(clusters >= FEW_EFFECTIVE) | (error == 0)] = np.nan
        pvalue = tails.two_sided(estimate / error, self._fitted.n_clusters - 1)
        return pd.DataFrame({"estimate": estimate, "std_error": error, "pvalue": pvalue}, names)

    @cached_property
    def _delayed(self) -> pd.DataFrame:
        fitted = self._fitted
        lags = {} if fitted.data.noisy else on_delay.last_lags(fitted)
        columns = np.array([fitted.data.exog_names.index(name) for name, _ in lags.values()], int)
        with threads_for(self._fit.panel):
            found = delay.delayed_effects(self._fit, columns, fitted.clusters)
        return self._tested(found, list(lags))

    @cached_property
    def _unequal(self) -> pd.DataFrame:
        fitted = self._fitted
        found = np.zeros((3, 0))
        names = on_mean_slope.with_own_slopes(fitted)
        if names:
            columns = np.array([fitted.data.exog_names.index(name) for name in names])
            with threads_for(self._fit.panel):
                found = unequal_slopes.slope_by_share(self._fit, columns, fitted.clusters)
        return self._tested(found, names)

    @property
    def delayed_effects(self) -> pd.DataFrame:
        """The check that effects are instant, with a row for each regressor.

        The mean of its last three values is added to the fit, with the same r and weights.
        ``estimate`` is that coefficient, about the part of the effect that comes later, with its
        ``std_error`` and ``pvalue``. If the formula has lags of it, the next three are tested.
        Event bins and terms of over ten columns have no row, nor has any beside a lagged outcome
        or ``noisy()``.
        The p-value is NaN where fewer than five effective clusters identify the estimate.
        """
        return self._delayed.copy()

    @property
    def unequal_slopes(self) -> pd.DataFrame:
        """The check that each slope is the mean of the entities' slopes.

        Entities count more if their regressor varies more, or their errors less. ``estimate`` is
        how much larger the slope is in the entity that counts most than in the one that counts
        least, along a line through their ranks. It has its ``std_error`` and ``pvalue``. Dummies
        have no row, nor has any regressor beside instruments, weights or a lagged outcome.
        """
        return self._unequal.copy()

    @property
    def serial_correlation(self) -> pd.Series:
        """The test that the errors are independent over time.

        ``rho`` is the residuals' first autocorrelation, ``rho_null`` what removing the effects and
        the factors would alone produce, and ``z`` and ``pvalue`` test their difference.
        """
        test = self._serial
        values = {
            "rho": test.rho,
            "rho_null": test.null,
            "z": test.z,
            "pvalue": tails.two_sided(test.z),
        }
        return pd.Series(values, name="serial_correlation")

    @property
    def cross_dependence(self) -> pd.Series:
        """The test that the errors are uncorrelated across entities.

        ``cd_pesaran`` is Pesaran's CD, which is NaN beside time effects or factors.
        ``cd_weighted`` has a random sign on each entity (Juodis and Reese 2022), and is valid
        there. ``cd_screened``, whose ``pvalue`` this is, is the first of the two that exists, plus
        the ``large_pairs`` correlations that chance wouldn't explain. With time effects or factors
        the power comes from those, and ``detectable`` is the smallest that would be seen.
        """
        test = self._cross
        values = {
            "cd_weighted": test.weighted,
            "cd_screened": test.screened,
            "large_pairs": test.n_large,
            "pvalue": tails.two_sided(test.screened),
            "cd_pesaran": test.pesaran,
            "detectable": test.detectable,
        }
        return pd.Series(values, name="cross_dependence")

    @property
    def factor_strength(self) -> pd.DataFrame:
        """Each factor's ``eigenvalue``, its ``share`` of them all, and its ``ratio`` to the next.

        ``weak`` marks a ratio under 1.5 at the last factor, and at those just before it: such
        factors are weak or superfluous.
        """
        values = np.append(self._fit.first.parts.eigenvalues, 0)
        r = self._fit.r
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = values[:r] / values[1 : r + 1]
            shares = values[:r] / values.sum()
        weak = np.logical_and.accumulate(ratios[::-1] < 1.5)[::-1]
        columns = {"eigenvalue": values[:r], "share": shares, "ratio": ratios, "weak": weak}
        return pd.DataFrame(columns, [f"factor_{k + 1}" for k in range(r)])

    @property
    def added_factors(self) -> pd.DataFrame:
        """How far each coefficient moves, in standard errors, with up to three more factors.

        The columns are the numbers of factors. The weight stays that of the fit.
        """
        bse = self._by_regressor(np.sqrt(np.diag(self._cov.matrix)), "bse")
        own = self._fit.final.solution.params
        moves = {r: (larger.params - own) / bse for r, larger in self._larger.items()}
        return pd.DataFrame(moves, bse.index).rename_axis(columns="n_factors")

    @property
    def regressor_survival(self) -> pd.Series:
        """The share of each regressor's variation, net of the effects, that the factors leave."""
        return self._by_regressor(self._fit.final.survival, "survival")

    @property
    def warnings(self) -> list[Note]:
        """A line for each finding that undermines the reported intervals, with the remedy."""
        return self._findings(refit=True)

    def _on_persistence(self) -> list[Note]:
        if not self._fitted.data.lagged_outcome:
            return []
        return list(on_errors.on_persistence_beside_lag(self._fitted, self._serial.z))

    def _on_covariance(self) -> list[Note]:
        if not self._fitted.data.exog_names:
            return []
        found = on_errors.on_covariance(
            self._fitted, self._cov, self._serial.z, lambda: self.cross_dependence["pvalue"]
        )
        # The fit or the covariance may have said as much already.
        known = {note.code for note in (*self._fitted.notes, *self._cov.notes)}
        return [note for note in found if note.code not in known]

    def _on_slopes(self) -> list[Note]:
        """The cross-checks' note, or where they can't look for delay, that of its own check."""
        data = self._fitted.data
        notes = self._cross_checks.notes()
        if self._cross_checks.places and (data.noisy or not data.endogenous):
            return notes
        remedies = on_instruments.lag_remedies(data)
        late = on_delay.on_delayed_effects(self._fitted, self._formula, self._delayed, remedies)
        return list(late) or notes

    def _findings(self, refit: bool) -> list[Note]:
        """The same, but without `refit`, less the check that takes three more fits."""
        fitted = self._fitted
        fit = self._fit
        if not fitted.data.exog_names:
            return []
        notes = [*self._on_persistence(), *self._on_covariance()]
        serial = abs(self._serial.z) > CRITICAL
        # These checks, and their remedies, mix the periods.
        if fit.converged and not fitted.data.tie_across_periods:
            slopes = fitted.slopes
            # Beside a lagged outcome, more factors move the estimates by absorbing its persistence.
            # Where r is unsettled, the summary shows the estimates across r instead.
            if refit and not (fitted.data.lagged_outcome or fitted.selection_notes):
                notes += on_factors.on_moves(fitted, self.added_factors.loc[slopes], self._larger)
            if not fitted.selection_notes:
                notes += on_factors.on_survival(self.regressor_survival[slopes])
            biases = self._on_slopes()
            # Lags and noise are settled first, since their remedies change the slopes. Under
            # errors that persist and aren't filtered, this check has hardly any power.
            if not biases and (fit.recipe.filters or not serial):
                biases += on_mean_slope.on_unequal_slopes(fitted, self._unequal)
            notes[:0] = biases
        # A bias is graver than a narrow interval.
        return [*on_dynamics.on_lagged_outcome(fitted), *notes]

    def summary(self) -> Summary:
        """All the checks as a report."""
        serial = self.serial_correlation
        cross = self.cross_dependence
        show = fixed(3)
        left = [
            ("Autocorrelation", show(serial["rho"])),
            ("  if independent", show(serial["rho_null"])),
            ("  z", fixed(2)(serial["z"])),
            ("  p-value", _verdict(serial["pvalue"])),
        ]
        name = "Pesaran's CD"
        cd = cross["cd_pesaran"]
        if np.isnan(cd):
            name = "Weighted CD"
            cd = cross["cd_weighted"]
        visible = cross["detectable"] < 1
        over = f" over {cross['detectable']:.2f}" if visible else ""
        pairs = f"{cross['large_pairs']:,.0f}" if visible or cross["large_pairs"] else "can't tell"
        powerless = np.isnan(cross["cd_pesaran"]) and cross["detectable"] > _POWERLESS
        right = [
            (name, fixed(2)(cd)),
            (f"  pairs correlated{over}", pairs),
            ("  z with those pairs", fixed(2)(cross["cd_screened"])),
            ("  p-value", _verdict(cross["pvalue"]) + (" (no power)" if powerless else "")),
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
        if len(self._delayed):
            title = "Delayed effects: the coefficient of the mean of the last three values"
            tables.append(Table.from_frame(self._delayed, {"pvalue": _verdict}, title))
        if len(self._unequal):
            title = "Unequal slopes: in the entities that count most, less those that count least"
            tables.append(Table.from_frame(self._unequal, {"pvalue": _verdict}, title))
        notes = [*on_instruments.doubts(self._fitted), *self.warnings]
        return Summary("Diagnostics", tables, notes, left, right)
