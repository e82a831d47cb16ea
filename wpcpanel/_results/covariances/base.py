"""What a type of covariance is, and what it gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from wpcpanel._errors import InferenceWarning, Note, listing, warn
from wpcpanel._estimators.estimate import Estimate, Recipe
from wpcpanel._fitting.fitting import Fitted
from wpcpanel._inference import leverage
from wpcpanel._solvers.records import Array

FEW_CLUSTERS, FEW_EFFECTIVE = 30, 5
# With fewer periods, lag windows and blocks recover too little of the correlation over time.
MANY_PERIODS = 100


@dataclass(frozen=True)
class Covariance:
    """A covariance of β.

    Attributes
    ----------
    name, label : str
        Its `cov_type`, and that with its options, as the summary shows it.
    debiased, df
        Whether tests use Student's t, and its degrees of freedom if they aren't the residuals'.
    thresholded, over_time, across_entities : bool
        Whether it rests on Σ̃, and the correlation in the errors that it allows for.
    draws : ndarray or None
        The bootstrap's draws of β.
    """

    matrix: Array
    name: str
    label: str
    debiased: bool
    thresholded: bool = False
    over_time: bool = False
    across_entities: bool = False
    df: int | None = None
    draws: Array | None = None
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True, kw_only=True)
class CovType:
    """A value of `cov_type`. A subclass has a field for each of its `keywords` in `cov_kwds`."""

    name: str = ""
    debiased: bool = True

    keywords: ClassVar[tuple[str, ...]] = ()

    @property
    def thresholded(self) -> bool:
        """Whether it needs Σ̃."""
        return False

    def checked(self, recipe: Recipe) -> CovType:
        """Itself, once its keywords are checked and found valid for this estimator."""
        return self

    def compute(self, fitted: Fitted) -> Covariance:
        """The covariance, with its warnings."""
        raise NotImplementedError

    def result(self, matrix: Array, detail: str = "", **traits: Any) -> Covariance:
        """The record of `matrix`, labelled with the type's name and this `detail`."""
        label = f"{self.name} ({detail})" if detail else self.name
        symmetric = (matrix + matrix.T) / 2
        return Covariance(symmetric, self.name, label, self.debiased, self.thresholded, **traits)

    def small_sample_factor(self, fit: Estimate) -> float:
        """What a sandwich is multiplied by: nobs / df_resid if `debiased`."""
        return fit.panel.nobs / fit.df_resid if self.debiased else 1.0


@dataclass(frozen=True)
class Sandwich(CovType):
    """A formula without options. One that needs Σ̃ allows for correlation across entities."""

    formula: Callable[[Estimate], Array]
    needs_error_cov: bool = False
    over_time: bool = False

    @property
    def thresholded(self) -> bool:
        return self.needs_error_cov

    def compute(self, fitted: Fitted) -> Covariance:
        matrix = self.formula(fitted.estimate) * self.small_sample_factor(fitted.estimate)
        return self.result(matrix, over_time=self.over_time, across_entities=self.needs_error_cov)


def by_period_warning(fit: Estimate, label: str) -> list[Note]:
    """Warn, under EWPC, of a covariance that sums the scores over each period."""
    if not fit.recipe.method.efficient:
        return []
    text = (
        f"Standard errors that sum over each period ({label}) are too small under EWPC, because "
        "its weight is estimated from the same periods. Use cov_type='jackknife'."
    )
    return [warn("by_period", text, InferenceWarning)]


def group_name(groups: Any) -> str:
    """What to call the user's groups."""
    return str(groups if np.isscalar(groups) else getattr(groups, "name", None) or "groups")


def entity_clusters(codes: Array, observed: Array) -> Array | None:
    """From T x N codes, each entity's cluster, counted from zero; None if one is in several."""
    highest = np.where(observed, codes, -1).max(axis=0)
    if np.any((codes != highest) & observed):
        return None
    return np.unique(highest, return_inverse=True)[1]


def few_effective_warning(fitted: Fitted, groups: Array | None = None) -> list[Note]:
    """Warn, for a covariance that sums by entity, of coefficients that rest on a few of them."""
    counts = leverage.effective_clusters(fitted.estimate, groups)
    if not (few := counts < FEW_EFFECTIVE).any():
        return []
    text = (
        f"The estimate of {listing(np.array(fitted.data.exog_names)[few])} rests on as few as "
        f"{counts.min():.1f} effective clusters, so standard errors that sum by entity can be far "
        "too small. Use results.placebo_test(), or PanelATT for a treatment."
    )
    return [warn("few_effective_clusters", text, InferenceWarning)]
