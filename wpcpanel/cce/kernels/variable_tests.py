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
    observed, y = panel.observed, panel.values[0]
    centred = (y - y.sum(axis=0) / observed.sum(axis=0)) * observed
    varies = dot(centred, centred) > 1e-26 * dot(y, y)
    return Residuals(centred * varies, None if observed.all() else observed * 1.0).standardized()


def _pair_sums(unit: Residuals) -> Array:
    """Over the pairs that have a correlation: Σ 1, Σ ρ_ij, Σ √T_ij ρ_ij, Σ T_ij ρ_ij²."""
    z, seen = unit.cells, unit.observed
    if seen is None:
        t = len(z)
        n = z.any(axis=0).sum()
        gram = z @ z.T if t < n else z.T @ z  # both have the same sum of squares
        total = (np.sum(z.sum(axis=1) ** 2) / t - n) / 2
        total_squares = (np.sum(gram**2) / t**2 - n) / 2
        return np.array([n * (n - 1) / 2, total, np.sqrt(t) * total, t * total_squares])

    sums = np.zeros(4)
    squares = z**2
    for rows in unit.row_blocks():
        i, j = np.s_[:, rows], np.s_[:, : rows.stop]
        shared = np.maximum(unit.shared(rows), 1)
        sum_i, sum_j = z[i].T @ seen[j], seen[i].T @ z[j]
        spread_i = squares[i].T @ seen[j] - sum_i**2 / shared
        spread_j = seen[i].T @ squares[j] - sum_j**2 / shared
        exists = np.tril((spread_i > 1e-12) & (spread_j > 1e-12), rows.start - 1)
        products = unit.products(rows) - sum_i * sum_j / shared
        rho = products[exists] / np.sqrt((spread_i * spread_j)[exists])
        terms = np.sqrt(shared[exists]) * rho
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
    variance = np.clip(squares / pairs, 1, _BARTLETT_ERROR * variance_inflation(unit))
    return float(terms / np.sqrt(pairs)), float(np.sqrt(variance)), float(correlations / pairs)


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
        variances = np.where(has_error, squares, np.nan) / np.maximum(fits.df, 1)
        return fits.slopes[:, 0] / np.sqrt(variances * fits.inverses[:, 0, 0])

    def cips(self, y: Array) -> float:
        """The mean of the truncated ratios. A short entity's own would have no finite mean."""
        ratios = np.clip(self.ratios(y), *_BOUNDS[self.panel.n_entity_terms])
        return float(np.nansum(ratios) / max(np.isfinite(ratios).sum(), 1))


def unit_root_draws(panel: Panel, reps: int, seed: int) -> Iterator[Array]:
    """T x N series with a unit root: each period's shocks get one random sign.

    That keeps the panel's own factors, volatility and gaps. The published tables have one factor
    and normal errors, and reject real panels too often. Each draw also has the data's common drift,
    since a drifting average acts as a trend and lowers the t ratios.
    """
    t, n = panel.shape
    observed = panel.observed
    latest = np.maximum.accumulate(np.where(observed, np.arange(t)[:, None], 0), axis=0)
    latest = np.maximum(latest, observed.argmax(axis=0))
    filled = panel.values[0][latest, np.arange(n)]
    changes = np.diff(filled, axis=0, prepend=filled[:1])
    steps = np.diff(panel.positions[latest], axis=0, prepend=panel.positions[latest[:1]])

    if panel.n_entity_terms > 1:  # the trends take each entity's own drift
        drift = steps * changes.sum(axis=0) / np.maximum(steps.sum(axis=0), 1)
    else:
        drift = steps * changes.sum() / steps.sum()
    rng = np.random.default_rng(seed)
    for _ in range(reps):
        shocks = rng.choice([-1, 1], (t, 1)) * (changes - drift)
        shocks -= steps * shocks.sum() / steps.sum()
        yield filled[0] + np.cumsum(drift + shocks, axis=0)
