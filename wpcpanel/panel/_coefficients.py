"""The coefficients, their standard errors and their tests, under statsmodels' names."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data import PanelData
from wpcpanel._estimators.wpc import Estimate
from wpcpanel._fitting import options
from wpcpanel._solvers.records import Array
from wpcpanel.panel._cov_types import Covariance, Request
from wpcpanel.panel._hypotheses import Hypotheses


class Coefficients:
    """The part of `PanelIFEResults` that is about β."""

    _cov: Covariance
    _request: Request
    _data: PanelData

    @property
    def _fit(self) -> Estimate:
        raise NotImplementedError

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, list(self._data.exog_names), name=name, dtype=float, copy=True)

    @property
    def params(self) -> pd.Series:
        """The estimates of β."""
        return self._series(self._fit.final.params, "params")

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._series(np.sqrt(np.diag(self._cov.matrix)), "bse")

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over standard errors."""
        return (self.params / self.bse).rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values."""
        from scipy.special import ndtr, stdtr

        low = -np.abs(self.tvalues.to_numpy())
        tail = stdtr(self.df_inference, low) if self.use_t else ndtr(low)
        return self._series(2 * tail, "pvalues")

    @property
    def cov_type(self) -> str:
        """The type of covariance."""
        return self._request.name

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use Student's t, as they do when `debiased`."""
        return self._request.debiased

    @property
    def df_resid(self) -> int:
        """(N - r - b)(T - r - a) - d, less the missing cells.

        a counts each entity's effect and trend terms, and b is 1 with time effects.
        """
        return self._fit.df_resid

    @property
    def df_model(self) -> int:
        """The number of regressors, not counting an intercept."""
        return sum(name != "Intercept" for name in self._data.exog_names)

    @property
    def df_inference(self) -> int:
        """Degrees of freedom of the t distribution: `df_resid`, or the clusters less one."""
        return min(self._cov.df or self.df_resid, self.df_resid)

    @property
    def bootstrap_draws(self) -> pd.DataFrame | None:
        """β in each bootstrap draw, NaN where the draw failed; None for other covariances."""
        if self._cov.draws is None:
            return None
        frame = pd.DataFrame(self._cov.draws, columns=list(self._data.exog_names), copy=True)
        return frame.rename_axis("draw")

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates.

        Returns
        -------
        DataFrame
        """
        names = list(self._data.exog_names)
        return pd.DataFrame(self._cov.matrix, names, names, copy=True)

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
        from scipy.special import ndtri, stdtrit

        upper = 1 - options.level(alpha) / 2
        margin = self.bse * (stdtrit(self.df_inference, upper) if self.use_t else ndtri(upper))
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def _estimates(self, alpha: float) -> pd.DataFrame:
        bounds = self.conf_int(alpha)
        columns = {
            "estimate": self.params,
            "std_error": self.bse,
            "lower": bounds[0],
            "upper": bounds[1],
        }
        return pd.DataFrame(columns).assign(converged=self._fit.converged)

    def _hypotheses(self) -> Hypotheses:
        params, names = self._fit.final.params, self._data.exog_names
        return Hypotheses(names, params, self._cov.matrix, self.df_inference, self.use_t)

    def t_test(self, r_matrix: Any, use_t: bool | None = None) -> Any:
        """Test each linear restriction on its own.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Such as ``"x1 = x2"``, a matrix R, or (R, q) for Rβ = q.
        use_t : bool, optional
            Student's t or the normal. By default, as in the summary.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._hypotheses().t_test(r_matrix, use_t)

    def f_test(self, r_matrix: Any) -> Any:
        """Test linear restrictions jointly, against the F distribution.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._hypotheses().wald_test(r_matrix, True)

    def wald_test(self, r_matrix: Any, use_f: bool | None = None, scalar: bool = True) -> Any:
        """Test linear restrictions jointly.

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
        """
        return self._hypotheses().wald_test(r_matrix, use_f)

    def wald_test_terms(self, *, scalar: bool = True) -> Any:
        """For each term of the formula, test that all its coefficients are zero.

        Parameters
        ----------
        scalar : bool
            Accepted as in statsmodels. The statistics are always scalars.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has a row for each term.
        """
        singles = {name: (k,) for k, name in enumerate(self._data.exog_names)}
        return self._hypotheses().terms(self._data.terms or singles)
