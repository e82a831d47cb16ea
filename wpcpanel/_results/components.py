"""What the results of both models offer: the fit, and its labelled factors and loadings."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._estimators.wpc import Estimate
from wpcpanel._fitting.fitting import Fitted
from wpcpanel._fitting.messages import named_faults
from wpcpanel._inference import components
from wpcpanel._report.summary import Fact
from wpcpanel._report.table import percent
from wpcpanel._results import component_plots as plots
from wpcpanel._results.selection import LABELS, FactorSelection
from wpcpanel._results.thresholded import Thresholded
from wpcpanel._solvers.records import Array, Parts
from wpcpanel._thresholding.threshold import SparseCovariance, check_size

# The version of what pickling stores. Raise it, and migrate in `__setstate__`, when that changes.
FORMAT = 1


class ComponentResults:
    """The base of both results classes. Every frame that it hands out is the caller's own copy."""

    def __init__(self, fitted: Fitted, maxlags: int, scale: Array | None = None) -> None:
        self._fitted, self._maxlags = fitted, maxlags
        # Each entity's unit, if the kernels saw standardised data.
        self._scale = np.ones(len(fitted.entities)) if scale is None else scale
        self._cache: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_cache": {}, "format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError("These results were saved by a later wpcpanel. Upgrade to open them.")
        vars(self).update({key: value for key, value in state.items() if key != "format"})

    @property
    def _fit(self) -> Estimate:
        return self._fitted.estimate

    @property
    def _parts(self) -> Parts:
        return self._fit.final.parts

    def _named_faults(self) -> AbstractContextManager[None]:
        return named_faults(self._fit.panel, self._fitted.entities)

    def _covariance(self) -> SparseCovariance:
        with self._named_faults():
            return self._fit.errors.covariance()

    def _thresholded(self) -> Thresholded:
        if "thresholded" not in self._cache:
            errors, labels = self._fit.errors, self._fitted.entities
            view = Thresholded(errors.sample, labels, self._covariance(), errors.options)
            self._cache["thresholded"] = view
        return self._cache["thresholded"]

    def _grid(self, cells: Array) -> pd.DataFrame:
        return pd.DataFrame(
            cells, self._fitted.periods.copy(), self._fitted.entities.copy(), copy=False
        )

    def _square(self, matrix: Array, power: int) -> pd.DataFrame:
        matrix *= self._scale**power
        matrix *= self._scale[:, None] ** power
        entities = self._fitted.entities
        return pd.DataFrame(matrix, entities.copy(), entities.copy(), copy=False)

    def _by_factor(self, values: Array, labels: pd.Index) -> pd.DataFrame:
        names = [f"factor_{k + 1}" for k in range(self.n_factors)]
        return pd.DataFrame(values, labels.copy(), names, copy=True)

    def _factor_variances(self, diagonal: bool) -> Array:
        if "factor variances" not in self._cache:
            with self._named_faults():
                self._cache["factor variances"] = components.factor_variances(self._fit, diagonal)
        return self._cache["factor variances"]

    def _factors_se(self, diagonal: bool) -> pd.DataFrame:
        variances = np.einsum("tkk->tk", self._factor_variances(diagonal))
        errors = np.broadcast_to(np.sqrt(np.maximum(variances, 0)), self._parts.factors.shape)
        return self._by_factor(errors, self._fitted.periods)

    def _common_se(self, diagonal: bool, with_mean: bool) -> pd.DataFrame:
        of_factors = self._factor_variances(diagonal)
        of_loadings = components.loading_variances(self._fit, self._maxlags)
        variances = components.common_variances(self._fit, of_factors, of_loadings, with_mean)
        return self._grid(np.sqrt(variances) * self._scale)

    @property
    def method(self) -> str:
        """``"ewpc"``, ``"hwpc"``, ``"pc"``, or ``"user"`` for a `weight_matrix`."""
        return self._fit.recipe.method

    @property
    def n_factors(self) -> int:
        """The number of factors, r."""
        return self._fit.recipe.r

    @property
    def selection(self) -> FactorSelection | None:
        """The criteria that r was chosen from; None if r was given."""
        return self._fitted.selection

    @property
    def nobs(self) -> int:
        """The number of observations used."""
        return self._fit.panel.nobs

    @property
    def n_entities(self) -> int:
        """The number of entities or series used, N."""
        return len(self._fitted.entities)

    @property
    def n_periods(self) -> int:
        """The number of periods used, T."""
        return len(self._fitted.periods)

    @property
    def objective(self) -> float:
        """The weighted sum of squares that was minimised."""
        return self._fit.final.solution.objective

    @property
    def converged(self) -> bool:
        """Whether the fit, and the PC fit behind its weight, reached a finite minimum."""
        return self._fit.converged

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
        """Standard errors of the factors, T x r."""
        raise NotImplementedError

    @property
    def loadings(self) -> pd.DataFrame:
        """Λ, N x r, in the outcome's units, with Λ'WΛ diagonal and falling."""
        return self._by_factor(self._parts.loadings * self._scale[:, None], self._fitted.entities)

    @property
    def error_cov(self) -> pd.DataFrame:
        """Σ̃, the thresholded covariance of the PC residuals, N x N."""
        return self._square(self._covariance().matrix(), 1)

    @property
    def weight_matrix(self) -> pd.DataFrame:
        """W, N x N."""
        with self._named_faults():
            check_size(self.n_entities, self._fit.recipe.thresholding)
        return self._square(self._fit.weight.matrix(), -1)

    @property
    def cv_path(self) -> pd.DataFrame | None:
        """The cross-validation behind `error_cov`, as in `ThresholdedCovariance.cv_path`."""
        return self._thresholded().cv_path()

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
        return plots.factors(self, which, alpha, ax)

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
        return plots.loadings(self, which, sort, ax)

    def plot_error_correlation(
        self, *, reorder: bool = True, max_entities: int = 300, ax: Any = None
    ) -> Any:
        """Draw the correlations of the PC residuals, before and after thresholding.

        Parameters
        ----------
        reorder : bool
            Order the entities by hierarchical clustering, so that blocks show.
        max_entities : int
            Of more entities than this, only those with the largest correlations are drawn.
        ax : array of two Axes, optional

        Returns
        -------
        array of Axes
        """
        return self._thresholded().plot_correlation(reorder, max_entities, ax)

    def plot_cv_path(self, *, ax: Any = None) -> Any:
        """Draw the cross-validation loss against the threshold's constant C.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        return self._thresholded().plot_cv_path(ax)

    def _method_label(self) -> str:
        return "WPC, given W" if self.method == "user" else self.method.upper()

    def _size_facts(self, entities: str) -> list[Fact]:
        cells = self.n_entities * self.n_periods
        gaps = "balanced" if cells == self.nobs else f"{percent(1 - self.nobs / cells)} missing"
        return [
            ("No. Observations", f"{self.nobs:,}"),
            (f"{entities} (N)", f"{self.n_entities:,}"),
            ("Periods (T)", f"{self.n_periods:,}"),
            ("Panel", gaps),
        ]

    def _factor_fact(self) -> Fact:
        criterion = self._fitted.criterion
        return "Factors (r)", f"{self.n_factors} ({LABELS[criterion] if criterion else 'given'})"

    def _threshold_facts(self) -> list[Fact]:
        covariance, options = self._covariance(), self._fit.recipe.thresholding
        how = "CV" if options.constant is None else "given"
        return [
            ("Threshold (C)", f"{covariance.constant:g} ({options.rule}, {how})"),
            ("Correlations kept", percent(covariance.share_kept)),
        ]

    def _selection_notes(self) -> list[str]:
        if self.selection is None or self._fitted.criterion is None:
            return []
        others = self.selection.selected
        del others[self._fitted.criterion]
        return [
            f"{LABELS[self._fitted.criterion]} chose r = {self.n_factors} from 0 to "
            f"{self.selection.max_factors}. The other criteria choose: "
            f"{', '.join(f'{LABELS[name]} {k}' for name, k in others.items())}."
        ]
