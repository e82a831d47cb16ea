"""Anderson and Rubin's test and confidence set, as the user sees them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import IdentificationError, Note, listing, warn
from wpcpanel._fitting import options
from wpcpanel._fitting.advice.on_clusters import few_effective_warning
from wpcpanel._fitting.fitted import Fitted, threads_for
from wpcpanel._inference.instrument_tests import f_pvalue
from wpcpanel._inference.inversion import Inversion
from wpcpanel._inference.panel_robust import panel_robust
from wpcpanel._report.progress import Progress
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._report.table import Table, fixed, number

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
    """The result of `PanelIFEResults.anderson_rubin`. Each part is computed when first asked for.

    The test of a value b is the "panel-robust" F test of the instruments, in the regression of
    y - xb on them and on the exogenous regressors. That regression has the fit's r, method and
    `ar_order`, and its own factors and weights. A confidence set takes about thirty such fits.

    Attributes
    ----------
    alpha : float
        One minus the set's level.
    """

    def __init__(self, fitted: Fitted, alpha: float) -> None:
        self._fitted, self.alpha = fitted, alpha
        self._notes = few_effective_warning(fitted)
        self._cache: dict[Any, Any] = {}

    @property
    def _names(self) -> tuple[str, ...]:
        return self._fitted.data.endogenous

    @property
    def _df(self) -> int:
        return len(self._fitted.data.instrument_names)

    @property
    def _inversion(self) -> Inversion:
        return Inversion(self._fitted.estimate, self._fitted.clusters)

    def _F(self, *values: float) -> float:
        if values not in self._cache:
            with threads_for(self._fitted.estimate.panel):
                self._cache[values] = self._inversion.statistic(np.array(values))
        return self._cache[values]

    def _checked_F(self, *values: float) -> float:
        if np.isnan(F := self._F(*values)):
            raise IdentificationError(
                f"The test of {listing(values)} can't be made: its regression on the instruments "
                "fails, or too few clusters identify them. Use fewer factors or instruments."
            )
        return F

    @property
    def statistic(self) -> float:
        """F, for the hypothesis that the endogenous regressors have no effect."""
        return self._checked_F(*[0.0] * len(self._names))

    @property
    def pvalue(self) -> float:
        """The p-value of that hypothesis."""
        return f_pvalue(self.statistic, self._df, self._fitted.n_clusters)

    def pvalue_at(self, value: Any) -> float:
        """The p-value of the hypothesis that the endogenous regressors have these coefficients.

        Parameters
        ----------
        value : float, list, dict or Series
            A number for each endogenous regressor, in order or by name.

        Returns
        -------
        float
        """
        if isinstance(value, pd.Series | Mapping):
            value = [value.get(name, np.nan) for name in self._names]
        values = np.asarray(pd.to_numeric(np.ravel(value), errors="coerce"), dtype=float)
        if values.shape != (len(self._names),) or not np.isfinite(values).all():
            raise ValueError(f"value needs a finite number for each of {listing(self._names, 10)}.")
        return f_pvalue(self._checked_F(*values.tolist()), self._df, self._fitted.n_clusters)

    def _parts(self, alpha: float) -> tuple[list[tuple[float, float]], list[Note]]:
        """The set's intervals, and any warning."""
        from scipy.special import fdtri

        if len(self._names) > 1:
            raise ValueError(
                f"A confidence set needs one endogenous regressor, not {listing(self._names)}. "
                "Test values of them all together with pvalue_at()."
            )
        if (key := ("set", alpha)) in self._cache:
            return self._cache[key]
        fitted, fit, notes = self._fitted, self._fitted.estimate, []
        tried: list[float] = []

        def statistic(value: float) -> float:
            bar.tick("testing values")
            tried.append(self._F(value))
            return tried[-1]

        critical = fdtri(self._df, fitted.n_clusters - 1, 1 - alpha)
        with fitted.named_faults(), Progress("Anderson-Rubin", fitted.progress) as bar:
            variance = np.diag(panel_robust(fit, fitted.clusters))[fit.panel.endogenous[0]]
            parts = self._inversion.accepted(statistic, critical, np.sqrt(variance))
        if failed := int(np.isnan(tried).sum()):
            text = (
                f"The test can't be made at {failed} of the {len(tried)} values that were tried. "
                "The set includes them, and may be too wide. Use fewer factors or instruments."
            )
            notes.append(warn("untested_values", text))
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
        """The test of no effect and, for one endogenous regressor, the set.

        Returns
        -------
        Summary
        """
        text = "The test and the set hold however weak the instruments are, if they are valid."
        tables, notes = [], [*self._notes, Note("key", text)]
        if len(self._names) == 1:
            parts, warned = self._parts(self.alpha)
            rows = [[self._names[0], *map(number, part)] for part in parts]
            title = f"{100 * (1 - self.alpha):g}% confidence set"
            tables = [Table(["", "from", "to"], rows, title)] * bool(parts)
            shape = _SHAPES[self.shape]
            if len(parts) > 1 and np.isinf(parts).any():
                shape += f" {_SHAPES['unbounded']}"
            notes += [Note("key", shape), *warned]
        else:
            text = (
                f"The test is of {listing(self._names)} together. pvalue_at() tests other values."
            )
            notes.append(Note("key", text))
        F = self._F(*[0.0] * len(self._names))
        df = self._df, self._fitted.n_clusters - 1
        left = [("F, of no effect", fixed(3)(F)), ("Degrees of freedom", "{}, {}".format(*df))]
        right = [("p-value", fixed(3)(f_pvalue(F, self._df, self._fitted.n_clusters)))]
        return Summary("Anderson-Rubin Test", tables, notes, left, right)
