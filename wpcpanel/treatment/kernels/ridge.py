"""The ridge correction of augmented synthetic control (Ben-Michael, Feller and Rothstein 2021).

A cohort's entities have k periods before their first treated one. Z (T x N₀) holds the never
treated's paths less their mean path. X is its first k rows, and d_i is entity i's path there less
that same mean, both net of their own means over time. Then

    γ_i = X'(XX' + λI)⁻¹ d_i          λ = k·√n·var(ΔX), with n treated cells

weighs the never treated so that they resemble i. The gaps that Zγ_i would show in i's treated cells
are errors of the predictor, and are taken off i's.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels.study import PolicyStudy

# Fewer never treated than this say too little about the predictor's errors.
_LEAST_CONTROLS = 5


def _centred(rows: Array) -> Array:
    return rows - rows.mean(axis=0)


@dataclass(frozen=True)
class _Cohort:
    """Its `entities`, k, d (k x its size), and (XX' + λI)⁻¹."""

    entities: Array
    k: int
    d: Array
    inverse: Array


class Ridge:
    """The correction, for T x N paths that are completed in the cells that aren't untreated."""

    def __init__(self, study: PolicyStudy, completed: Array) -> None:
        self.study = study
        self.completed = completed
        controls = completed[:, study.never]
        self.mean = controls.sum(axis=1, keepdims=True) / max(study.never.sum(), 1)
        self.Z = controls - self.mean
        self.ZZ = self.Z @ self.Z.T

    def _cohorts(self, among: Any) -> Iterator[_Cohort]:
        """The cohorts of the flagged entities."""
        targets = self.study.targets > 0
        N0 = self.Z.shape[1]
        if N0 < _LEAST_CONTROLS:
            return
        starts = targets.argmax(axis=0)
        squared_changes = np.cumsum(np.diag(np.diff(np.diff(self.ZZ), axis=0)))
        for k in np.unique(starts[among & (starts > 1)]).tolist():
            penalty = k * np.sqrt(targets.sum()) * squared_changes[k - 2] / (N0 * (k - 1))
            if penalty <= self.study.rounding**2:
                continue
            entities = np.flatnonzero(among & (starts == k))
            XX = _centred(_centred(self.ZZ[:k, :k]).T)
            d = _centred(self.completed[:k, entities] - self.mean[:k])
            inverse = cho_solve(cho_factor(XX + penalty * np.eye(k)), np.eye(k))
            yield _Cohort(entities, k, d, inverse)

    def _coefs(self, cohort: _Cohort) -> Array:
        """B = (XX' + λI)⁻¹XZ', k x T, so that Zγ_i = B'd_i."""
        return cohort.inverse @ _centred(self.ZZ[: cohort.k])

    def paths(self) -> Array:
        """Zγ_i for each treated entity, T x N."""
        paths = np.zeros(self.completed.shape)
        for cohort in self._cohorts(self.study.targets.any(axis=0)):
            paths[:, cohort.entities] = self._coefs(cohort).T @ cohort.d
        return paths

    def moves(self, contrasts: Array) -> Array:
        """How each of G means moves without each never treated entity, G x N₀.

        `contrasts` is G x T x N, and holds the l_i for which a mean gap is Σ l_i'z_i. Without j,
        B loses (XX' + λI)⁻¹ x_j e_j' / (1 − h_j), where e_j is its residual and h_j its leverage,
        and each d_i gains x_j / (N₀ − 1).
        """
        N0 = self.Z.shape[1]
        moves = np.zeros((len(contrasts), N0))
        for cohort in self._cohorts(contrasts.any(axis=(0, 1))):
            X = _centred(self.Z[: cohort.k])
            on_X = cohort.inverse @ X
            h = np.sum(X * on_X, axis=0)
            B = self._coefs(cohort)
            e = self.Z - B.T @ X
            # Σ_i d_i l_i' has a rank of k at most, however large the cohort.
            Q, R = np.linalg.qr(cohort.d.T)
            own = contrasts[:, :, cohort.entities]
            for weights, gamma in zip(Q.T, R @ on_X, strict=True):
                moves += (own @ weights) @ e * gamma / (1 - h)
            moves -= own.sum(axis=2) @ B.T @ X / (N0 - 1)
        return moves
