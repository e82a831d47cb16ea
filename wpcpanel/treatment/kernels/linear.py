"""How generalised least squares, given Q, depends on the outcomes and on each cluster.

Write θ for (α, β), D_i for their regressors, H = Σ w_i D_i'P_i D_i, and H_c for cluster c's part
of that sum. Without c, θ moves by exactly

    δ_c = −(H − H_c)⁻¹ Σ_{i in c} w_i D_i'P_i z_i.

The covariates are taken net of their time effects, so that H has a block for each region's α and
one for β.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from wpcpanel._inference.clusters import effective_count
from wpcpanel._solvers.linalg import cholesky, flat, inner
from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels import gls
from wpcpanel.treatment.kernels.partition import Partition
from wpcpanel.treatment.kernels.predictor import Predictor, multiply
from wpcpanel.treatment.kernels.projector import Projector
from wpcpanel.treatment.kernels.study import PolicyStudy

# Carries the solve through a cluster that alone determines a coefficient.
_RIDGE = 1e-11
# The solve ends when its residual is this share of a typical cluster's noise.
_TOLERANCE = 1e-9


def _inverse_root(information: Array, ridge: float = 1e-14) -> Array:
    """R, with R'R = H⁻¹."""
    if not information.size:
        return information
    padding = ridge * np.maximum(np.diag(information), np.finfo(float).tiny)
    root = cholesky(information + np.diag(padding))
    if root is None:
        return _inverse_root(information, 100 * ridge)
    return np.tril(lapack.dtrtri(root, lower=True)[0])


class Linear:
    """A fit as a linear function of the outcomes, given Q. θ is in units in which H = I.

    A piece is one cluster's part of one region. A θ for each cluster is held as a T x pieces
    array for α, and a d x clusters array for β.
    """

    def __init__(self, study: PolicyStudy, predictor: Predictor | Projector, w: Array) -> None:
        self.predictor = predictor
        self.w = w
        self.regions = study.by_region
        self.clusters = study.by_cluster
        self.pieces = Partition(self.clusters.codes * self.regions.count + self.regions.codes)
        self.owners = Partition(self.clusters.codes[self.pieces.first])
        self.homes = self.regions.codes[self.pieces.first]

        effects = gls.PeriodEffects(predictor, w, self.regions)
        self._alpha_roots = [_inverse_root(h) for h in effects.information]
        x = study.values[1:]
        self.covariate_gaps = x
        self.beta_root = np.zeros((0, 0))
        if len(x):
            x = effects.net(gls.net_of_entity_means(x, study.untreated))
            known = predictor.complete(x)
            self.covariate_gaps = x - known
            self.beta_root = _inverse_root(inner(predictor.scores(known) * w, known))
        self._x = np.tensordot(self.beta_root, x, 1)

    def _by_region(self, columns: Array, homes: Array, back: bool) -> Array:
        """Multiply each column by its region's R, or by R' on the way `back`, in place."""
        for g, root in enumerate(self._alpha_roots):
            own = homes == g if self.regions.count > 1 else slice(None)
            columns[:, own] = multiply(root.T if back else root, columns[:, own])
        return columns

    def paths(self, alpha: Array, beta: Array) -> Array:
        """D_i θ_c for each entity i and its own cluster c, T x N."""
        paths = self._by_region(alpha.copy(), self.homes, back=True)
        paths = paths if self.pieces.singles else paths[:, self.pieces.codes]
        if len(beta):
            paths += np.einsum("kti,ki->ti", self._x, beta[:, self.clusters.codes])
        return paths

    def moments(self, z: Array) -> tuple[Array, Array]:
        """Σ_{i in c} w_i D_i'P_i z_i for each cluster c. Overwrites z."""
        scores = self.predictor.scores(z, out=z)
        scores *= self.w
        beta = self.clusters.sums(np.einsum("kti,ti->ki", self._x, scores))
        return self._by_region(self.pieces.sums(scores), self.homes, back=False), beta

    def shifts(self, z: Array) -> tuple[Array, Array]:
        """δ_c for all clusters at once, by conjugate gradients. H_c is small, so few steps do."""

        def dot(u: list[Array], v: list[Array]) -> Array:
            by_piece = np.einsum("tp,tp->p", u[0], v[0])
            return self.owners.sums(by_piece) + np.einsum("kc,kc->c", u[1], v[1])

        def each(by_cluster: Array) -> list[Array]:
            return [by_cluster[self.owners.codes], by_cluster]

        noise = np.einsum("ti,ti->i", self.predictor.complete(z), self.predictor.scores(z)) @ self.w
        enough = _TOLERANCE**2 * abs(noise) / self.clusters.count
        residual = [-part for part in self.moments(z.copy())]
        direction = [r.copy() for r in residual]
        delta = [np.zeros(r.shape) for r in residual]
        size = dot(residual, residual)
        for _ in range(2 * (len(z) + len(self._x))):
            active = size > enough
            if not active.any():
                break
            image = list(self.moments(self.paths(*direction)))
            for own, part in zip(image, direction, strict=True):
                own *= _RIDGE - 1
                own += part  # (H − H_c) × the direction
            step = np.divide(size, dot(direction, image), out=np.zeros(len(size)), where=active)
            for k, length in enumerate(each(step)):
                residual[k] -= np.multiply(length, image[k], out=image[k])
                delta[k] += np.multiply(length, direction[k], out=image[k])
            del image, own, part
            earlier = size
            size = dot(residual, residual)
            kept = np.divide(size, earlier, out=np.zeros(len(size)), where=active)
            for k, share in enumerate(each(kept)):
                direction[k] *= share
                direction[k] += residual[k]
        return delta[0], delta[1]

    def slope_weights(self, k: int) -> Array:
        """The weights l of β_k on the outcomes, T x N."""
        return self.predictor.scores(np.tensordot(self.beta_root[:, k], self._x, 1)) * self.w

    def weights(self, own: Array) -> tuple[Array, tuple[Array, Array], float]:
        """A mean gap's weights l on the outcomes, and its slopes −∂/∂θ, from its `own` contrasts.

        Last comes the effective number of the clusters whose outcomes reach it by way of θ.
        """
        every = np.arange(self.regions.count)
        by_alpha = self._by_region(self.regions.sums(own).copy(), every, back=False)
        by_beta = flat(self._x) @ own.ravel()
        paths = self.regions.each(self._by_region(by_alpha.copy(), every, back=True))
        paths = paths + np.tensordot(by_beta, self._x, 1) if len(by_beta) else paths
        others = self.predictor.scores(np.broadcast_to(paths, own.shape))
        # An entity that weighs more is taken to be less noisy, as the fit itself takes it.
        variances = np.einsum("ti,ti->i", others, others) * self.w / self.predictor.mean_weights
        controls = float(effective_count(self.clusters.sums(variances)))
        others *= self.w
        own -= others
        return own, (by_alpha, by_beta), controls
