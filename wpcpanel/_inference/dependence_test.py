"""The test that the errors are uncorrelated across entities.

Removing the time effects and the factors leaves M u_t, with M = I - QQ' and Q (N x k) an
orthonormal basis of [G, Λ]. So even uncorrelated errors, with covariance D, leave residuals with
covariance M D M. The test compares the residuals' correlations ρ_ij with the ρ⁰_ij that this
implies.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._inference.estimate import Estimate
from wpcpanel._inference.windows import lag_pairs
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._thresholding.pairs import Residuals

# With heavy tails, one period can make a correlation. (Σ z_i z_j)² / Σ (z_i z_j)² counts how many
# periods a pair's rests on, and it must be more than this.
_COINCIDENCES = 6


@dataclass(frozen=True)
class CrossDependence:
    """The test's statistics.

    Attributes
    ----------
    pesaran : float
        Pesaran's CD, √(2T / N(N - 1)) Σ_{i<j} ρ_ij. NaN beside time effects or factors, which
        take out the very correlation that it adds up.
    weighted : float
        Juodis and Reese's, with a random sign on each entity, of ρ_ij - ρ⁰_ij.
    screened, n_large
        The test's statistic: the first of those that exists, in its standard deviations, plus the
        gaps |ρ_ij - ρ⁰_ij| that chance wouldn't explain; and their number.
    detectable : float
        The smallest gap that counts as large; infinite if none could be seen.
    """

    pesaran: float
    weighted: float
    screened: float
    n_large: int
    detectable: float


def _implied_products(panel: Panel, variances: Array, loadings: Array) -> tuple[Array, Array]:
    """Two matrices with N rows, whose product is T_ij ρ⁰_ij off its diagonal.

    M D M = D - QA' - AQ' with A = DQ - Q Q'DQ / 2, and D makes its diagonal the residuals'. With
    missing cells or weights each period has its own Q.
    """
    t, n = panel.shape
    columns = np.hstack([panel.group_terms, loadings])
    roots = panel.weighted(np.ones((1, n)))[:, :, None]
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    basis, sizes, _ = np.linalg.svd(roots * columns, full_matrices=False)
    basis *= (roots > 0) * (sizes[:, None] > 1e-10)  # a group may have no cell in a period
    errors = variances
    repeats = t / len(roots)
    counts = panel.observed.sum(axis=0)
    for _ in range(30):
        scaled = errors[:, None] * basis
        other = repeats * (scaled - basis @ (basis.transpose(0, 2, 1) @ scaled) / 2)
        implied = errors - 2 * np.einsum("tik,tik->i", basis, other) / counts
        errors = errors * variances / np.maximum(implied, errors / n + 1e-300)
    scale = np.sqrt(np.where(variances > 0, variances, np.inf))[:, None]
    return np.hstack([*basis, *other]) / scale, -np.hstack([*other, *basis]) / scale


def variance_inflation(unit: Residuals) -> float:
    """What persistence multiplies a correlation's variance by (Bartlett 1935).

    It is 1 + 2 Σ_l a_l² (1 - l/T), with autocorrelations a_l that are pooled over the entities.
    """
    t = len(unit.cells)
    total = float(np.sum(unit.cells**2))
    inflation = 1.0
    for lag, earlier, later in lag_pairs(np.arange(t), min(t // 2, 50)):
        pooled = np.vdot(unit.cells[earlier], unit.cells[later]) / max(total, 1e-300)
        inflation += 2 * pooled**2 / (1 - lag / t)
    return float(inflation)


def cross_dependence(
    fit: Estimate, residuals: Residuals, loadings: Array, *, seed: int, dense_limit: int
) -> CrossDependence:
    """The test, on `residuals` that are net of the panel's effects and of these N x r `loadings`.

    The screen of all pairs is left out past `dense_limit`.
    """
    panel = fit.panel
    n, r = loadings.shape
    unit = residuals.standardized()
    observed = panel.observed
    k = r + panel.n_time_terms
    left, right = _implied_products(panel, residuals.variances(), loadings)
    # What a period is worth to a correlation: Var(ρ_ij) = 1 / (T_ij times this).
    information = panel.share_of_periods_left(r) / variance_inflation(unit)
    n_pairs = np.sum(observed.sum(axis=1) * (observed.sum(axis=1) - 1)) / 2
    # With so few entities, the factors and the variances can reproduce any correlations.
    if not n_pairs or (n - k) * (n - k + 1) / 2 <= n:
        return CrossDependence(np.nan, np.nan, np.nan, 0, np.inf)

    def cd(signs: Array) -> float:
        """Σ_t Σ_{i<j} s_i s_j (z_it z_jt - ρ⁰_ij), over the root of the number of its terms."""
        found = np.sum((unit.cells @ signs) ** 2) - np.vdot(unit.cells, unit.cells)
        implied = (signs @ left) @ (signs @ right) - np.vdot(left, right)
        return float((found - implied) / 2 / np.sqrt(n_pairs))

    signs = np.empty(n)
    signs[fit.label_free_order()] = np.random.default_rng(seed).choice([-1, 1], n)
    pesaran = np.nan if k else cd(np.ones(n))
    weighted = cd(signs) * np.sqrt(information)
    base = weighted if k else pesaran * np.sqrt(information)
    if n > dense_limit:
        return CrossDependence(pesaran, weighted, base, 0, np.inf)

    # Fan, Liao and Yao's (2015) screen: under the null no gap passes 2√(log N / T_ij).
    bound = 2 * np.sqrt(np.log(n) / information)
    added = 0.0
    n_large = 0
    squares = Residuals(unit.cells**2, unit.observed)
    for rows in unit.row_blocks():
        counts = np.maximum(unit.shared(rows), 1)
        sums = unit.products(rows)
        fourths = squares.products(rows)
        gaps = (sums - left[rows] @ right[: rows.stop].T) / counts
        gaps = np.tril(np.abs(gaps), rows.start - 1)
        large = gaps[(gaps > bound / np.sqrt(counts)) & (sums**2 > _COINCIDENCES * fourths)]
        added = added + float(large.sum())
        n_large = n_large + len(large)
    detectable = bound / np.sqrt(2 * n_pairs / (n * (n - 1)))
    return CrossDependence(pesaran, weighted, base + np.copysign(added, base), n_large, detectable)
