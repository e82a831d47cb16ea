"""What the residuals of the PC fit say about the errors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._solvers.faults import ZeroResiduals
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.records import Array, Panel, Tick, no_tick
from wpcpanel._thresholding import threshold
from wpcpanel._thresholding.pairs import Residuals
from wpcpanel._thresholding.threshold import SparseCovariance, Thresholding

# A variance is zero below the first share of the median one, or the second of the outcome's own.
_BESIDE_OTHERS = 1e-8
_BESIDE_OUTCOME = 1e-26


@dataclass
class Errors:
    """The residuals, each entity's variance, and Σ̃, which is estimated when first asked for.

    `exact` lists the entities whose residuals are zero, or nearly. `residual_share` is the
    residuals' mean square over the variances: one, unless those allow for the degrees of freedom.
    """

    residuals: Residuals
    variances: Array
    exact: Array
    thresholding: Thresholding
    estimated: SparseCovariance | None = None
    residual_share: float = 1.0

    @classmethod
    def of(
        cls,
        panel: Panel,
        resid: Array,
        thresholding: Thresholding,
        over_time: TimeWeight | None = None,
    ) -> Errors:
        """From T x N residuals, times the roots of their observation weights, and filtered."""
        observed = None if panel.nobs == resid.size else panel.observed.astype(float)
        cells = panel.weighted(resid)
        residuals = Residuals(over_time.whiten(cells, panel) if over_time else cells, observed)
        variances = residuals.variances()
        outcome = Residuals(panel.weighted(panel.values[0]), observed)
        zero = np.maximum(
            _BESIDE_OTHERS * np.median(variances), _BESIDE_OUTCOME * outcome.variances()
        )
        return cls(residuals, variances, np.flatnonzero(variances <= zero), thresholding)

    def with_unbiased(self, variances: Array, panel: Panel, r: int) -> Errors:
        """The same correlations, with variances that allow for the degrees of freedom."""
        # With a degree of freedom or two, a residual is near zero by chance.
        exact = self.exact[panel.periods_left(r)[self.exact] > 2]
        share = panel.share_of_periods_left(r)
        return replace(self, variances=variances, exact=exact, residual_share=share)

    def positive_variances(self) -> Array:
        """The diagonal of Σ̃, checked to be safe to divide by."""
        if len(self.exact):
            raise ZeroResiduals(self.exact)
        return self.variances

    def covariance(self, tick: Tick = no_tick) -> SparseCovariance:
        """Σ̃."""
        if self.estimated is None:
            self.positive_variances()
            found = threshold.estimate(self.residuals, self.thresholding, tick)
            self.estimated = replace(found, variances=self.variances)
        return self.estimated
