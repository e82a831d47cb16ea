"""Inference on the entities' own slopes: their standard errors, and whether they are equal."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wpcpanel._inference.windows import bartlett_sum, default_maxlags
from wpcpanel._solvers.linalg import inverse_roots
from wpcpanel._solvers.records import Array
from wpcpanel.cce.kernels.by_entity import dot, grams, on_cells, partial_out
from wpcpanel.cce.kernels.cce import CCEEstimate

# An entity's regressors meet the residuals of this many entities on either side of it.
_NEIGHBOURS = 8


def _newey_west(scores: Array, positions: Array) -> Array:
    """Ω_i, N x d x d: each entity's Newey-West sum of d x T x N scores."""

    def products(t: Array, s: Array) -> Array:
        if len(t) == len(positions):  # every period with itself, which needs no copies
            return grams(scores)
        return np.einsum("kti,lti->ikl", scores[:, t], scores[:, s])

    return bartlett_sum(products, positions, default_maxlags(len(positions)))


def slope_errors(fit: CCEEstimate) -> Array:
    """N x d standard errors of the β̂_i: Newey and West's, from the residuals e_it / (1 - h_it).

    h_it is the cell's leverage in M_iX_i, and the variance has the factor T_i / df_i. An entity
    has so few periods that both matter. A correction for bias widens them as it does the β̂_i.
    """
    fits = fit.fits
    x = fits.net[1:]
    influence = np.einsum("ikl,lti->kti", fits.inverses, x)

    # h_it = x_it'Q_i⁻¹x_it
    h = np.sum(influence * x, axis=0)
    resid = fits.resid(fits.slopes) / (1 - h)
    del h

    V = _newey_west(influence * resid, fit.panel.positions)
    T_i = fit.panel.observed.sum(axis=0)
    errors = np.sqrt(np.einsum("ikk->ik", V) * (T_i / fits.df)[:, None])
    if fit.recipe.outcome_lags:
        corrected = fit.slopes.std(axis=0)
        uncorrected = np.maximum(fits.slopes.std(axis=0), np.finfo(float).tiny)
        errors *= corrected / uncorrected
    return errors


def _studentized(x: Array, e: Array, positions: Array) -> tuple[Array, Array]:
    """R_i X_i'e_i and R_i, where R_i'R_i inverts the Newey-West sum Ω_i of the scores x_it e_it."""
    omega = _newey_west(x * e, positions)
    sizes = np.sqrt(np.einsum("ikk->ik", omega))
    sizes = np.where(sizes > 0, sizes, np.inf)
    R = inverse_roots(omega / sizes[:, :, None] / sizes[:, None]) / sizes[:, None]
    return np.einsum("ikl,li->ik", R, dot(x, e)), R


def dispersion(x: Array, e: Array, positions: Array) -> float:
    """S = Σ_i (β̂_i - β̃)' W_i (β̂_i - β̃), where β̃ is the W-weighted mean of the β̂_i.

    x is M_iX_i, e the pooled residuals, and W_i = Q_i Ω_i⁻¹ Q_i (Blomquist and Westerlund 2013).
    """
    scores, R = _studentized(x, e, positions)
    scores = scores.ravel()

    # X_i'e_i is Q_i (β̂_i - β), so S is what a regression on the R_i Q_i leaves of the scores.
    RQ = (R @ grams(x)).reshape(-1, len(x))
    basis, _ = np.linalg.qr(RQ)
    left = scores - basis @ (basis.T @ scores)
    return float(np.sum(left**2))


def _pairings(pooled: CCEEstimate, e: Array) -> Iterator[tuple[Array, Array, Array]]:
    """For each neighbour: the entities' x and e, and the neighbour's e, on their shared periods."""
    panel = pooled.panel
    n = panel.shape[1]
    x = pooled.fits.net[1:]

    # Neighbours in this order have much the same periods, and errors of much the same size.
    order = np.lexsort([dot(e, e), *panel.observed])
    places = np.argsort(order)
    shifts = np.unique(np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1) % n)
    for shift in shifts[shifts > 0]:
        others = np.roll(order, shift)[places]
        shared = panel.observed & panel.observed[:, others]
        pairs = on_cells(panel, np.array([e, e[:, others], *x]), shared)
        net, ranks = partial_out(pairs, pooled.common)
        has_df = shared.sum(axis=0) > ranks + len(x)
        net = net.compress(has_df, axis=2)
        if has_df.sum() > 1:
            yield net[2:], net[0], net[1]


def delta(pooled: CCEEstimate) -> float:
    """Δ = (S - (N - 1) μ) / √(N σ² (1 + 1/K)), which is normal if the slopes are equal.

    Pesaran and Yamagata (2008) take μ and σ², the moments of an entity's term in S, from theory.
    Errors that stay persistent raise the true μ, and √N magnifies the gap. So here they are the
    moments of that term when each entity's regressors meet the residuals of K others. To compare
    like with like, S too is taken on the periods that such a pair shares, and averaged.
    """
    positions = pooled.panel.positions
    y = pooled.fits.net[0]
    e = pooled.fits.resid(pooled.params)
    if np.vdot(e, e) <= 1e-20 * np.vdot(y, y):  # an exact fit
        return np.nan

    dispersions = []
    null_terms = []
    for x, own, neighbours in _pairings(pooled, e):
        dispersions.append(dispersion(x, own, positions))
        scores, _ = _studentized(x, neighbours, positions)
        null_terms.append(np.sum(scores**2, axis=1))
        del x, own, neighbours  # or they would outlive the making of the next pairing
    if not null_terms:
        return np.nan

    null = np.concatenate(null_terms)
    K = len(null_terms)
    N = len(null) / K
    S = np.mean(dispersions)
    mu = null.mean()
    sigma2 = null.var(ddof=1)
    return float((S - (N - 1) * mu) / np.sqrt(N * sigma2 * (1 + 1 / K)))
