"""The test that the errors are independent over time, on the PC residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._inference.windows import lag_pairs, mostly_gaps
from wpcpanel._solvers.effects import orthonormal, trend_terms
from wpcpanel._solvers.linalg import inner
from wpcpanel._wpc.kernels.recipe import WPCEstimate


@dataclass(frozen=True)
class SerialCorrelation:
    """The first autocorrelation, what the projections alone would give, and their gap's z."""

    rho: float
    null: float
    z: float


def serial_correlation(fit: WPCEstimate) -> SerialCorrelation:
    """Z = (ρ - ρ₀) / its standard deviation, where ρ is the first autocorrelation.

    Each entity has its own projection M off D and F, and m = tr M. With A the matrix that holds ½
    beside its diagonal, its autocorrelation has mean ρ₀ = tr(AM)/m and variance
    2 tr(A₀²) / m(m + 2), with A₀ = MAM - ρ₀M.
    The sum's variance is scaled for the correlation across entities that the residuals show.
    """
    panel = fit.panel
    residuals = fit.errors.residuals
    columns = fit.entity_columns(orthonormal(trend_terms(panel), fit.first.parts.factors))
    seen = panel.observed.T[: len(columns)].astype(float)
    rank = seen.sum(axis=1) - columns.shape[2]
    norms = np.linalg.norm(residuals.cells, axis=0)
    usable = (norms > 0) & (rank > 1)
    # Under independence any pairs will do, so neighbours stand in where few are one step apart.
    positions = np.arange(panel.shape[0]) if mostly_gaps(panel.positions) else panel.positions
    pairs = list(lag_pairs(positions, 1))
    if not pairs or usable.sum() < 2:
        return SerialCorrelation(np.nan, np.nan, np.nan)
    _, earlier, later = pairs[0]
    unit = residuals.cells[:, usable] / norms[usable]
    if len(columns) > 1:
        columns = columns[usable]
        seen = seen[usable]
        rank = rank[usable]

    basis = np.linalg.svd(columns, full_matrices=False)[0] * seen[:, :, None]
    shifted = np.zeros_like(basis)
    shifted[:, earlier] += basis[:, later] / 2
    shifted[:, later] += basis[:, earlier] / 2
    shifted *= seen[:, :, None]
    core = basis.transpose(0, 2, 1) @ shifted
    null = -np.trace(core, axis1=1, axis2=2) / rank
    squares = np.sum(seen[:, earlier] * seen[:, later], axis=1) / 2 - null**2 * rank
    squares += np.sum(core**2, axis=(1, 2)) - 2 * np.sum(shifted**2, axis=(1, 2))

    n = unit.shape[1]
    if len(columns) == 1:
        expected = 1 / rank[0]
    else:
        mean = np.diag(seen.T @ (1 / rank))
        mean -= inner((basis / np.sqrt(rank)[:, None, None]).transpose(1, 0, 2))
        expected = np.sum(mean**2) / n**2
    excess = np.sum(inner(unit if len(unit) <= n else unit.T) ** 2) / n**2 - expected
    # Sampling noise can bring the excess to nothing; independent entities would give about 1/N.
    excess = max(excess, 0.25 * (1 - expected) / n)
    variance = np.mean(2 * squares / ((rank + 2) * (rank - 1))) * excess
    rho = float(np.vdot(unit[earlier], unit[later]) / n)
    z = (rho - null.mean()) / np.sqrt(variance) if variance > 1e-20 else np.nan
    return SerialCorrelation(rho, float(null.mean()), float(z))
