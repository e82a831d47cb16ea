"""Named coefficients with their covariance, and tests of linear hypotheses about them."""

from __future__ import annotations

from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data import Categorical
from wpcpanel._errors import listing
from wpcpanel._solvers.records import Array


@dataclass(frozen=True)
class Coefficients:
    """All that tables, plots and tests need of a fit.

    Attributes
    ----------
    use_t, df
        Whether tests use Student's t and F, and their degrees of freedom.
    terms, categoricals
        Each term's positions in `names`, and the levels of the categorical ones.
    """

    names: tuple[str, ...]
    params: Array
    cov: Array
    use_t: bool
    df: int
    outcome: str
    converged: bool = True
    terms: dict[str, tuple[int, ...]] = field(default_factory=dict)
    categoricals: tuple[Categorical, ...] = ()

    def _statsmodels(self) -> Any:
        from statsmodels.base.model import LikelihoodModelResults

        names = SimpleNamespace(cov_names=list(self.names), param_names=list(self.names))
        results = LikelihoodModelResults(SimpleNamespace(data=names), self.params, self.cov, 1.0)
        results.df_resid, results.use_t = self.df, self.use_t
        return results

    def _constraint(self, r_matrix: Any) -> tuple[Array, Array]:
        import patsy

        try:
            constraint = patsy.DesignInfo(list(self.names)).linear_constraint(r_matrix)
        except patsy.PatsyError as error:
            raise ValueError(
                f"The hypothesis {r_matrix!r} can't be read: {error.message}. "
                f"The coefficients are {listing(self.names, 20)}."
            ) from None
        return constraint.coefs, constraint.constants

    def t_test(self, r_matrix: Any, use_t: bool | None) -> Any:
        """Each restriction on its own."""
        return self._statsmodels().t_test(self._constraint(r_matrix), use_t=use_t)

    def wald_test(self, r_matrix: Any, use_f: bool | None) -> Any:
        """The restrictions together."""
        rows, values = self._constraint(r_matrix)
        # statsmodels' pseudo-inverse would drop a restriction whose units are merely small.
        scale = np.sqrt(np.einsum("ij,jk,ik->i", rows, self.cov, rows))[:, None]
        scale[scale == 0] = 1
        return self._statsmodels().wald_test(
            (rows / scale, values / scale), use_f=use_f, scalar=True
        )

    def wald_test_terms(self) -> Any:
        """For each term, the test that all its coefficients are zero."""
        from statsmodels.stats.contrast import WaldTestResults

        use_f, identity, rows = self.use_t, np.eye(len(self.names)), {}
        singles = {name: (k,) for k, name in enumerate(self.names)}
        for name, columns in (self.terms or singles).items():
            test = self.wald_test(identity[list(columns)], use_f)
            rows[name] = [float(test.statistic), float(test.pvalue), len(columns)]
        table = pd.DataFrame.from_dict(
            rows, orient="index", columns=["statistic", "pvalue", "df_constraint"]
        )
        if use_f:
            table["df_denom"] = self.df
        return WaldTestResults(None, "F" if use_f else "chi2", None, table=table)
