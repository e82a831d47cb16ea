"""What the residuals of the PC fit say about the errors."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from wpcpanel._solvers.faults import ZeroResiduals
from wpcpanel._solvers.records import Array, Panel, Tick, no_tick
from wpcpanel._thresholding import threshold
from wpcpanel._thresholding.pairs import Sample
from wpcpanel._thresholding.threshold import SparseCovariance, Thresholding


class Errors:
    """The residuals, times the roots of their observation weights, and Σ̃ once it is asked for."""

    def __init__(self, panel: Panel, resid: Array, options: Thresholding) -> None:
        observed = None if panel.nobs == resid.size else panel.observed.astype(float)
        self.sample, self.options = Sample(panel.weighted(resid), observed), options
        self._panel = panel
        self.estimated: SparseCovariance | None = None

    @cached_property
    def variances(self) -> Array:
        """The diagonal of Σ̃."""
        return self.sample.variances()

    def positive_variances(self) -> Array:
        """The diagonal of Σ̃, checked to be safe to divide by."""
        outcome = Sample(self._panel.weighted(self._panel.values[0]), self.sample.observed)
        floor = np.maximum(1e-8 * np.median(self.variances), 1e-26 * outcome.variances())
        if (exact := self.variances <= floor).any():
            raise ZeroResiduals(np.flatnonzero(exact))
        return self.variances

    def covariance(self, tick: Tick = no_tick) -> SparseCovariance:
        """Σ̃."""
        if self.estimated is None:
            self.positive_variances()
            self.estimated = threshold.estimate(self.sample, self.options, tick)
        return self.estimated
