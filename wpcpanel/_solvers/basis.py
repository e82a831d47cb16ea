"""A well-conditioned basis for the regressors, and the checks that one exists."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.faults import Absorbed, AbsorbedByFactors, Collinear, OutcomeAbsorbed
from wpcpanel._solvers.linalg import blocks, flat
from wpcpanel._solvers.records import Array, Design


@dataclass(frozen=True)
class Basis:
    """Coordinates θ with orthonormal regressors, OLS at zero and a residual norm of one there.

    The solvers work in them, which makes every tolerance free of the data's units.
    β = `ols` + `scale` · `mix` θ, and `root` is the inverse of `mix`.
    """

    ols: Array
    scale: float
    mix: Array
    root: Array

    def to_params(self, theta: Array) -> Array:
        """β."""
        return self.ols + self.scale * (self.mix @ theta)

    def to_theta(self, params: Array) -> Array:
        """θ."""
        return self.root @ (params - self.ols) / self.scale

    def design(self, scores: Array, gram: Array, *, strict: bool, intercept: bool) -> Design:
        """Package projected regressors whose Gram matrix is `gram`.

        With `strict` off, a direction that the factors absorb gets a huge variance, not an error.
        """
        shares, directions = np.linalg.eigh(gram)
        norms = np.linalg.norm(self.root, axis=0)
        if strict and len(shares) and shares[0] < 1e-13:
            raise AbsorbedByFactors(_involved(norms * (self.mix @ directions[:, 0])))
        lift = self.mix @ (directions / np.maximum(shares, 1e-20)) @ directions.T
        bread = lift @ self.mix.T
        # Beside an intercept, which is the first coordinate, variation is about the mean.
        centred = self.root.copy()
        centred[: int(intercept), 1:] = 0
        survival = np.diag(centred.T @ gram @ centred) / np.sum(centred**2, axis=0)
        return Design(scores, lift, (bread + bread.T) / 2, survival)


def _involved(direction: Array) -> Array:
    return np.flatnonzero(np.abs(direction) > 1e-4 * np.abs(direction).max())


def _rounding(raw: Array) -> float:
    """The relative error that a variable may carry: far more if it was ever single precision."""
    with np.errstate(over="ignore"):
        single = np.array_equal(raw, raw.astype(np.float32))
    return 2e-7 if single and not np.array_equal(raw, np.round(raw * 64) / 64) else 1e-12


def _check(gram: Array, raw: Array, raw_squares: Array) -> None:
    """Raise unless the regressors, whose Gram matrix net of the effects is `gram`, have rank d."""
    left = np.sqrt(np.diag(gram) / np.where(raw_squares > 0, raw_squares, 1))
    absorbed = [int(k) for k in np.flatnonzero(left < 1e-6) if left[k] < _rounding(raw[k])]
    if absorbed:
        raise Absorbed(absorbed)
    norms = np.sqrt(np.diag(gram))
    values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
    if len(values) and values[0] < 1e-6:
        noise = np.array([_rounding(x) for x in raw]) / left
        for value, vector in zip(values, vectors.T, strict=True):
            if value < max(1e-13, np.sum((vector * noise) ** 2)):
                raise Collinear(_involved(vector))


def combine(matrix: Array, stack: Array) -> None:
    """Replace a C-ordered stack by these combinations of its members, in place."""
    rows = flat(stack)
    for part in blocks(rows.shape[1], len(rows)):
        rows[:, part] = matrix @ rows[:, part]


def orthonormalize(stack: Array, gram: Array, raw: Array, raw_squares: Array) -> Basis:
    """Move `stack` to the solver's coordinates, in place.

    `stack` is net of the effects, and `gram` holds its inner products. `raw` is the stack as the
    user gave it, and `raw_squares` its sums of squares in the same metric.
    """
    _check(gram[1:, 1:], raw[1:], raw_squares[1:])
    left = np.sqrt(gram[0, 0] / (raw_squares[0] or 1))
    if left < 1e-6 and left < _rounding(raw[0]):
        raise OutcomeAbsorbed()
    norms = np.sqrt(np.diag(gram)[1:])
    unit = np.linalg.cholesky(gram[1:, 1:] / np.outer(norms, norms)).T
    root, mix = unit * norms, np.linalg.inv(unit) / norms[:, None]
    explained = mix.T @ gram[1:, 0]
    ols = mix @ explained
    # The floor keeps an exact fit's rounding errors from being blown up into data.
    scale = float(np.sqrt(max(gram[0, 0] - explained @ explained, 1e-14 * gram[0, 0]))) or 1.0
    change = np.zeros_like(gram)
    change[0] = np.concatenate([[1.0], -ols]) / scale
    change[1:, 1:] = mix.T
    combine(change, stack)
    return Basis(ols, scale, mix, root)
