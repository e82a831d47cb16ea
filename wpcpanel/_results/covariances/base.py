"""What a type of covariance is, and what it gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from wpcpanel._errors import Note
from wpcpanel._inference import sandwiches
from wpcpanel._inference.estimate import Estimate, Estimator
from wpcpanel._results import on_clusters
from wpcpanel._results.fitted import Covariance, Fitted
from wpcpanel._solvers.records import Array

# With fewer periods, lag windows and blocks recover too little of the correlation over time.
MANY_PERIODS = 100
# A variance under this share of what independent cells would give is rounding.
_NO_VARIANCE = 1e-8


@dataclass(frozen=True, kw_only=True)
class CovType:
    """A value of `cov_type`. A subclass has a field for each of its `keywords` in `cov_kwds`."""

    name: str = ""
    debiased: bool = True

    keywords: ClassVar[tuple[str, ...]] = ()

    @property
    def needs(self) -> str | None:
        """What it needs beyond an `Estimate`, which the estimator must offer."""
        return None

    @property
    def by_entity(self) -> bool:
        """Whether it sums or resamples by entity, and so can do that by cluster."""
        return False

    @property
    def thresholded(self) -> bool:
        """Whether it needs Σ̃."""
        return False

    def checked(self, recipe: Estimator) -> CovType:
        """Itself, once its keywords are checked and found valid for this estimator."""
        return self

    def compute(self, fitted: Fitted) -> Covariance:
        """The covariance, with its warnings."""
        raise NotImplementedError

    def result(self, matrix: Array, *details: str, **traits: Any) -> Covariance:
        """The record of `matrix`, labelled with the type's name and these `details`."""
        label = f"{self.name} ({', '.join(details)})" if any(details) else self.name
        symmetric = (matrix + matrix.T) / 2
        return Covariance(symmetric, self.name, label, self.debiased, self.thresholded, **traits)

    def small_sample_factor(self, fit: Estimate) -> float:
        """What a sandwich is multiplied by: nobs / df_resid if `debiased`."""
        return fit.panel.nobs / fit.df_resid if self.debiased else 1.0


@dataclass(frozen=True)
class Reserved(CovType):
    """A name that is refused, unless an estimator that offers what it `needs` puts a type there."""

    needs: str = ""


class Robust(CovType):
    """White's covariance."""

    def compute(self, fitted: Fitted) -> Covariance:
        fit = fitted.estimate
        matrix = without_zeros(fitted, sandwiches.robust(fit) * self.small_sample_factor(fit))
        return self.result(matrix, notes=tuple(few_sums(fitted, [], matrix)))


def without_zeros(fitted: Fitted, matrix: Array) -> Array:
    """The covariance, with NaN where the scores cancel within each sum and so show no variance."""
    fit = fitted.estimate
    usual = np.sum(fit.influence**2, axis=1) @ np.mean(fit.whiten(fit.resid) ** 2, axis=0)
    zero = np.diag(matrix) < _NO_VARIANCE * usual
    return np.where(zero | zero[:, None], np.nan, matrix)


def few_sums(
    fitted: Fitted, findings: list[str], matrix: Array, own_groups: bool = False
) -> list[Note]:
    """A covariance's one warning of few sums, with the remedy that holds there."""
    remedy = on_clusters.remedy_for_few(fitted, own_groups)
    return on_clusters.few_clusters_warning(fitted, findings, remedy, matrix)


def group_name(groups: Any) -> str:
    """What to call the user's groups."""
    return str(groups if np.isscalar(groups) else getattr(groups, "name", None) or "groups")


def entity_clusters(codes: Array, observed: Array) -> Array | None:
    """From T x N codes, each entity's cluster, counted from zero; None if one is in several."""
    highest = np.where(observed, codes, -1).max(axis=0)
    if np.any((codes != highest) & observed):
        return None
    return np.unique(highest, return_inverse=True)[1]
