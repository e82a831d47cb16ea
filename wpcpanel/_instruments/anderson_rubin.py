"""Anderson and Rubin's test and confidence set, as the user sees them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import IdentificationError, Note, collect_warnings, listing, warn
from wpcpanel._inference.f_tests import FTest
from wpcpanel._instruments import on_instruments
from wpcpanel._instruments.kernels.inversion import Inversion
from wpcpanel._instruments.results import require
from wpcpanel._report.progress import Progress
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._report.table import Table, fixed, number
from wpcpanel._results import options
from wpcpanel._results.fitted import Fitted, read_clusters, threads_for
from wpcpanel._results.hotelling import check_clusters
from wpcpanel._wpc.kernels.panel_robust import panel_robust

_WHY_NOT = (
    "the regression on the instruments fails, or too few clusters identify them. Use fewer "
    "instruments or factors."
)
_SHAPES = {
    "interval": "The set is an interval.",
    "whole line": "The set is the whole line: the instruments say nothing about the coefficient.",
    "unbounded": "The set is unbounded: the instruments are too weak to rule out huge effects.",
    "several parts": "The set is in several parts: the values between them are rejected.",
    "empty": (
        "The set is empty: every value is rejected. The instruments disagree, so one is invalid, "
        "or the effect differs between entities."
    ),
}


class AndersonRubin(Displayed):
    """The result of a fit's or a model's ``anderson_rubin``. Each part is computed when asked for.

    The test of a value b is the "panel-robust" F test of the instruments, in the regression of
    y - xb on them and on the exogenous regressors. That regression has the fit's r, method and
    `ar_order`, and its own factors and weights. A confidence set takes about thirty such fits.
    F follows Hotelling's law, as in `PanelIFEResults.wald_test`.

    Attributes
    ----------
    alpha : float
        One minus the set's level.
    """

    def __init__(self, fitted: Fitted, alpha: float) -> None:
        self._fitted = fitted
        self.alpha = alpha
        check_clusters(len(fitted.data.instrument_names), fitted.n_clusters, "instruments")
        self._notes = on_instruments.few_effective_warning(fitted)
        self._cache: dict[Any, Any] = {}

    @property
    def _names(self) -> tuple[str, ...]:
        return self._fitted.data.endogenous

    @property
    def _inversion(self) -> Inversion:
        return Inversion(self._fitted.estimate, self._fitted.clusters)

    def _test(self, *values: float) -> FTest:
        if values not in self._cache:
            with threads_for(self._fitted.estimate.panel):
                self._cache[values] = self._inversion.test(np.array(values))
        return self._cache[values]

    def _checked(self, *values: float) -> FTest:
        test = self._test(*values)
        if np.isnan(test.statistic):
            raise IdentificationError(f"The test of {listing(values)} can't be made: {_WHY_NOT}")
        return test

    @property
    def statistic(self) -> float:
        """F, for the hypothesis that the endogenous regressors have no effect."""
        return self._checked(*[0.0] * len(self._names)).statistic

    @property
    def pvalue(self) -> float:
        """The p-value of that hypothesis."""
        return self.pvalue_at([0] * len(self._names))

    def pvalue_at(self, value: Any) -> float:
        """The p-value of the hypothesis that the endogenous regressors have these coefficients.

        Parameters
        ----------
        value : float, list, dict or Series
            A number for each endogenous regressor, in order or by name.
        """
        if isinstance(value, pd.Series | Mapping):
            value = [value.get(name, np.nan) for name in self._names]
        values = np.asarray(pd.to_numeric(np.ravel(value), errors="coerce"), dtype=float)
        if values.shape != (len(self._names),) or not np.isfinite(values).all():
            raise ValueError(f"value needs a finite number for each of {listing(self._names, 10)}.")
        return self._checked(*values.tolist()).pvalue

    def _parts(self, alpha: float) -> tuple[list[tuple[float, float]], list[Note]]:
        """The set's intervals, and any warning."""
        if len(self._names) > 1:
            raise ValueError(
                f"A confidence set needs one endogenous regressor, not {listing(self._names)}. "
                "Test values of them all together with pvalue_at()."
            )
        key = ("set", alpha)
        if key in self._cache:
            return self._cache[key]
        fitted = self._fitted
        fit = self._fitted.estimate
        notes = []
        tried: list[float] = []

        def test_of(value: float) -> FTest:
            bar.tick("testing values")
            test = self._test(value)
            tried.append(test.statistic)
            return test

        with fitted.named_faults(), Progress("Anderson-Rubin", fitted.progress) as bar:
            variance = np.diag(panel_robust(fit, fitted.clusters))[fit.panel.endogenous[0]]
            parts = self._inversion.accepted(test_of, alpha, np.sqrt(variance))
        failed = int(np.isnan(tried).sum())
        if failed == len(tried):
            raise IdentificationError(f"No value can be tested: {_WHY_NOT}")
        if failed:
            text = (
                f"The set may be too wide, since it includes {failed} of the {len(tried)} values "
                f"tried, at which the test can't be made: {_WHY_NOT}"
            )
            notes.append(warn("weak_identification", text))
        self._cache[key] = parts, notes
        return parts, notes

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """The values of the one endogenous regressor's coefficient that the test doesn't reject.

        Parameters
        ----------
        alpha : float, optional
            One minus the level. By default, as given to `anderson_rubin`.

        Returns
        -------
        DataFrame
            A row for each part of the set, with its ends in the columns 0 and 1. An end may be
            infinite, and an empty set has no row.
        """
        parts = self._parts(self.alpha if alpha is None else options.level(alpha))[0]
        return pd.DataFrame(parts, [self._names[0]] * len(parts), [0, 1], dtype=float)

    @property
    def shape(self) -> str:
        """The set's: "interval", "unbounded", "whole line", "several parts" or "empty"."""
        parts = self._parts(self.alpha)[0]
        if len(parts) != 1:
            return "several parts" if parts else "empty"
        return ("interval", "unbounded", "whole line")[np.isinf(parts[0]).sum()]

    def summary(self) -> Summary:
        """The test of no effect and, for one endogenous regressor, the set."""
        key = ["The test and the set hold however weak the instruments are, if they are valid."]
        tables = []
        warned = list[Note]()
        if len(self._names) == 1:
            parts, warned = self._parts(self.alpha)
            if parts:
                rows = [[self._names[0], *map(number, part)] for part in parts]
                title = f"{100 * (1 - self.alpha):g}% confidence set"
                tables.append(Table(["", "from", "to"], rows, title))
            key.append(_SHAPES[self.shape])
            if len(parts) > 1 and np.isinf(parts).any():
                key.append(_SHAPES["unbounded"])
        else:
            key.append(
                f"The test is of {listing(self._names)} together. pvalue_at() tests other values."
            )
        notes = [*self._notes, *warned, Note("key", " ".join(key))]
        fitted = self._fitted
        test = self._test(*[0.0] * len(self._names))
        left = [
            ("F, of no effect", fixed(3)(test.statistic)),
            ("Degrees of freedom", f"{test.df_num}, {test.df_denom}"),
            ("p-value", fixed(3)(test.pvalue)),
        ]
        right = [
            ("Method", fitted.estimate.recipe.method.label),
            ("Factors (r)", str(fitted.estimate.r)),
            ("Clusters", f"{fitted.n_clusters:,} ({fitted.cluster_name})"),
        ]
        return Summary("Anderson-Rubin Test", tables, notes, left, right)


def of_model(
    model: Any, n_factors: Any, alpha: float, fit_options: dict[str, Any]
) -> AndersonRubin:
    """The test under the r and the method that the fit settles on, with or without a root."""
    alpha = options.level(alpha)
    cluster = fit_options.get("cluster")
    if fit_options.get("cov_kwds"):
        raise ValueError(
            "anderson_rubin() has a covariance of its own, and takes no cov_kwds. Give any groups "
            "of entities as cluster=."
        )
    with collect_warnings() as caught:
        try:
            fit = model.fit(n_factors, **fit_options)
        except on_instruments.NoRoot as error:
            fitted = Fitted(model._data, error.miss).clustered(read_clusters(model._data, cluster))
        else:
            require(fit._data, "anderson_rubin()")
            fitted = fit._fitted
        test = AndersonRubin(fitted, alpha)
    # Each warning comes once. The test needs neither strong instruments nor a single root.
    for warning in {str(one): one for one in caught}.values():
        if warning.code not in on_instruments.DOUBTS:
            warn(warning.code, str(warning))
    return test
