"""Completing each entity's path by least squares on T x k paths B, such as (1, F).

With W_i the diagonal matrix of i's cell weights, which are zero in the cells that it lacks,

    ẑ_i = B (B'W_i B)⁻¹ B'W_i z_i      in those cells, and
    P_i = W_i − W_i B (B'W_i B)⁻¹ B'W_i.

With equal weights this is the `Predictor` of Q = I − B(B'B)⁻¹B', and has its methods.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from wpcpanel._solvers.linalg import inverse_roots
from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels.partition import Partition
from wpcpanel.treatment.kernels.predictor import RIDGE


class Projector:
    """Each entity's regression on the `paths`, under T x N `weights`. By default, its mean."""

    def __init__(self, weights: Array, paths: Array | None = None) -> None:
        self.weights = weights
        self.known = weights > 0
        self.paths = np.ones((len(weights), 1)) if paths is None else paths
        self._b = b = np.linalg.qr(self.paths)[0]
        t, k = b.shape
        grams = (weights.T @ (b[:, :, None] * b[:, None]).reshape(t, -1)).reshape(-1, k, k)
        grams += RIDGE * weights.max(axis=0)[:, None, None] * np.eye(k)
        self._roots = inverse_roots(grams)  # R_i'R_i = (B'W_i B)⁻¹

    @cached_property
    def mean_weights(self) -> Array:
        """Each entity's mean weight in its known cells."""
        return self.weights.sum(axis=0) / self.known.sum(axis=0)

    @cached_property
    def precision(self) -> Array:
        """Q."""
        return np.eye(len(self._b)) - self._b @ self._b.T

    def _through(self, cells: Array) -> Array:
        """B (B'W_i B)⁻¹ B' v_i."""
        half = np.einsum("ijk,...ki->...ji", self._roots, self._b.T @ cells)
        return self._b @ np.einsum("ijk,...ji->...ki", self._roots, half)

    def complete(self, cells: Array) -> Array:
        """ẑ: the known cells of a grid or a stack, and predictions in place of the others."""
        return np.where(self.known, cells, self._through(cells * self.weights))

    def residuals(self, cells: Array) -> Array:
        """z_i less its regression, in every cell."""
        return cells - self._through(cells * self.weights)

    def scores(self, cells: Array, out: Array | None = None) -> Array:
        """P_i z_i."""
        return np.multiply(self.residuals(cells), self.weights, out=out)

    def pooled(self, cells: Array, weights: Array, regions: Partition) -> Array:
        """Σ w_i P_i z_i over each region."""
        return regions.sums(self.scores(cells) * weights)

    def contrast(self, a: Array) -> Array:
        """The weight that Σ_t a_it (z_it − ẑ_it) puts on each of i's cells."""
        return a - self._through(a) * self.weights

    def information(self, weights: Array) -> Array:
        """H = Σ w_i P_i, T x T."""
        i = slice(None) if weights.all() else np.flatnonzero(weights)
        information = np.diag(self.weights[:, i] @ weights[i])
        for row in self._roots[i].transpose(1, 2, 0):
            explained = (self._b @ (row * np.sqrt(weights[i]))) * self.weights[:, i]
            information -= explained @ explained.T
        return information
