"""Tests on the PC residuals: correlation over time, and dependence across entities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._estimators.estimate import Estimate
from wpcpanel._estimators.lags import lag_pairs, mostly_gaps
from wpcpanel._solvers.effects import orthonormal, trend_terms
from wpcpanel._solvers.linalg import inner
from wpcpanel._thresholding.pairs import Residuals, pairs_above


@dataclass(frozen=True)
class SerialCorrelation:
    """The first autocorrelation, what the projections alone would give, and their gap's z."""

    rho: float
    null: float
    z: float


def serial_correlation(fit: Estimate) -> SerialCorrelation:
    """Test that the errors are independent over time.

    Each entity has its own projection M off D and F, and m = tr M. With A the matrix that holds ½
    beside its diagonal, its autocorrelation has mean tr(AM)/m and variance 2 tr(A₀²) / m(m + 2).
    The sum's variance is scaled for the correlation across entities that the residuals show.
    """
    panel, residuals = fit.panel, fit.errors.residuals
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
        columns, seen, rank = columns[usable], seen[usable], rank[usable]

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


@dataclass(frozen=True)
class CrossDependence:
    """Juodis and Reese's weighted CD statistic, and the pairs that chance wouldn't explain."""

    weighted: float
    screened: float
    n_large: int


def cross_dependence(residuals: Residuals, rank: float, seed: int, screen: bool) -> CrossDependence:
    """Test that the errors are uncorrelated across entities, once factors have been removed.

    Random signs on the entities cancel the bias that estimated factors give Pesaran's CD. They
    cost power, which a screen for large correlations restores. `rank` is the share of its periods
    that an entity keeps after its own parameters.
    """
    unit = residuals.standardized()
    t, n = unit.cells.shape
    signs = np.empty(n)
    # Dealt in order of variance, so that neither labels nor row order matter.
    signs[np.argsort(residuals.variances())] = np.random.default_rng(seed).choice([-1.0, 1.0], n)
    counts = np.full(t, n) if unit.observed is None else unit.observed.sum(axis=1)
    total = (np.sum((unit.cells @ signs) ** 2) - np.sum(unit.cells**2)) / 2
    n_pairs = np.sum(counts * (counts - 1)) / 2
    weighted = float(total * np.sqrt(rank / n_pairs)) if n_pairs else np.nan
    if not screen:
        return CrossDependence(weighted, np.nan, 0)
    added, n_large = 0.0, 0
    # ω less its 1/√N is √(log N / T_ij), so this pass finds all that the screen could keep.
    for _, pairs in pairs_above(residuals, 2 / (1 + np.sqrt(t / (n * np.log(n))))):
        size = np.abs(pairs.z) * pairs.rate
        large = size > 2 * (pairs.rate - n**-0.5) / np.sqrt(rank)
        added, n_large = added + float(size[large].sum()), n_large + int(large.sum())
    return CrossDependence(weighted, weighted + added, n_large)
