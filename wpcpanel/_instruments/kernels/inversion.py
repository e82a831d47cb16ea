"""Anderson and Rubin's test of β₀, and the set of values that it doesn't reject.

The test is the robust Wald test of the instruments in the regression of y - xβ₀ on V. Each β₀ gets
a fit of its own, with its own factors and weights, so that nothing rests on an estimate of β.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from wpcpanel._inference import tails
from wpcpanel._inference.f_tests import FTest, clusters_that_count, from_clusters
from wpcpanel._instruments.kernels.instrument_tests import wald
from wpcpanel._solvers.faults import Fault, NotPositiveDefinite
from wpcpanel._solvers.problem import set_up
from wpcpanel._solvers.records import Array
from wpcpanel._wpc.kernels.panel_robust import panel_robust
from wpcpanel._wpc.kernels.recipe import WPCEstimate

# The test at this many times the scale of β stands for that at infinity.
_FAR = 1e4
_ANGLES = 12
# In standard errors around the estimate.
_NEAR = np.array([-3, -1.5, 0, 1.5, 3])


@dataclass(frozen=True)
class Inversion:
    """The test, for a fit with instruments whose entities are in these `clusters`."""

    fit: WPCEstimate
    clusters: Array | None

    def test(self, values: Array) -> FTest:
        """That of these coefficients of the endogenous regressors. F is NaN if it can't be made."""
        panel = self.fit.panel
        m = self.fit.panel.n_instruments
        params = np.zeros(panel.n_regressors)
        params[list(panel.endogenous)] = values
        try:
            reduced = self.fit.recipe.reduced_fit(self.fit, params)  # type: ignore[attr-defined]
            cov = None if reduced is None else panel_robust(reduced, self.clusters)
        except (Fault, NotPositiveDefinite):
            cov = None
        if cov is None:
            return FTest(np.nan, m, np.nan)
        G = clusters_that_count(reduced, self.clusters, np.eye(len(cov))[-m:])
        return from_clusters(wald(reduced.params[-m:], cov[-m:, -m:]), m, G)

    def accepted(
        self, test_of: Callable[[float], FTest], alpha: float, error: float
    ) -> list[tuple[float, float]]:
        """The intervals in which `test_of` a value doesn't reject at level `alpha`, or is NaN.

        β₀ = centre + scale · tan φ spreads a grid over the whole line, and more points lie within a
        few times `error` of the estimate. The ends are then found between the points.
        """
        from scipy.optimize import brentq, minimize_scalar

        (k,) = self.fit.panel.endogenous
        basis = set_up(self.fit.panel.for_least_squares(), self.fit.weight).basis  # type: ignore[union-attr]
        centre = basis.ols[k]
        scale = basis.scale * np.linalg.norm(basis.mix[k])

        def value(angle: float) -> float:
            return float(centre + scale * np.tan(angle))

        @cache
        def excess(angle: float) -> float:
            test = test_of(value(angle))
            critical = tails.f_critical_value(alpha, test.df_num, test.df_denom)
            # The root of F is nearly linear in β₀, which saves steps.
            return float(np.nan_to_num(np.sqrt(test.statistic) - np.sqrt(critical), nan=-1))

        last = np.arctan(_FAR)
        near = np.arctan((self.fit.params[k] + _NEAR * np.nan_to_num(error) - centre) / scale)
        angles = sorted({*np.linspace(-last, last, _ANGLES + 1), *np.clip(near, -last, last)})
        if min(map(excess, angles)) > 0:
            # A short interval may lie between two points.
            j = int(np.argmin([excess(angle) for angle in angles]))
            between = angles[max(j - 1, 0)], angles[min(j + 1, len(angles) - 1)]
            tolerance = {"xatol": 1e-3 * np.ptp(between)}
            angles = sorted({*angles, minimize_scalar(excess, bounds=between, options=tolerance).x})
        ends = [-np.inf] if excess(angles[0]) <= 0 else []
        for low, high in pairwise(angles):
            if (excess(low) > 0) != (excess(high) > 0):
                ends.append(value(brentq(excess, low, high, xtol=1e-4 * (high - low))))
        if len(ends) % 2:
            ends.append(np.inf)
        return list(zip(ends[::2], ends[1::2], strict=True))
