"""How the covariance Ω = σ²Σ(c, φ) + BB' moves without an entity, and the gaps with it.

Ω maximises a normal likelihood. With u_i = P_i z_i, entity i's score for a parameter θ is

    s_i = [w_i u_i'A u_i − tr(P_i A)] / 2,      A = ∂Ω/∂θ,

and without the entity one step of scoring moves θ by −I⁻¹s_i, with I the information. It has one
block for (σ², c, φ) and one for B. A mean gap Σ_i l_i'y_i then moves by −Σ_i l_i'(dΩ)u_i.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels import gls
from wpcpanel.treatment.kernels.partition import Partition
from wpcpanel.treatment.kernels.path_covariance import (
    INFLATION,
    Distances,
    PathCovariance,
    centred_time,
)
from wpcpanel.treatment.kernels.predictor import Predictor
from wpcpanel.treatment.kernels.study import Imputation, PolicyStudy

# The step of the derivatives by c and φ.
_STEP = 1e-5
# A direction with under this share of the largest information changes no prediction.
_FLAT = 1e-10
# An entity with more leverage than this is too far from the others for one step to follow.
_MOST_LEVERAGE = 0.5


def _derivatives(omega: PathCovariance, distances: Distances) -> Array:
    """A for log σ², c and φ, each as a table by distance."""
    c, phi = omega.pair
    at, by_c, by_phi = map(distances.table, [(c, phi), (c + _STEP, phi), (c, phi + _STEP)])
    return omega.noise * np.array([at, (by_c - at) / _STEP, (by_phi - at) / _STEP])


def _persistence_moves(
    predictor: Predictor, u: Array, w: Array, distances: Distances, tables: Array
) -> Array:
    """3 x N moves of (log σ², c, φ), under the information Σ w_i (A u_i)'P_i (A' u_i) / 2."""
    scores = np.empty((3, len(w)))
    information = np.empty((3, 3))
    for k, table in enumerate(tables):
        expected = predictor.traces(table[distances.places])
        moved = table[distances.places] @ u
        moved *= w
        scores[k] = (np.einsum("ti,ti->i", u, moved) - expected) / 2
        moved = predictor.scores(moved)
        moved = moved @ u.T
        information[k] = tables @ distances.sums(moved) / 2
        del moved
    return -np.linalg.pinv(information, _FLAT) @ _centred(scores)


def _leverage(study: PolicyStudy, w: Array, loadings: Array) -> Array:
    """Each entity's leverage in the regression on (1, λ) that gives the treated periods' factors.

    The information is that of all entities. Without one it is smaller by this share.
    """
    shares = study.targets.sum(axis=1) / study.targets.sum()
    seen = np.einsum("t,ti->i", shares, study.untreated)
    x = np.vstack([np.ones(len(w)), loadings]) * np.sqrt(w * seen)
    return np.minimum(np.sum(np.linalg.pinv(x).T * x, axis=0), _MOST_LEVERAGE)


def _factor_moves(effects: gls.PeriodEffects, u: Array, factors: Array) -> Array:
    """(r·T) x N moves of B's columns b_k, with α fitted anew beside them.

    They are like the time effects of a regression on the predicted loadings λ_ik = b_k'u_i:

        s_ik = w_i λ_ik u_i − P_i b_k,      I_kl = Σ w_i λ_ik λ_il P_i + 1(k = l) Σ P_i b_k b_k'P_i.

    The loadings are those in the data, since the controls' needn't be a fair sample of them all.
    """
    predictor = effects.predictor
    w = effects.w
    regions = effects.regions
    t, r = factors.shape
    loadings = factors.T @ u
    by_factor = np.empty((r, *u.shape))
    blocks = np.empty((r, t, r, t))
    for k, b in enumerate(factors.T):
        for other in range(k + 1):
            block = predictor.information(w * loadings[k] * loadings[other])
            blocks[k, :, other] = blocks[other, :, k] = block
        pb = predictor.scores(np.broadcast_to(b[:, None], u.shape))
        by_factor[k] = w * loadings[k] * u - pb
        level = np.trace(blocks[k, :, k]) / t or 1.0  # a constant in b changes nothing
        blocks[k, :, k] += pb @ pb.T + level * (1 / t + _FLAT * np.eye(t))
    scores = _centred(by_factor.reshape(r * t, -1))
    information = blocks.reshape(r * t, -1)

    # Take out what each region's α accounts for.
    for g, h in enumerate(effects.information):
        own = regions.codes == g
        cross = np.vstack([predictor.information(w * own * row) for row in loadings])
        through = np.linalg.solve(h, cross.T).T
        information -= through @ cross.T
        scores[:, own] -= through @ (u * w)[:, own]
    return -lapack.dgesv(information.T, scores, overwrite_a=True)[2]


class Scoring:
    """Each entity's pull on Ω, for a `fit` whose last predictions came from `final`."""

    def __init__(self, study: PolicyStudy, fit: Imputation, final: Predictor) -> None:
        assert fit.omega is not None and fit.noise_weights is not None
        omega = fit.omega
        w = fit.noise_weights
        predictor = Predictor(final.patterns, omega.precision())
        groups = study.by_region if fit.groups is None else Partition(fit.groups)
        effects = gls.PeriodEffects(predictor, w, groups)
        u = predictor.scores(effects.net(fit.deviations[None])[0])
        self._factors = omega.factors(study.positions)
        self._factor_moves = np.zeros((0, len(w)))
        if len(omega.values):
            self._factor_moves = _factor_moves(effects, u, self._factors)
            self._factor_moves /= 1 - _leverage(study, w, self._factors.T @ u)
        del effects
        self._distances = distances = Distances(study.positions)
        self._tables = _derivatives(omega, distances)
        self._persistence_moves = _persistence_moves(predictor, u, w, distances, self._tables)
        del u, predictor
        self._u = final.scores(fit.deviations)
        self._line = fit.line
        self._time = centred_time(study.positions)
        self._clusters = study.by_cluster

    def moves(self, weights: Array) -> Array:
        """How the mean with T x N `weights` l on the outcomes moves without each cluster."""
        m = weights @ self._u.T
        b = self._factors  # −m is the mean's derivative by Ω
        by_persistence = self._tables @ self._distances.sums(m)
        by_factors = INFLATION * (m @ b + m.T @ b).T.ravel()
        by_entity = by_persistence @ self._persistence_moves + by_factors @ self._factor_moves
        by_line = self._time @ m @ self._time * self._line.moves if self._line else 0
        return -self._clusters.sums(by_entity) - by_line


def _centred(scores: Array) -> Array:
    """The scores less their mean, which isn't quite zero where (c, φ) comes from a grid."""
    scores -= scores.mean(axis=1, keepdims=True)
    return scores
