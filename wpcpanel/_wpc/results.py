"""What the results of a model with factors offer: the fit, its factors and its loadings."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import listing
from wpcpanel._inference.tails import critical_value
from wpcpanel._report.plots import canvas
from wpcpanel._report.table import percent
from wpcpanel._results import options
from wpcpanel._results.facts import Line
from wpcpanel._results.fit_results import FitResults
from wpcpanel._solvers.records import Array, Parts
from wpcpanel._thresholding.threshold import SparseCovariance, check_size
from wpcpanel._wpc.factor_selection import FactorSelection
from wpcpanel._wpc.kernels import factor_errors
from wpcpanel._wpc.kernels.criteria import CRITERIA
from wpcpanel._wpc.kernels.recipe import WPCEstimate
from wpcpanel._wpc.plots import factors as plots
from wpcpanel._wpc.thresholded import Thresholded, ThresholdedResults


def _chosen_factors(frame: pd.DataFrame, which: Any) -> pd.DataFrame:
    """The columns that a plot is asked for."""
    canvas.require()
    names = list(frame.columns)
    if not names:
        raise ValueError("This fit has no factors to plot: r = 0.")
    if which is None:
        return frame
    asked = [which] if pd.api.types.is_scalar(which) else list(which)
    chosen = [f"factor_{k}" if isinstance(k, Integral) else k for k in asked]
    if not chosen or not set(chosen) <= set(names):
        raise ValueError(
            f"which={which!r} must name factors, by a number from 1 to {len(names)} or as "
            f"{listing(names, 3)}."
        )
    return frame[list(dict.fromkeys(chosen))]


class ComponentResults(FitResults, ThresholdedResults):
    """A fit's factors and loadings. Every frame that it hands out is the caller's own copy."""

    _fit: WPCEstimate
    cov_type: Any
    # The lags of the loadings' Newey-West standard errors.
    _maxlags: int
    # Each entity's unit: ones, unless the kernels saw standardised data.
    _scale: Array

    @property
    def _parts(self) -> Parts:
        return self._fit.final.parts

    def _covariance(self) -> SparseCovariance:
        with self._fitted.named_faults():
            return self._fit.errors.covariance()

    @cached_property
    def _thresholded(self) -> Thresholded:
        errors = self._fit.errors
        labels = self._fitted.entities
        return Thresholded(errors.residuals, labels, self._covariance(), errors.thresholding)

    def _grid(self, cells: Array) -> pd.DataFrame:
        return pd.DataFrame(cells, self._fitted.periods, self._fitted.entities, copy=False)

    def _check_size(self) -> None:
        """Refuse to build an N x N matrix past the limit."""
        with self._fitted.named_faults():
            check_size(self.n_entities, self._fit.recipe.thresholding)

    def _square(self, matrix: Array, power: int) -> pd.DataFrame:
        matrix *= self._scale**power
        matrix *= self._scale[:, None] ** power
        return pd.DataFrame(matrix, self._fitted.entities, self._fitted.entities, copy=False)

    def _by_factor(self, values: Array, labels: pd.Index) -> pd.DataFrame:
        names = [f"factor_{k + 1}" for k in range(self.n_factors)]
        return pd.DataFrame(values, labels, names, copy=True)

    @cached_property
    def _factor_variances(self) -> Array:
        with self._fitted.named_faults():
            return factor_errors.factor_variances(self._fit, self.cov_type == "diagonal")

    def _common_se(self, with_mean: bool) -> pd.DataFrame:
        of_factors = self._factor_variances
        of_loadings = factor_errors.loading_variances(self._fit, self._maxlags)
        variances = factor_errors.common_variances(self._fit, of_factors, of_loadings, with_mean)
        return self._grid(np.sqrt(variances) * self._scale)

    @property
    def method(self) -> str:
        """``"ewpc"``, ``"hwpc"``, ``"pc"``, or ``"user"`` for a `weight_matrix`."""
        return self._fit.recipe.method.name

    @property
    def n_factors(self) -> int:
        """The number of factors, r."""
        return self._fit.r

    @property
    def selection(self) -> FactorSelection | None:
        """The criteria that r was chosen from; None if r was given."""
        path = self._fit.path
        return None if path is None else FactorSelection(path, self._fitted.selection_notes)

    @property
    def objective(self) -> float:
        """The weighted sum of squares that was minimised, with any `missing_penalty`."""
        return self._fit.final.solution.objective

    @property
    def missing_penalty(self) -> float:
        """The ε of the penalty on the common component in the missing cells; 0 if there is none."""
        return self._fit.final.solution.missing_penalty

    @property
    def n_iter(self) -> int:
        """Newton steps taken from the winning start."""
        return self._fit.final.solution.n_iter

    @property
    def factors(self) -> pd.DataFrame:
        """F, T x r, with F'F/T = I. Each factor's sign makes its largest loading positive."""
        return self._by_factor(self._parts.factors, self._fitted.periods)

    @property
    def factors_se(self) -> pd.DataFrame:
        """Standard errors of the factors, T x r, on the same terms as `common_se`."""
        variances = np.einsum("tkk->tk", self._factor_variances)
        errors = np.broadcast_to(np.sqrt(np.maximum(variances, 0)), self._parts.factors.shape)
        return self._by_factor(errors, self._fitted.periods)

    @property
    def loadings(self) -> pd.DataFrame:
        """Λ, N x r, in the outcome's units, with Λ'WΛ diagonal and falling."""
        return self._by_factor(self._parts.loadings * self._scale[:, None], self._fitted.entities)

    @property
    def error_cov(self) -> pd.DataFrame:
        """Σ̃, the thresholded covariance of the PC residuals, N x N."""
        self._check_size()
        return self._square(self._covariance().matrix(), 1)

    @property
    def weight_matrix(self) -> pd.DataFrame:
        """W, N x N."""
        self._check_size()
        return self._square(self._fit.weight.matrix(), -1)

    def plot_factors(
        self,
        which: int | str | Sequence[int | str] | None = None,
        *,
        alpha: float | None = 0.05,
        ax: Any = None,
    ) -> Any:
        """Draw the factors over time, with pointwise bands from `factors_se`.

        Parameters
        ----------
        which : int, str or list, optional
            The factors to draw, by name or counting from 1. By default, all.
        alpha : float or None
            One minus the bands' level. None leaves them out, and then Σ̃ isn't needed.
        ax : Axes or array of Axes, optional
            One for each factor, or a single Axes for them all.

        Returns
        -------
        array of Axes
            Or `ax`, if it was given.
        """
        values = _chosen_factors(self.factors, which)
        margins = None
        if alpha is not None:
            margins = critical_value(options.level(alpha)) * self.factors_se
        return plots.factors(values, margins, self._fit.panel.positions, self.converged, ax)

    def plot_loadings(
        self,
        which: int | str | Sequence[int | str] | None = None,
        *,
        sort: bool = True,
        ax: Any = None,
    ) -> Any:
        """Draw the loadings, a row for each entity. Up to 60 entities are named.

        Parameters
        ----------
        which, ax
            As in `plot_factors`.
        sort : bool
            Order the entities by their loading on the first factor drawn.

        Returns
        -------
        array of Axes
            Or `ax`, if it was given.
        """
        return self._plot_loadings(self.loadings, "Loading", which, sort, ax)

    def _plot_loadings(
        self, frame: pd.DataFrame, label: str, which: Any, sort: Any, ax: Any
    ) -> Any:
        values = _chosen_factors(frame, which)
        if options.flag("sort", sort):
            values = values.sort_values(values.columns[0], ascending=False, kind="stable")
        return plots.loadings(values, label, self.converged, ax)

    def plot_cv_path(self, *, ax: Any = None) -> Any:
        """Draw the cross-validation loss against the threshold's constant C.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        return self._plot_cv_path(ax)

    def _method_lines(self) -> list[Line]:
        reason = self._fitted.method_reason
        return [Line("Method", self._fit.recipe.label), Line("  because", reason or "")]

    def _minima_line(self) -> Line:
        count = len(self._fit.final.solution.minima)
        return Line("Local minima", f"lowest of {count}" if count > 1 else "")

    def _size_lines(self, entities: str) -> list[Line]:
        penalty = f"{self.missing_penalty:g}" if self.missing_penalty else ""
        return [*super()._size_lines(entities), Line("Missing Penalty", penalty)]

    def _factor_line(self) -> Line:
        criterion = self._fit.recipe.criterion
        path = self._fit.path
        if not (criterion and path):
            return Line("Factors (r)", f"{self.n_factors} (given)", cell=str(self.n_factors))
        how = CRITERIA[criterion.name]
        if criterion.stepwise:
            how = f"stepwise {how}"
        spare = self.n_factors - path.chosen[criterion.name]
        if spare > 0:
            how += f" + {spare} spare"
        return Line("Factors (r)", f"{self.n_factors} ({how})")

    def _threshold_lines(self, used: bool) -> list[Line]:
        if not used:
            return [Line("Threshold (C)", "")]
        covariance = self._covariance()
        thresholding = self._fit.recipe.thresholding
        constant = f"{covariance.constant:g}"
        how = "CV" if thresholding.constant is None else "given"
        return [
            Line("Threshold (C)", f"{constant} ({thresholding.rule}, {how})", cell=constant),
            Line("Correlations kept", percent(covariance.share_kept)),
            Line("Ridge", f"{covariance.ridge:.3g} (CV)" if covariance.ridge else ""),
        ]
