"""Tests on one variable of a panel: for correlation across entities, and for a unit root."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wpcpanel._inference.dependence_test import variance_inflation
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._thresholding.pairs import Residuals
from wpcpanel.cce.kernels import by_entity
from wpcpanel.cce.kernels.averages import Averages
from wpcpanel.cce.kernels.by_entity import dot, earlier

# Pesaran's (2007) bounds on a t ratio: with no terms, a constant, and a constant and a trend.
_BOUNDS = ((-6.12, 4.16), (-6.19, 2.61), (-6.42, 1.70))
# Bartlett's inflation is biased down, but on real panels by no more than this factor.
_BARTLETT_ERROR = 4


def standardized(panel: Panel) -> Residuals:
    """The variable less each entity's mean, over its standard deviation; zero if it is constant."""
    observed = panel.observed
    y = panel.values[0]
    means = y.sum(axis=0) / observed.sum(axis=0)
    centred = (y - means) * observed
    varies = dot(centred, centred) > 1e-26 * dot(y, y)
    seen = None if observed.all() else observed.astype(float)
    return Residuals(centred * varies, seen).standardized()


def _balanced_pair_sums(z: Array) -> Array:
    """`_pair_sums` without holes, where ρ_ij = z_i'z_j / T and no pair need be formed."""
    t = len(z)
    n = z.any(axis=0).sum()
    pairs = n * (n - 1) / 2

    # A sum over all i and j has each pair twice, and N ones.
    total = (np.sum(z.sum(axis=1) ** 2) / t - n) / 2
    gram = z @ z.T if t < n else z.T @ z  # both have the same sum of squares
    total_squares = (np.sum(gram**2) / t**2 - n) / 2
    return np.array([pairs, total, np.sqrt(t) * total, t * total_squares])


def _pair_sums(unit: Residuals) -> Array:
    """Over the pairs that have a correlation: Σ 1, Σ ρ_ij, Σ √T_ij ρ_ij, Σ T_ij ρ_ij²."""
    z = unit.cells
    seen = unit.observed
    if seen is None:
        return _balanced_pair_sums(z)

    sums = np.zeros(4)
    squares = z**2
    for rows in unit.row_blocks():
        i = np.s_[:, rows]
        j = np.s_[:, : rows.stop]
        T_ij = np.maximum(unit.shared(rows), 1)

        # Each pair's sums of squares and of products, about its means on the shared periods.
        sum_i = z[i].T @ seen[j]
        sum_j = seen[i].T @ z[j]
        spread_i = squares[i].T @ seen[j] - sum_i**2 / T_ij
        spread_j = seen[i].T @ squares[j] - sum_j**2 / T_ij
        products = unit.products(rows) - sum_i * sum_j / T_ij

        both_vary = (spread_i > 1e-12) & (spread_j > 1e-12)
        exists = np.tril(both_vary, rows.start - 1)  # j < i
        rho = products[exists] / np.sqrt((spread_i * spread_j)[exists])
        terms = np.sqrt(T_ij[exists]) * rho
        sums += [len(rho), rho.sum(), terms.sum(), terms @ terms]
    return sums


def pesaran_cd(unit: Residuals) -> tuple[float, float, float]:
    """CD, its standard deviation if the entities are unrelated, and the mean of the ρ_ij.

    CD = Σ_{i<j} √T_ij ρ_ij over the root of the number of pairs, where ρ_ij is the correlation on
    the pair's T_ij shared periods. Among unrelated entities the terms have random signs, so CD's
    variance is their mean square, however much the variable persists. True correlation raises that
    too, which would blind the test among few entities. So it is capped at what persistence can do.
    """
    pairs, correlations, terms, squares = _pair_sums(unit)
    if not pairs:
        return np.nan, np.nan, np.nan
    cd = terms / np.sqrt(pairs)
    cap = _BARTLETT_ERROR * variance_inflation(unit)
    variance = np.clip(squares / pairs, 1, cap)
    mean_correlation = correlations / pairs
    return float(cd), float(np.sqrt(variance)), float(mean_correlation)


class CADF:
    """Pesaran's (2007) regressions, for any series in the cells of this panel.

    Δy_t is regressed on y_t-1, `lags` lags of Δy, the averages of all these, and the trends.
    """

    def __init__(self, panel: Panel, lags: int) -> None:
        self.panel = panel
        self.lags = lags
        self.trends = by_entity.trends(panel)
        self.rows = by_entity.with_past(panel.observed, panel.positions, lags + 1)
        self.averages = Averages(self.rows, self.trends)

    def ratios(self, y: Array) -> Array:
        """Each entity's t ratio of y_t-1, or NaN if it has none."""
        positions = self.panel.positions
        level = earlier(y, positions, 1)
        changes = [earlier(y - level, positions, lag) for lag in range(self.lags + 1)]
        stack = np.array([changes[0], level, *changes[1:]])
        regressions = by_entity.on_cells(self.panel, stack, self.rows)
        common = np.hstack([self.trends, self.averages.scaled(regressions.values)])
        fits = by_entity.fit_each(regressions, common)

        resid = fits.resid(fits.slopes)
        squares = dot(resid, resid)
        change = regressions.values[0]
        has_error = fits.usable & (squares > 1e-16 * dot(change, change))
        sigma2 = np.where(has_error, squares, np.nan) / np.maximum(fits.df, 1)
        errors = np.sqrt(sigma2 * fits.inverses[:, 0, 0])
        return fits.slopes[:, 0] / errors

    def cips(self, y: Array) -> float:
        """The mean of the truncated ratios. A short entity's own would have no finite mean."""
        lowest, highest = _BOUNDS[self.panel.n_entity_terms]
        ratios = np.clip(self.ratios(y), lowest, highest)
        count = max(np.isfinite(ratios).sum(), 1)
        return float(np.nansum(ratios) / count)


def unit_root_draws(panel: Panel, reps: int, seed: int) -> Iterator[Array]:
    """T x N series with a unit root: each period's shocks get one random sign.

    That keeps the panel's own factors, volatility and gaps. The published tables have one factor
    and normal errors, and reject real panels too often. Each draw also has the data's common drift,
    since a drifting average acts as a trend and lowers the t ratios.
    """
    t, n = panel.shape
    observed = panel.observed

    # A missing cell repeats its entity's latest value, or the first if there is none yet.
    first = observed.argmax(axis=0)
    latest = np.where(observed, np.arange(t)[:, None], first)
    latest = np.maximum.accumulate(latest, axis=0)
    filled = panel.values[0][latest, np.arange(n)]
    changes = np.diff(filled, axis=0, prepend=filled[:1])
    steps = np.diff(panel.positions[latest], axis=0, prepend=panel.positions[latest[:1]])

    if panel.n_entity_terms > 1:  # the trends take each entity's own drift
        drift = steps * changes.sum(axis=0) / np.maximum(steps.sum(axis=0), 1)
    else:
        drift = steps * changes.sum() / steps.sum()
    rng = np.random.default_rng(seed)
    for _ in range(reps):
        signs = rng.choice([-1, 1], (t, 1))
        shocks = signs * (changes - drift)
        shocks -= steps * shocks.sum() / steps.sum()  # the signs must add no drift of their own
        yield filled[0] + np.cumsum(drift + shocks, axis=0)
