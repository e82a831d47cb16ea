"""A well-conditioned basis for the regressors, and the checks that one exists."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wpcpanel._solvers.components import decompose
from wpcpanel._solvers.descent import End
from wpcpanel._solvers.faults import (
    Absorbed,
    AbsorbedByAnyFactors,
    AbsorbedByFactors,
    Collinear,
    OutcomeAbsorbed,
)
from wpcpanel._solvers.linalg import blocks, flat
from wpcpanel._solvers.records import Array, Panel, Parts, Solution
from wpcpanel._solvers.weights import Weight

# A direction of the regressors with less than this share of its sum of squares left is rounding.
_NOTHING_LEFT = 1e-13


@dataclass(frozen=True)
class Basis:
    """Coordinates θ with orthonormal regressors, OLS at zero and a residual norm of one there.

    The solvers work in them, which makes every tolerance free of the data's units.
    β = `ols` + `scale` · `mix` θ, and `root` is the inverse of `mix`. An intercept, wherever it
    stands in β, is the first coordinate: the searches look for it there.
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

    def solution(self, ends: list[End[Any]]) -> Solution:
        """The best of a search's ends, and its distinct minima, in the data's units."""
        values = [(end.objective * self.scale**2, self.to_params(end.theta)) for end in ends]
        minima = (v for v, end in zip(values, ends, strict=True) if end.status == "converged")
        objective, params = values[0]
        return Solution(params, objective, ends[0].status, ends[0].n_iter, tuple(minima))

    def check_identified(
        self, gram: Array, fault: type[AbsorbedByFactors] = AbsorbedByFactors
    ) -> None:
        """Raise if the factors leave nothing of some regressors, whose tr(Z_k'Z_l) is `gram`."""
        shares, directions = np.linalg.eigh(gram)
        if shares[0] < _NOTHING_LEFT:
            norms = np.linalg.norm(self.root, axis=0)
            raise fault(_involved(norms * (self.mix @ directions[:, 0])))

    def check_any_factors(
        self, gram: Callable[[Parts], Array], panel: Panel, weight: Weight, r: int
    ) -> None:
        """Raise before a search, if random factors and loadings absorb some regressors.

        Then all do. That takes about a regressor for each period, or for each entity.
        """
        t, n = panel.shape
        needed = min(t - panel.n_entity_terms, n - panel.n_time_terms) - r
        if r and panel.n_regressors > needed:
            noise = np.random.default_rng(0).standard_normal((t, n))
            self.check_identified(gram(decompose(noise, panel, weight, r)), AbsorbedByAnyFactors)

    def regression(self, gram: Array) -> Array:
        """`mix` · `gram`⁻¹, which takes moments in θ to β. What is absorbed gets a huge entry."""
        shares, directions = np.linalg.eigh(gram)
        return self.mix @ (directions / np.maximum(shares, 1e-20)) @ directions.T

    def bread(self, gram: Array) -> Array:
        """B = [tr(Z_k'Z_l)]⁻¹, d x d, in the units of β (the paper's section 5.4)."""
        bread = self.regression(gram) @ self.mix.T
        return (bread + bread.T) / 2

    def survival(self, gram: Array, intercept: int | None) -> Array:
        """‖Z_k‖² / ‖X_k‖², with X_k net of the effects, or of the regressor at `intercept`."""
        centred = self.root.copy()
        if intercept is not None:
            centred[0, np.arange(len(centred)) != intercept] = 0
        return np.diag(centred.T @ gram @ centred) / np.sum(centred**2, axis=0)


def _involved(direction: Array) -> Array:
    """The regressors that have a part in this combination."""
    return np.flatnonzero(np.abs(direction) > 1e-4 * np.abs(direction).max())


def _rounding(raw: Array) -> float:
    """The relative error that a variable may carry: far more if it was ever single precision."""
    with np.errstate(over="ignore"):
        single = np.array_equal(raw, raw.astype(np.float32))
    # Whole numbers and simple fractions are exact in either precision.
    if single and not np.array_equal(raw, np.round(raw * 64) / 64):
        return 2e-7
    return 1e-12


def check_rank(gram: Array, raw: Array, raw_squares: Array) -> None:
    """Raise unless the regressors, whose Gram matrix net of the effects is `gram`, have rank d."""
    # The share of each regressor's norm that the effects leave.
    left = np.sqrt(np.diag(gram) / np.where(raw_squares > 0, raw_squares, 1))
    absorbed = [int(k) for k in np.flatnonzero(left < 1e-6) if left[k] < _rounding(raw[k])]
    if absorbed:
        raise Absorbed(absorbed)
    norms = np.sqrt(np.diag(gram))
    values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
    if len(values) and values[0] < 1e-6:
        # A combination is collinear if rounding alone could be all that is left of it.
        noise = np.array([_rounding(x) for x in raw]) / left
        for value, vector in zip(values, vectors.T, strict=True):
            if value < max(_NOTHING_LEFT, np.sum((vector * noise) ** 2)):
                raise Collinear(_involved(vector))


def combine(matrix: Array, stack: Array) -> None:
    """Replace a C-ordered stack by these combinations of its members, in place."""
    rows = flat(stack)
    for part in blocks(rows.shape[1], len(rows)):
        rows[:, part] = matrix @ rows[:, part]


def orthonormalize(stack: Array, gram: Array, panel: Panel, raw_squares: Array) -> Basis:
    """Move `stack` to the solver's coordinates, in place.

    `stack` is net of the effects, and `gram` holds its inner products. `raw_squares` are the sums
    of squares of the panel's own values, in the same metric.
    """
    raw = panel.values
    check_rank(gram[1:, 1:], raw[1:], raw_squares[1:])
    left = np.sqrt(gram[0, 0] / (raw_squares[0] if raw_squares[0] else 1))
    if left < 1e-6 and left < _rounding(raw[0]):
        raise OutcomeAbsorbed()

    # X'X = root'root, by Cholesky on the correlations, with the intercept first.
    norms = np.sqrt(np.diag(gram)[1:])
    order = np.argsort(np.arange(len(norms)) != panel.intercept, kind="stable")
    correlations = (gram[1:, 1:] / np.outer(norms, norms))[np.ix_(order, order)]
    unit = np.linalg.cholesky(correlations).T[:, np.argsort(order)]
    root = unit * norms
    mix = np.linalg.inv(unit) / norms[:, None]

    # X · mix is orthonormal, so OLS is mix · mix'X'y.
    explained = mix.T @ gram[1:, 0]
    ols = mix @ explained
    resid_squares = gram[0, 0] - explained @ explained
    # The floor keeps an exact fit's rounding errors from being blown up into data.
    scale = float(np.sqrt(max(resid_squares, 1e-14 * gram[0, 0])))
    if scale == 0:
        scale = 1.0

    # y ← (y - X · ols) / scale, and X ← X · mix.
    change = np.zeros_like(gram)
    change[0] = np.concatenate([[1.0], -ols]) / scale
    change[1:, 1:] = mix.T
    combine(change, stack)
    return Basis(ols, scale, mix, root)
