"""Whether the treated differ along a trend."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.linalg import blocks
from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels.projector import Projector
from wpcpanel.treatment.kernels.study import Imputation, PolicyStudy

# A combination of the factors is a trend if it explains this share of the variance of time.
_TREND = 0.7


@dataclass(frozen=True)
class TrendDifference:
    """A t statistic for a trend that sets the treated apart.

    `lasts` says whether the controls' own trends went on into the treated periods.
    """

    t: float
    lasts: bool


def trend_difference(study: PolicyStudy, fit: Imputation) -> TrendDifference:
    """Regress the entities' untreated slopes on their numbers of treated periods.

    The slopes are net of the factors, and the loadings are among the regressors, which takes in
    the factors' own errors. A factor that is a trend carries the difference forward by itself.
    """
    time = (study.positions - study.positions.mean()) / study.positions.std()
    factors = fit.free[:, 1:]
    basis = np.linalg.qr(factors - factors.mean(axis=0))[0]
    along = basis.T @ time
    if along @ along > _TREND * len(time):
        return TrendDifference(t=0.0, lasts=False)
    paths = np.column_stack([np.ones(len(time)), basis])

    # The controls are seen through the same periods as the treated.
    exposure = np.count_nonzero(study.targets, axis=0)
    weights = study.cell_weights
    before = study.untreated[:, exposure > 0].mean(axis=1, keepdims=True) + 1e-6
    after = study.targets.sum(axis=1)
    squares, products, later = np.zeros((3, len(exposure)))
    loadings = np.empty((basis.shape[1], len(exposure)))
    for i in blocks(len(exposure), len(time), 1 << 17):
        projector = Projector(weights[:, i] * np.where(exposure[i] > 0, 1, before), paths)
        z = fit.deviations[:, i]
        resid = projector.residuals(z)
        squares[i] = time @ projector.scores(np.broadcast_to(time[:, None], z.shape))
        products[i] = time @ (resid * projector.weights)
        later[i] = after @ (resid * study.untreated[:, i])
        loadings[:, i] = basis.T @ (z - resid)
    squares = np.where(squares > 1e-5 * weights.max(axis=0), squares, 0)
    slopes = products / np.where(squares > 0, squares, np.inf)

    if np.abs(slopes).max() <= 1e-9 * np.abs(study.outcomes).max():
        return TrendDifference(t=0.0, lasts=False)
    return TrendDifference(
        t=_first_t(study, slopes, np.vstack([exposure, loadings]), squares),
        lasts=_first_t(study, later, np.vstack([slopes, loadings]), squares * (exposure == 0)) > 2,
    )


def _first_t(study: PolicyStudy, y: Array, x: Array, w: Array) -> float:
    """The jackknife's t for the first row of x, in a weighted regression of y within regions."""
    regions = study.by_region
    clusters = study.by_cluster
    both = np.vstack([y, x])
    totals = np.maximum(regions.sums(w), 1e-300)
    y, *rows = (both - regions.each(regions.sums(both * w) / totals)) * np.sqrt(w)
    sizes = np.linalg.norm(rows, axis=1)
    if sizes[0] <= 1e-9 * np.linalg.norm(x[0] * np.sqrt(w)):
        return 0.0
    x = np.array(rows) / np.where(sizes > 0, sizes, 1)[:, None]
    grams = clusters.sums(x[:, None] * x).T
    moments = clusters.sums(x * y).T
    gram = grams.sum(axis=0) + 1e-10 * np.eye(len(x))
    left_out = np.linalg.solve(gram - grams, (moments.sum(axis=0) - moments)[:, :, None])[:, 0, 0]
    error = np.sqrt((len(left_out) - 1) * left_out.var())
    return float(np.linalg.solve(gram, moments.sum(axis=0))[0] / max(error, 1e-300))
