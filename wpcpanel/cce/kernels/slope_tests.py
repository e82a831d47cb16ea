"""What the entities' own slopes say: standard errors, and whether the slopes are equal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wpcpanel._inference.clusters import by_cluster, with_design_effect
from wpcpanel._inference.moderation import moderated_variances
from wpcpanel._inference.windows import default_maxlags, lag_pairs
from wpcpanel._solvers.linalg import inverse_roots
from wpcpanel._solvers.records import Array, Panel
from wpcpanel.cce.kernels.by_entity import dot, grams, on_cells, partial_out
from wpcpanel.cce.kernels.cce import CCEEstimate
from wpcpanel.panel.diagnostics.kernels.delay import past

# An entity's regressors meet the residuals of this many entities on either side of it.
_NEIGHBOURS = 8
# At most so few slopes are called far out, at so many robust standard deviations from the median.
_FEW, _FAR = 5, 4


def spread(terms: Array, clusters: Array | None) -> Array:
    """The covariance G / (G - 1) · Σ_g s_g s_g', where s_g sums a cluster's rows of N x d terms."""
    sums = by_cluster(terms, clusters)
    return sums.T @ sums * len(sums) / (len(sums) - 1)


def panel_robust(fit: CCEEstimate, clusters: Array | None) -> Array:
    """The `spread` of the slopes times the design effect, and if pooled, the square of its bias.

    Pooling misses the mean slope if slopes go with their weights. With g its gap from the mean
    group, the square of that bias is g² less g's own variance. Beside a lagged outcome the periods'
    sums in the design effect also hold its bias, so they leave room for what the correction misses.
    """
    terms = fit.deviations()
    V = with_design_effect(spread(terms, clusters), fit.contributions(), clusters)
    if not fit.recipe.pooled:
        return V
    mean = fit.slopes.mean(axis=0)
    gap = fit.params - mean
    gap_terms = terms - (fit.slopes - mean) / len(terms)
    squared_bias = np.maximum(gap**2 - np.diag(spread(gap_terms, clusters)), 0)
    bias = np.sign(gap) * np.sqrt(squared_bias)
    return V + np.outer(bias, bias)


def persistence_ratio(fit: CCEEstimate, clusters: Array | None) -> float:
    """The t ratio of the residuals' mean autocorrelation, net of what a lagged outcome causes."""
    excess = np.asarray(fit.excess_autocorrelation)
    e = fit.fits.resid(fit.fits.slopes)
    products = e[1:] * e[:-1] / np.maximum(dot(e, e), np.finfo(float).tiny)
    centred = products - products.mean(axis=0)
    V = spread((excess - excess.mean())[:, None] / len(excess), clusters)
    error = np.sqrt(with_design_effect(V, centred[None], clusters).item())
    return float(excess.mean() / error) if error else 0.0


def _bartlett(scores: Array, positions: Array) -> Array:
    """Each entity's Newey-West sum of d x T x N scores, N x d x d."""
    maxlags, total = default_maxlags(len(positions)), grams(scores)
    for lag, earlier, later in lag_pairs(positions, maxlags):
        cross = np.einsum("kti,lti->ikl", scores[:, earlier], scores[:, later])
        total += (1 - lag / (maxlags + 1)) * (cross + cross.transpose(0, 2, 1))
    return total


def slope_errors(fit: CCEEstimate) -> Array:
    """N x d standard errors of the β̂_i: Newey and West's, from the residuals e_it / (1 - h_it).

    h_it is the cell's leverage in M_iX_i, and the variance has the factor T_i / df_i. An entity
    has so few periods that both matter. A correction for bias widens them as it does the β̂_i.
    """
    fits = fit.fits
    x = fits.net[1:]
    influence = np.einsum("ikl,lti->kti", fits.inverses, x)
    resid = fits.resid(fits.slopes) / (1 - np.sum(influence * x, axis=0))
    variances = np.einsum("ikk->ik", _bartlett(influence * resid, fit.panel.positions))
    errors = np.sqrt(variances * (fit.panel.observed.sum(axis=0) / fits.df)[:, None])
    if fit.recipe.outcome_lags:
        errors *= fit.slopes.std(axis=0) / np.maximum(fits.slopes.std(axis=0), np.finfo(float).tiny)
    return errors


def _studentized(x: Array, e: Array, positions: Array) -> tuple[Array, Array]:
    """R_i X_i'e_i and R_i, where R_i'R_i inverts the Newey-West sum Ω_i of the scores x_it e_it."""
    omega = _bartlett(x * e, positions)
    sizes = np.sqrt(np.einsum("ikk->ik", omega))
    sizes = np.where(sizes > 0, sizes, np.inf)
    roots = inverse_roots(omega / sizes[:, :, None] / sizes[:, None]) / sizes[:, None]
    return np.einsum("ikl,li->ik", roots, dot(x, e)), roots


