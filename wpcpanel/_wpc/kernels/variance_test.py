"""The test that each entity's error variance is constant, where that matters to β.

With A_kit the influence of a cell on β_k, and σ_i² the mean of entity i's squared residuals,

    ratio_k = Σ_it A_kit² û_it² / Σ_it A_kit² σ_i²
    z_k     = Σ_it A_kit² (û_it² - σ_i²) / √(Σ_it (A_kit² - mean_t A_kit²)² Var_t û_it²)

The ratio is White's variance of β_k over the one that takes each σ_i² as constant, and z is
Koenker's (1981) statistic.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._inference.estimate import Estimate
from wpcpanel._solvers.records import Array


@dataclass(frozen=True)
class ChangingVariance:
    """The ratio and z, for each coefficient."""

    ratio: Array
    z: Array


def changing_variance(fit: Estimate) -> ChangingVariance:
    """Whether the errors are larger in the cells that count most."""
    observed = fit.panel.observed
    T_i = observed.sum(axis=0)
    u2 = fit.whiten(fit.resid) ** 2
    sigma2 = u2.sum(axis=0) / T_i
    variance_of_u2 = np.sum((u2 - sigma2) ** 2 * observed, axis=0) / T_i
    A2 = fit.influence**2 * observed
    spread_of_A2 = np.sum(A2**2, axis=1) - A2.sum(axis=1) ** 2 / T_i

    white = np.sum(A2 * u2, axis=(1, 2))
    constant = A2.sum(axis=1) @ sigma2
    tiny = np.finfo(float).tiny
    return ChangingVariance(
        ratio=white / np.maximum(constant, tiny),
        z=(white - constant) / np.sqrt(np.maximum(spread_of_A2 @ variance_of_u2, tiny)),
    )
