"""The statistics behind a fit's notes: persistent errors, delayed effects and far-out slopes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wpcpanel._inference.clusters import with_design_effect
from wpcpanel._inference.moderation import moderated_variances
from wpcpanel._inference.pasts import past
from wpcpanel._solvers.records import Array, Panel
from wpcpanel.cce.kernels.by_entity import dot
from wpcpanel.cce.kernels.cce import CCEEstimate
from wpcpanel.cce.kernels.covariance import spread

# At most so few slopes are called far out,
_FEW = 5
# at so many robust standard deviations from the median.
_FAR = 4


def persistence_ratio(fit: CCEEstimate, clusters: Array | None) -> float:
    """The t ratio of the residuals' mean autocorrelation, net of what a lagged outcome causes."""
    excess = np.asarray(fit.excess_autocorrelation)
    terms = (excess - excess.mean())[:, None] / len(excess)

    # Each cell's part in its entity's autocorrelation, e_t e_t-1 / Σ_t e_t².
    e = fit.fits.resid(fit.fits.slopes)
    products = e[1:] * e[:-1] / np.maximum(dot(e, e), np.finfo(float).tiny)
    centred = products - products.mean(axis=0)

    V = with_design_effect(spread(terms, clusters), centred[None], clusters)
    error = np.sqrt(V.item())
    return float(excess.mean() / error) if error else 0.0


def with_pasts(fit: CCEEstimate, panel: Panel, columns: Array) -> CCEEstimate:
    """The fit to its whole `panel` again, with the pasts of these regressors added (see `past`).

    It keeps its filter and its averages.
    """
    values = np.concatenate([panel.values, past(panel, columns)])
    # The variables that are only averaged come after the regressors, so the pasts move them along.
    d = panel.n_regressors
    averaged = tuple(k if k <= d else k + len(columns) for k in fit.recipe.averaged)
    recipe = replace(fit.recipe, averaged=averaged)
    return recipe.fit_filtered(replace(panel, values=values), fit.ar_params)


def shared_ratios(fit: CCEEstimate, columns: Array, clusters: Array) -> Array:
    """The t ratio of each of these slopes, if the entities share it and keep their other ones.

    It is the mean of the β̂_i, weighted by their precisions. Where the null is a slope of zero in
    every entity, that has much more power than the plain mean.
    """
    fits = fit.fits
    u = fits.resid(fits.slopes)
    v = moderated_variances(u, m=fits.df)

    # z is the regressor net of all the others, and a_i = z_i'z_i.
    a = 1 / np.einsum("ikk->ki", fits.inverses)[columns]
    z = np.einsum("ikl,lti->kti", fits.inverses[:, columns], fits.net[1:]) * a[:, None]

    # b = Σ_i (a_i / v_i) b_i / Σ_i (a_i / v_i)
    own = fits.slopes[:, columns].T
    precisions = a / v
    shared = np.average(own, axis=1, weights=precisions)

    # A cell's part in b's error is z_it e_it / v_i / Σ_i (a_i / v_i), with e = u + z (b_i - b).
    gaps = own - shared[:, None]
    total = precisions.sum(axis=1)
    cells = z * (u + z * gaps[:, None]) / v / total[:, None, None]

    terms = cells.sum(axis=1).T
    V = with_design_effect(spread(terms, clusters), cells, clusters)
    errors = np.sqrt(np.diag(V))
    return shared / np.where(errors > 0, errors, np.nan)


def _error_of_mean(slopes: Array) -> float:
    return slopes.std(ddof=1) / np.sqrt(len(slopes))


def drivers(slopes: Array) -> Array:
    """The few entities whose slopes are far out, furthest first, if they drive the mean of the N.

    They do if leaving them out moves it by over a standard error of the rest, or halves its own.
    """
    distances = np.abs(slopes - np.median(slopes))
    deviation = 1.4826 * np.median(distances)  # the standard deviation, if the slopes are normal
    rounding = 1e-8 * np.abs(slopes).max()
    furthest = np.argsort(-distances, kind="stable")[:_FEW]
    few = furthest[distances[furthest] > _FAR * deviation + rounding]

    rest = np.delete(slopes, few)
    if len(rest) < _FEW:
        return few[:0]
    error = _error_of_mean(rest)
    moves_mean = abs(rest.mean() - slopes.mean()) > error
    doubles_error = _error_of_mean(slopes) > 2 * error
    return few if moves_mean or doubles_error else few[:0]