def dispersion(x: Array, e: Array, positions: Array) -> float:
    """S = Σ_i (β̂_i - β̃)' W_i (β̂_i - β̃), where β̃ is the W-weighted mean of the β̂_i.

    x is M_iX_i, e the pooled residuals, and W_i = Q_i Ω_i⁻¹ Q_i (Blomquist and Westerlund 2013).
    """
    scores, roots = _studentized(x, e, positions)
    # X_i'e_i is Q_i (β̂_i - β), so S is what a regression on the R_i Q_i leaves of the scores.
    basis = np.linalg.qr((roots @ grams(x)).reshape(-1, len(x)))[0]
    return float(np.sum((scores.ravel() - basis @ (basis.T @ scores.ravel())) ** 2))


def delta(pooled: CCEEstimate) -> float:
    """Δ = (S - (N - 1) μ) / √(N σ² (1 + 1/K)), which is normal if the slopes are equal.

    Pesaran and Yamagata (2008) take μ and σ², the moments of an entity's term in S, from theory.
    Errors that stay persistent raise the true μ, and √N magnifies the gap. So here they are the
    moments of that term when each entity's regressors meet the residuals of K others. To compare
    like with like, S too is taken on the periods that such a pair shares, and averaged.
    """
    panel, positions, n = pooled.panel, pooled.panel.positions, pooled.panel.shape[1]
    x, e = pooled.fits.net[1:], pooled.fits.resid(pooled.params)
    if np.vdot(e, e) <= 1e-20 * np.vdot(pooled.fits.net[0], pooled.fits.net[0]):
        return np.nan

    # Neighbours in this order have much the same periods, and errors of much the same size.
    order = np.lexsort([dot(e, e), *panel.observed])
    S, terms = [], []
    for shift in np.unique(np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1) % n)[1:]:
        others = np.roll(order, shift)[np.argsort(order)]
        shared = panel.observed & panel.observed[:, others]
        pairs = on_cells(panel, np.array([e, e[:, others], *x]), shared)
        net, ranks = partial_out(pairs, pooled.common)
        net = net.compress(shared.sum(axis=0) > ranks + len(x), axis=2)
        if net.shape[2] > 1:
            S.append(dispersion(net[2:], net[0], positions))
            terms.append(np.sum(_studentized(net[2:], net[1], positions)[0] ** 2, axis=1))
    if not terms:
        return np.nan
    null, K = np.concatenate(terms), len(terms)
    N = len(null) / K
    return float((np.mean(S) - (N - 1) * null.mean()) / np.sqrt(N * null.var(ddof=1) * (1 + 1 / K)))


def with_pasts(fit: CCEEstimate, panel: Panel, columns: Array) -> CCEEstimate:
    """The fit to its whole `panel` again, with the pasts of these regressors added (see `delay`).

    It keeps its filter and its averages.
    """
    values = np.concatenate([panel.values, past(panel, columns)])
    averaged = tuple(k + len(columns) * (k > panel.n_regressors) for k in fit.recipe.averaged)
    recipe = replace(fit.recipe, averaged=averaged)
    return recipe.fit_filtered(replace(panel, values=values), fit.ar_params)


def shared_ratios(fit: CCEEstimate, columns: Array, clusters: Array) -> Array:
    """The t ratio of each of these slopes, if the entities share it and keep their other ones.

    It is the mean of the β̂_i, weighted by their precisions. Where the null is a slope of zero in
    every entity, that has much more power than the plain mean.
    """
    fits, u = fit.fits, fit.fits.resid(fit.fits.slopes)
    v = moderated_variances(u, m=fits.df)
    b, a = fits.slopes[:, columns].T, 1 / np.einsum("ikk->ki", fits.inverses)[columns]
    shared = np.average(b, axis=1, weights=a / v)

    # z is the regressor net of all the others, so that a_i = z_i'z_i.
    z = np.einsum("ikl,lti->kti", fits.inverses[:, columns], fits.net[1:]) * a[:, None]
    c = z * (u + z * (b - shared[:, None])[:, None]) / v / np.sum(a / v, axis=1)[:, None, None]
    V = with_design_effect(spread(c.sum(axis=1).T, clusters), c, clusters)
    errors = np.sqrt(np.diag(V))
    return shared / np.where(errors > 0, errors, np.nan)


def drivers(slopes: Array) -> Array:
    """The few entities whose slopes are far out, furthest first, if they drive the mean of the N.

    They do if leaving them out moves it by over a standard error of the rest, or halves its own.
    """
    distances = np.abs(slopes - np.median(slopes))
    far = _FAR * 1.4826 * np.median(distances) + 1e-8 * np.abs(slopes).max()
    furthest = np.argsort(-distances, kind="stable")[:_FEW]
    few = furthest[distances[furthest] > far]
    if len(rest := np.delete(slopes, few)) < _FEW:
        return few[:0]
    error, whole_error = (some.std(ddof=1) / np.sqrt(len(some)) for some in (rest, slopes))
    return few if abs(rest.mean() - slopes.mean()) > error or whole_error > 2 * error else few[:0]
