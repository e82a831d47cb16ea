"""Tests of linear hypotheses, in statsmodels' form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import listing
from wpcpanel._solvers.records import Array


class Hypotheses:
    """Tests about `params`, whose covariance is `cov`."""

    def __init__(
        self, names: Sequence[str], params: Array, cov: Array, df: int, use_t: bool
    ) -> None:
        from statsmodels.base.model import LikelihoodModelResults

        self.names, self.cov = list(names), cov
        model = SimpleNamespace(data=SimpleNamespace(cov_names=self.names, param_names=self.names))
        self.results = LikelihoodModelResults(model, params, normalized_cov_params=cov, scale=1.0)
        self.results.df_resid, self.results.use_t = df, use_t

    def _constraint(self, r_matrix: Any) -> tuple[Array, Array]:
        import patsy

        try:
            constraint = patsy.DesignInfo(self.names).linear_constraint(r_matrix)
        except patsy.PatsyError as error:
            raise ValueError(
                f"The hypothesis {r_matrix!r} can't be read: {error.message}. "
                f"The coefficients are {listing(self.names, 20)}."
            ) from None
        return constraint.coefs, constraint.constants

    def t_test(self, r_matrix: Any, use_t: bool | None) -> Any:
        """Each restriction on its own."""
        return self.results.t_test(self._constraint(r_matrix), use_t=use_t)

    def wald_test(self, r_matrix: Any, use_f: bool | None) -> Any:
        """The restrictions together."""
        rows, values = self._constraint(r_matrix)
        # statsmodels' pseudo-inverse would drop a restriction whose units are merely small.
        scale = np.sqrt(np.einsum("ij,jk,ik->i", rows, self.cov, rows))[:, None]
        scale[scale == 0] = 1
        return self.results.wald_test((rows / scale, values / scale), use_f=use_f, scalar=True)

    def terms(self, terms: Mapping[str, Sequence[int]]) -> Any:
        """For each term, the test that all its coefficients are zero."""
        from statsmodels.stats.contrast import WaldTestResults

        use_f, identity, rows = self.results.use_t, np.eye(len(self.names)), {}
        for name, columns in terms.items():
            test = self.wald_test(identity[list(columns)], use_f)
            rows[name] = [float(test.statistic), float(test.pvalue), len(columns)]
        table = pd.DataFrame.from_dict(
            rows, orient="index", columns=["statistic", "pvalue", "df_constraint"]
        )
        if use_f:
            table["df_denom"] = self.results.df_resid
        return WaldTestResults(None, "F" if use_f else "chi2", None, table=table)
