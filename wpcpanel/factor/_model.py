"""The factor model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from wpcpanel import _data
from wpcpanel._results import options
from wpcpanel._solvers.records import Panel, SolverOptions
from wpcpanel._thresholding.pairs import Residuals
from wpcpanel._thresholding.threshold import DENSE_LIMIT
from wpcpanel._wpc import fitting
from wpcpanel._wpc.kernels.wpc import WPC
from wpcpanel._wpc.model import ModelWithFactors
from wpcpanel._wpc.weighting import chosen_method
from wpcpanel.factor._results import FactorModelResults


class FactorModel(ModelWithFactors):
    """The approximate factor model ``y_it = μ_i + λ_i'f_t + u_it``, by weighted components.

    Parameters
    ----------
    data : DataFrame or array
        T x N: a row for each period and a column for each series. NaN marks a missing value.
    demean : bool
        Estimate each series' mean, μ_i.
    standardize : bool
        Divide each series by its standard deviation before fitting. Results still come back in
        the data's own units.
    max_cells : int, optional
        Lifts the limits on the size and the emptiness of the T x N grid.
    """

    def __init__(
        self,
        data: Any,
        *,
        demean: bool = True,
        standardize: bool = False,
        max_cells: int | None = None,
    ) -> None:
        self._configure(_data.from_wide(data, max_cells=max_cells), demean, standardize)

    @classmethod
    def from_long(
        cls,
        data: Any,
        *,
        value: Any,
        entity: Any = None,
        time: Any = None,
        demean: bool = True,
        standardize: bool = False,
        max_cells: int | None = None,
    ) -> FactorModel:
        """Build the model from a table with a row for each series and period.

        Parameters
        ----------
        data : DataFrame
        value : str
            The column of values.
        entity, time : str, optional
            The columns that name the series and the period. By default, the index's two levels.
        demean, standardize, max_cells
            As in `FactorModel`.
        """
        model = cls.__new__(cls)
        checked = _data.from_long(data, value=value, entity=entity, time=time, max_cells=max_cells)
        model._configure(checked, demean, standardize)
        return model

    def _configure(self, data: _data.PanelData, demean: Any, standardize: Any) -> None:
        self._data = data
        self._demean = options.flag("demean", demean)
        self._standardize = options.flag("standardize", standardize)
        self._scale = np.ones(len(data.entities))
        if self.standardize:
            cells = data.values[0]
            centred = cells - np.average(cells, axis=0, weights=data.weights)
            observed = 1.0 if data.weights is None else data.weights
            spread = np.sqrt(Residuals(centred * observed, data.weights).variances())
            # A series with one observation has no spread, and is dropped before it is fitted.
            self._scale = np.where(spread > 0, spread, 1.0)

    @property
    def demean(self) -> bool:
        """Whether each series has a mean of its own."""
        return self._demean

    @property
    def standardize(self) -> bool:
        """Whether the series are scaled before fitting."""
        return self._standardize

    @property
    def _panel(self) -> Panel:
        data = self._data
        values = data.values / self._scale if self.standardize else data.values
        return Panel(values, data.weights, data.positions, int(self.demean))

    def fit(
        self,
        n_factors: int | str = "icp2",
        *,
        max_factors: int | None = None,
        method: str | None = None,
        weight_matrix: Any = None,
        threshold: float | str = "cv",
        threshold_rule: str = "soft",
        min_eigenvalue: float | str = "auto",
        maxlags: int | None = None,
        cov_type: str = "sparse",
        missing_penalty: float | str = "auto",
        maxiter: int | None = None,
        dense_limit: int = DENSE_LIMIT,
        progress: bool | None = None,
    ) -> FactorModelResults:
        """Estimate the factors and the loadings.

        Parameters
        ----------
        n_factors, max_factors, method, threshold, threshold_rule, min_eigenvalue
            As in `PanelIFE.fit`. The default method is "ewpc", or "pc" if a series has fewer than
            five periods left after its mean and the factors.
        weight_matrix : DataFrame or array, optional
            Your own positive definite W, for the data in their own units, in place of a method.
        maxlags : int, optional
            Lags in the loadings' Newey-West standard errors. By default ⌊4 (T/100)^(2/9)⌋.
        cov_type : {"sparse", "diagonal"}
            Whether the factors' standard errors use Σ̃ or only its diagonal, which needs no N x N
            matrix.
        missing_penalty, maxiter, dense_limit, progress
            As in `PanelIFE.fit`.
        """
        data = self._data
        panel = self._panel
        recipe = WPC(
            fitting.factor_count(panel, n_factors, max_factors),
            chosen_method(method, weight_matrix, data, self._scale),
            options.thresholding(threshold, threshold_rule, min_eigenvalue, dense_limit),
            SolverOptions(
                maxiter=fitting.step_limit(maxiter),
                missing_penalty=fitting.missing_penalty(missing_penalty),
            ),
        )
        cov_type = options.choice("cov_type", cov_type, ("sparse", "diagonal"))
        lags = options.window(maxlags, data.positions)
        given = fitting.Given(
            method=method is not None or weight_matrix is not None, maxiter=maxiter is not None
        )
        if not given.method:
            recipe = replace(recipe, method=fitting.default_method(panel, recipe))
        fitted = fitting.fit(data, panel, recipe, progress, given=given)
        return FactorModelResults(self, fitted, lags, cov_type)

    def __repr__(self) -> str:
        _, t, n = self._data.values.shape
        return (
            f"<FactorModel: {n:,} series, {t:,} periods; "
            f"demean={self.demean}, standardize={self.standardize}>"
        )
