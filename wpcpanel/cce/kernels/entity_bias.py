"""The bias that a lagged outcome gives each entity's regression, found by simulation.

Let Y_i hold the outcome's lags, with coefficients ρ_i, and let R_i project off all the entity's
other columns, X_i and H_i. At a given ρ_i the errors are u_i = R_i(y_i - Y_i ρ_i). A draw replaces
them by others of the same length, runs the change through the lags, and fits again:

    y*_t - y_t = Σ_l ρ_il (y*_t-l - y_t-l) + u*_t - u_t        ρ̂*_i - ρ_i = (Y*'R_iY*)⁻¹ Y*'u*

What X_i and H_i explain stays as it is in the data, so their coefficients' noise doesn't enter. The
bias is the mean error over the draws. It is found at ρ̂_i, and then again at the corrected ρ_i.

Arrays here are N x T x columns, with an axis of draws before the columns where there is one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.linalg import blocks
from wpcpanel._solvers.records import Array, Panel
from wpcpanel.cce.kernels.by_entity import EntityFits, orthonormal

_DRAWS = 32
_ROUNDS = 3
# An entity with fewer residual degrees of freedom keeps too much of its bias.
LEAST_DF = 10


@dataclass(frozen=True)
class Biases:
    """What the draws say of each entity; without a correction, zeros.

    Attributes
    ----------
    own, pooled : ndarray
        N x d: the mean of β̂*_i - β_i, and that mean with the weights Q*_i that pooling gives.
    autocorrelation : ndarray
        That of the residuals, less its mean in the draws. It is near zero unless errors persist.
    """

    own: Array | float = 0.0
    pooled: Array | float = 0.0
    autocorrelation: Array | float = 0.0


def _signs(periods: int, seed: int) -> Array:
    """T x draws: one sign for all the entities of a period, so that their order can't matter.

    Nearby periods have orthogonal signs, which takes most of the noise out of the mean.
    """
    from scipy.linalg import hadamard

    rng = np.random.default_rng(seed)
    balanced = rng.permutation(hadamard(_DRAWS)[1:])
    flips = rng.choice([-1, 1], (periods, 1))
    return balanced[np.arange(periods) % len(balanced)] * flips


def _off(basis: Array, cells: Array) -> Array:
    """R_i of each entity's cells: what its orthonormal columns leave of them."""
    flat = cells.reshape(*cells.shape[:2], -1)
    coefficients = basis.transpose(0, 2, 1) @ flat
    return (flat - basis @ coefficients).reshape(cells.shape)


def _through_lags(shocks: Array, rho: Array, lags: Array, positions: Array) -> Array:
    """Y* - Y, N x T x draws x p, if the errors change by these `shocks`."""
    row_of = {position: row for row, position in enumerate(positions)}
    outcome = shocks.copy()
    past = np.zeros((*shocks.shape, len(lags)))
    for row, position in enumerate(positions):
        for k, lag in enumerate(lags):
            if position - lag in row_of:
                past[:, row, :, k] = outcome[:, row_of[position - lag]]
                outcome[:, row] += rho[:, k, None] * past[:, row, :, k]
    return past


def _solve(grams: Array, scores: Array) -> Array:
    """Each entity's and draw's (Y*'R_iY*)⁻¹ Y*'u*. An explosive draw may be singular."""
    p = scores.shape[-1]
    size = np.trace(grams, axis1=2, axis2=3)[..., None, None]
    ridge = 1e-14 * size * np.eye(p)
    return np.linalg.solve(grams + ridge, scores[..., None])[..., 0]


def _autocorrelation(resid: Array) -> Array:
    """Σ_t e_t e_t-1 / Σ_t e_t², over the second axis."""
    squares = np.maximum(np.sum(resid**2, axis=1), np.finfo(float).tiny)
    return np.sum(resid[:, 1:] * resid[:, :-1], axis=1) / squares


def _simulate(panel: Panel, common: Array, fits: EntityFits, lags: Array, signs: Array) -> Biases:
    """The biases of a few entities."""
    is_lag = lags > 0
    seen = panel.observed.T[:, :, None, None]
    H = orthonormal(common.T[:, :, None] * panel.observed).T
    X_basis, X_root = np.linalg.qr(fits.net[1:][~is_lag].T)
    basis = np.concatenate([H, X_basis], axis=2)
    Y = fits.net[1:][is_lag].T
    y = fits.net[0].T

    # Each draw's errors point along the residuals, with its own signs.
    resid = fits.resid(fits.slopes).T
    directions = _off(basis, resid[:, :, None] * signs)
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)

    rho_hat = fits.slopes[:, is_lag]
    rho = rho_hat
    for _ in range(_ROUNDS):
        # u = R_i(y - Y ρ), and u* has its length.
        u = _off(basis, y[:, :, None] - Y @ rho[:, :, None])
        u_star = directions * np.linalg.norm(u, axis=1, keepdims=True)
        change = _through_lags(u_star - u, rho, lags[is_lag], panel.positions)
        Y_star = Y[:, :, None] + change * seen

        # ρ̂* - ρ = (Y*'R_iY*)⁻¹ Y*'u*
        RY = _off(basis, Y_star)
        scores = np.einsum("itrk,itr->irk", RY, u_star)
        grams = np.einsum("itrk,itrl->irkl", RY, RY)
        errors = _solve(grams, scores)
        rho = rho_hat - errors.mean(axis=1)

    def mean_error(errors: Array) -> Array:
        """With the other slopes' too, which are -(X'M_iX)⁻¹ X'M_iY*(ρ̂* - ρ)."""
        left = np.einsum("itrk,irk->it", Y_star, errors)[:, :, None] / _DRAWS
        bias = np.empty_like(fits.slopes)
        bias[:, is_lag] = errors.mean(axis=1)
        bias[:, ~is_lag] = -np.linalg.solve(X_root, X_basis.transpose(0, 2, 1) @ left)[..., 0]
        return bias

    pooled_errors = _solve(grams.mean(axis=1, keepdims=True), scores)
    resid_star = u_star - np.einsum("itrk,irk->itr", RY, errors)
    expected = _autocorrelation(resid_star).mean(axis=1)
    return Biases(
        own=mean_error(errors),
        pooled=mean_error(pooled_errors),
        autocorrelation=_autocorrelation(resid) - expected,
    )


def simulate(panel: Panel, common: Array, fits: EntityFits, lags: Array, seed: int) -> Biases:
    """The biases of all the entities. `lags` has each regressor's lag of the outcome, or zero."""
    t, n = panel.shape
    periods = np.arange(t)
    signs = _signs(t, seed)
    parts = []
    for block in blocks(n, t * _DRAWS):
        some = np.arange(n)[block]
        part = _simulate(panel.take(periods, some), common, fits.take(periods, some), lags, signs)
        parts.append(part)
    return Biases(
        own=np.concatenate([part.own for part in parts]),
        pooled=np.concatenate([part.pooled for part in parts]),
        autocorrelation=np.concatenate([part.autocorrelation for part in parts]),
    )
