"""What the residuals of the PC fit say about the errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.faults import ZeroResiduals
from wpcpanel._solvers.records import Array, Panel, Tick, no_tick
from wpcpanel._thresholding import threshold
from wpcpanel._thresholding.pairs import Residuals
from wpcpanel._thresholding.threshold import SparseCovariance, Thresholding

# A variance is zero below the first share of the median one, or the second of the outcome's own.
_BESIDE_OTHERS, _BESIDE_OUTCOME = 1e-8, 1e-26


@dataclass
class Errors:
    """The residuals, each entity's variance, and Σ̃, which is estimated when first asked for.

    `exact` lists the entities whose residuals are zero, or nearly.
    """

    residuals: Residuals
    variances: Array
    exact: Array
    thresholding: Thresholding
    estimated: SparseCovariance | None = None

    @classmethod
    def of(cls, panel: Panel, resid: Array, thresholding: Thresholding) -> Errors:
        """From T x N residuals, which are multiplied by the roots of their observation weights."""
        observed = None if panel.nobs == resid.size else panel.observed.astype(float)
        residuals = Residuals(panel.weighted(resid), observed)
        variances, outcome = (
            residuals.variances(),
            Residuals(panel.weighted(panel.values[0]), observed),
        )
        zero = np.maximum(
            _BESIDE_OTHERS * np.median(variances), _BESIDE_OUTCOME * outcome.variances()
        )
        return cls(residuals, variances, np.flatnonzero(variances <= zero), thresholding)

    def positive_variances(self) -> Array:
        """The diagonal of Σ̃, checked to be safe to divide by."""
        if len(self.exact):
            raise ZeroResiduals(self.exact)
        return self.variances

    def covariance(self, tick: Tick = no_tick) -> SparseCovariance:
        """Σ̃."""
        if self.estimated is None:
            self.positive_variances()
            self.estimated = threshold.estimate(self.residuals, self.thresholding, tick)
        return self.estimated
