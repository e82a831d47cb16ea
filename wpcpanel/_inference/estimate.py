"""All that inference reads of an estimator and of its estimate.

A new estimator subclasses both. It then has every covariance that needs nothing more.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wpcpanel._solvers.faults import Fault, NotPositiveDefinite
from wpcpanel._solvers.linalg import inner
from wpcpanel._solvers.records import Array, Panel

# What a covariance may need beyond this file, in the words of the error that refuses it.
ERROR_MODEL = "the estimated covariance of the errors"
LEVERAGE = "each entity's leverage in least squares"


class Estimator:
    """What an estimator says of itself.

    Attributes
    ----------
    label : str
        Its name in a summary or an error.
    offers : tuple of str
        Which of `ERROR_MODEL` and `LEVERAGE` its estimates supply.
    bootstrap : str
        Its default scheme of the bootstrap.
    fits_correlations : bool
        Whether its weight is fitted to the correlations between entities, over all the periods.
    """

    label = "This estimator"
    offers: tuple[str, ...] = ()
    bootstrap = "entity"
    seed = 0
    fits_correlations = False

    def fit(self, panel: Panel) -> Estimate:
        """Estimate."""
        raise NotImplementedError

    @staticmethod
    def explain(data: Any, panel: Panel, fault: Fault) -> str:
        """A fault of the estimator's own, in the names of the user's `data`; "" for any other."""
        return ""


class Estimate:
    """What an estimator gave on a panel.

    Attributes
    ----------
    recipe : Estimator
    panel, kept
        The part of the panel that was used, and the positions of its periods and entities.
    params : ndarray
        β.
    resid : ndarray
        Û, T x N, in the outcome's units, zero where missing.
    influence : ndarray
        d x T x N. To first order the error of β_k is Σ_it influence_kit · e_it, with e the errors
        as `whiten` leaves them. Only the estimator can know it.
    df_resid : int
    """

    recipe: Any
    panel: Panel
    kept: tuple[Array, Array]
    params: Array
    resid: Array
    influence: Array
    df_resid: int
    converged = True

    def whiten(self, cells: Array) -> Array:
        """T x N cells times the roots of their observation weights."""
        return self.panel.weighted(cells)

    def times_covariance(self, cells: Array) -> Array:
        """Cells times the covariance across entities that the estimator weighs them by."""
        return cells

    def contributions(self) -> Array:
        """Each cell's part in the error of β: `influence` times the residuals, d x T x N."""
        return self.influence * self.whiten(self.resid)

    @property
    def bread(self) -> Array:
        """The covariance of β if the errors were as the estimator weighs them, up to scale."""
        return inner(self.influence)

    def variance_shares(self) -> Array:
        """Each entity's part in the diagonal of `bread`, d x N."""
        return np.sum(self.influence**2, axis=1)

    def label_free_order(self, clusters: Array | None = None) -> Array:
        """The entities, or their `clusters`, by residual variance.

        Whatever is random is dealt in this order, and so ignores the labels.
        """
        return self.panel.order_by(np.sum(self.resid**2, axis=0), clusters)

    def predict(self, exog: Array, period: Array, entity: Array) -> Array:
        """The fit in these cells, given as positions, at these rows of regressors."""
        rest = np.where(
            self.panel.observed, self.panel.net_outcome(self.params) - self.resid, np.nan
        )
        return exog @ self.params + rest[period, entity]

    def refit(self, *, same_threshold: bool = False, search: bool = False) -> Refit:
        """The way to fit again, to panels that resemble this one."""
        return Refit(self.recipe)


@dataclass(frozen=True)
class Refit:
    """All that a worker needs in order to fit again."""

    recipe: Any

    def __call__(self, panel: Panel, entities: Array | None = None) -> Any:
        """The estimate on `panel`, or on these `entities` of it; None if there is none."""
        if entities is not None:
            panel = panel.take(np.arange(panel.shape[0]), entities)
        try:
            estimate = self._fit(panel, entities) if panel.shape[1] > 1 else None
        except (Fault, NotPositiveDefinite):
            return None
        return estimate if estimate and estimate.converged else None

    def _fit(self, panel: Panel, entities: Array | None) -> Estimate | None:
        return self.recipe.fit(panel)
