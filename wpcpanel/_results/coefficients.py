"""The coefficients, their standard errors and their tests, under statsmodels' names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import Note
from wpcpanel._inference.tails import critical_value, two_sided
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._report.table import Table, beside, bound_labels, fixed, number
from wpcpanel._results import options, plug_in
from wpcpanel._results.facts import Facts
from wpcpanel._results.hypotheses import Coefficients
from wpcpanel._solvers.records import Array
from wpcpanel._store import Stored


class CoefficientResults(Stored):
    """The base of all results that have coefficients. `compare` reads nothing else."""

    # Whether the fit is another library's, and which coefficients are only part of its effects.
    _foreign = False
    _hidden = property(lambda self: ())

    @property
    def _coefficients(self) -> Coefficients:
        raise NotImplementedError

    def _facts(self, labels: Mapping[str, str]) -> Facts:
        """What describes the fit. `labels` renames the variables."""
        return Facts()

    def _notes(self, diagnostics: bool) -> list[Note]:
        """The notes under its table."""
        return []

    def _event_times(self) -> pd.Series | None:
        """If the coefficients are by event time, where each starts, by its label."""
        return None

    def _index(self) -> pd.Index:
        """The labels of `params` and the like."""
        return pd.Index(list(self._coefficients.names))

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._index(), name=name, dtype=float, copy=True)

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(self._coefficients.params, "params")

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._series(np.sqrt(np.diag(self._coefficients.cov)), "bse")

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over standard errors."""
        return (self.params / self.bse).rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values."""
        df = self.df_inference if self.use_t else None
        return self._series(two_sided(self.tvalues.to_numpy(), df), "pvalues")

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use Student's t, and not the normal distribution."""
        return self._coefficients.use_t

    @property
    def df_inference(self) -> int:
        """Degrees of freedom of the t distribution: the residuals', or the clusters less one."""
        return self._coefficients.df

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        return pd.DataFrame(self._coefficients.cov, self._index(), self._index(), copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals.

        Parameters
        ----------
        alpha : float
            One minus the level.

        Returns
        -------
        DataFrame
            The lower bounds in column 0, and the upper bounds in column 1.
        """
        df = self.df_inference if self.use_t else None
        margin = self.bse * critical_value(options.level(alpha), df)
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def _estimates(self, alpha: float) -> pd.DataFrame:
        bounds = self.conf_int(alpha)
        columns = {
            "estimate": self.params,
            "std_error": self.bse,
            "lower": bounds[0],
            "upper": bounds[1],
        }
        return pd.DataFrame(columns).assign(converged=self._coefficients.converged)

    def _coefficient_table(self, alpha: float) -> Table:
        bounds = self.conf_int(alpha)
        letter = "t" if self.use_t else "z"
        rows = []
        columns = self.params, self.bse, self.tvalues, self.pvalues, bounds[0], bounds[1]
        for name, (coef, error, t, p, *ends) in zip(
            self._coefficients.names, np.transpose(columns), strict=True
        ):
            show = beside(error)
            rows.append([name, show(coef), number(error), *map(fixed(3), (t, p)), *map(show, ends)])
        levels = bound_labels(alpha)
        return Table(["", "coef", "std err", letter, f"P>|{letter}|", *levels], rows)

    def t_test(self, r_matrix: Any, use_t: bool | None = None) -> Any:
        """Test each linear restriction on its own.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Such as ``"x1 = x2"``, a matrix R, or (R, q) for Rβ = q. Spaces and the kind of quote
            in a name don't matter. A term's name alone sets all its coefficients to zero.
        use_t : bool, optional
            Student's t or the normal. By default, as in the summary.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._coefficients.t_test(r_matrix, use_t)

    def f_test(self, r_matrix: Any) -> Any:
        """Test linear restrictions jointly, against the F distribution: see `wald_test`.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._coefficients.wald_test(r_matrix, True)

    def wald_test(self, r_matrix: Any, use_f: bool | None = None, scalar: bool = True) -> Any:
        """Test linear restrictions jointly.

        If the covariance rests on G clusters, the Wald statistic W of m restrictions gives
        F = W (G - m) / (m (G - 1)), with m and G - m degrees of freedom. Clusters of unequal
        information count as fewer. The χ² form has no such allowance, and needs many clusters.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in `t_test`.
        use_f : bool, optional
            The F or the χ² distribution. By default F if `use_t`.
        scalar : bool
            Accepted as in statsmodels. The statistic is always a scalar.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Raises
        ------
        IdentificationError
            If the clusters, or the covariance's rank, are too few for the restrictions.
        """
        return self._coefficients.wald_test(r_matrix, use_f)

    def wald_test_terms(self, *, scalar: bool = True) -> Any:
        """For each term of the formula, test that all its coefficients are zero.

        Parameters
        ----------
        scalar : bool
            Accepted as in statsmodels. The statistics are always scalars.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has a row for each term, which is NaN if the term can't be tested.
        """
        return self._coefficients.wald_test_terms()

    # The plug-in format of maketables.

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        columns = {"b": self.params, "se": self.bse, "t": self.tvalues, "p": self.pvalues}
        table = pd.DataFrame(columns)
        for level, alpha in ((95, 0.05), (90, 0.1)):
            table[[f"ci{level}l", f"ci{level}u"]] = self.conf_int(alpha)
        return table

    @property
    def __maketables_depvar__(self) -> str:
        return self._coefficients.outcome

    @property
    def __maketables_fixef_string__(self) -> str | None:
        facts = self._facts({})
        effects = list(facts.fixed_effects)
        trend = facts.rows().get("Entity trends")
        if trend:
            effects.append(f"{effects[0]} {trend} trends")
        return "+".join(effects) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self._facts({}).rows().get("Covariance"), "clustervar": None}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        keys = ["N", "r2"]
        if getattr(self, "n_factors", 0):
            keys.insert(0, "Factors")
        if not self._coefficients.converged:
            keys.append("Converged")
        return keys

    def __maketables_stat__(self, key: str) -> Any:
        if key == "Converged":
            return "yes" if self._coefficients.converged else "NO"
        return getattr(self, plug_in.ATTRIBUTES[key], None) if key in plug_in.ATTRIBUTES else None


plug_in.register(CoefficientResults)


class DerivedResults(CoefficientResults, Displayed):
    """Effects that are computed from a fit's coefficients, and print as a table like theirs."""

    _effects: Coefficients
    notes: list[Note]

    @property
    def _coefficients(self) -> Coefficients:
        return self._effects

    def _notes(self, diagnostics: bool) -> list[Note]:
        return self.notes

    def _report(self, table: Table) -> Summary:
        """The `table` of estimates, with its title and its notes."""
        raise NotImplementedError

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates with their intervals, as a table like the coefficients'.

        Parameters
        ----------
        alpha : float
            One minus the intervals' level.
        """
        return self._report(self._coefficient_table(alpha))
