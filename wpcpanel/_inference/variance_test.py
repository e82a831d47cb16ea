"""The test that each entity's error variance is constant, where that matters to β.

With A_kit the influence of a cell on β_k, and σ_i² the mean of entity i's squared residuals,

    ratio_k = Σ_it A_kit² û_it² / Σ_it A_kit² σ_i²
    z_k     = Σ_i s_ki / √(Σ_i s_ki²),   where s_ki = Σ_t A_kit² (û_it² - σ_i²)

The ratio is White's variance of β_k over the one that takes each σ_i² as constant.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._estimators.estimate import Estimate
from wpcpanel._solvers.records import Array


@dataclass(frozen=True)
class ChangingVariance:
    """The ratio and z, for each coefficient."""

    ratio: Array
    z: Array


def changing_variance(fit: Estimate) -> ChangingVariance:
    """Whether the errors are larger in the cells that count most."""
    observed = fit.panel.observed
    u2 = fit.whiten(fit.resid) ** 2
    sigma2 = u2.sum(axis=0) / observed.sum(axis=0)
    A2 = fit.influence**2 * observed
    white = np.sum(A2 * u2, axis=1)
    constant = A2.sum(axis=1) * sigma2
    s = white - constant
    tiny = np.finfo(float).tiny
    return ChangingVariance(
        ratio=white.sum(axis=1) / np.maximum(constant.sum(axis=1), tiny),
        z=s.sum(axis=1) / np.maximum(np.linalg.norm(s, axis=1), tiny),
    )
