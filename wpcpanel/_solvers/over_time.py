"""The weight over time, Ω⁻¹ = K'K: Ω is the covariance of a stationary AR(p) with unit innovations.

Periods run along an array's second axis from the end, as in a T x N grid or a stack of them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from wpcpanel._solvers.linalg import alike, narrow
from wpcpanel._solvers.records import Array, Panel


@dataclass(frozen=True)
class TimeWeight:
    """Ω, by its p partial autocorrelations. With none Ω = I, and the object is false."""

    partials: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.partials)

    def predictors(self) -> list[Array]:
        """The best coefficients on 0, 1, ..., p earlier periods (Durbin and Levinson).

        The last are the AR coefficients.
        """
        coefs = [np.zeros(0)]
        for partial in self.partials:
            # φ_lag ← φ_lag - partial · φ_(order - lag), and the new lag takes the partial itself.
            previous = coefs[-1]
            coefs.append(np.append(previous - partial * previous[::-1], partial))
        return coefs

    def filter(self, positions: Array) -> Array:
        """K, T x T and lower triangular. Row t gives the standardised innovation of period t.

        This is Prais and Winsten's filter, which keeps the first p periods. Across a gap the
        innovation is what the earlier periods that exist can't predict.
        """
        steps = positions - positions[0]
        phi = self.predictors()
        span = int(steps[-1]) + 1
        p = len(self.partials)
        # From period p on, row t is u_t - Σ_lag φ_lag u_t-lag.
        K = np.eye(span)
        for lag, phi_lag in enumerate(phi[p], start=1):
            np.fill_diagonal(K[lag:], -phi_lag)
        # Period t < p has only t lags, which leave a variance of 1 / Π_{s ≥ t} (1 - partial_s²).
        for t in range(min(p, span)):
            precision = np.prod(1 - np.square(self.partials[t:]))
            K[t, : t + 1] = np.sqrt(precision) * np.append(-phi[t][::-1], 1)
        if span == len(steps):
            return K
        # The periods that exist have a block of Ω, whose root is not a block of Ω's.
        return invert(_triangular(invert(K)[steps]))

    def root(self, positions: Array) -> Array:
        """K⁻¹, so that Ω = root · root'."""
        return invert(self.filter(positions))

    def whiten(self, cells: Array, panel: Panel) -> Array:
        """K v: each entity's innovations over its own periods, and zero in its missing cells."""
        if not self:
            return cells
        own = _OwnPeriods(self, panel)
        filtered = own.whitener @ own.spread(cells)
        return own.observed(own.rotate(filtered))

    def whiten_adjoint(self, cells: Array, panel: Panel) -> Array:
        """K'v: what multiplies the errors, if v multiplies the innovations."""
        if not self:
            return cells
        own = _OwnPeriods(self, panel)
        return own.observed(own.whitener.T @ own.rotate(own.spread(cells), back=True))

    def color(self, cells: Array, panel: Panel) -> Array:
        """K⁻¹ v: the errors that have these innovations."""
        if not self:
            return cells
        own = _OwnPeriods(self, panel)
        rotated = own.rotate(own.spread(cells), back=True)
        return own.observed(invert(own.whitener) @ rotated)

    def color_adjoint(self, cells: Array, panel: Panel) -> Array:
        """K'⁻¹ v: what multiplies the innovations, if v multiplies the errors."""
        if not self:
            return cells
        own = _OwnPeriods(self, panel)
        colored = invert(own.whitener).T @ own.spread(cells)
        return own.observed(own.rotate(colored))


class _OwnPeriods:
    """Each entity's filter over its own periods, as QK, with K the filter over every period.

    A missing period t enters only rows t to t + p of K. Rotating row t against each of the others
    (Givens) takes it out of them. Q is the product of those rotations, and the observed rows of QK
    are then triangular, and involve the observed cells alone.
    """

    def __init__(self, weight: TimeWeight, panel: Panel) -> None:
        self.rotations: list[tuple[int, int, Array, Array, Array]] = []
        self._seen = None if panel.nobs == panel.values[0].size else panel.observed
        if self._seen is None:
            self.whitener = weight.filter(panel.positions)
            return
        self._steps = panel.positions - panel.positions[0]
        p = len(weight.partials)
        span = self._steps[-1] + 1
        n = panel.shape[1]
        self.whitener = weight.filter(np.arange(span))
        missing = np.ones((span, n), bool)
        missing[self._steps] = ~self._seen
        self._find_rotations(missing, p)

    def _find_rotations(self, missing: Array, p: int) -> None:
        """For each missing cell, the rotations that clear its column from the p rows below."""
        span, n = missing.shape
        band = np.zeros((span, p + 1, n))  # band[t, lag] is each entity's K[t, t - lag]
        for lag in range(p + 1):
            band[lag:, lag] = np.diag(self.whitener, -lag)[:, None]
        for t in np.flatnonzero(missing.any(axis=1)).tolist():
            entities = np.flatnonzero(missing[t])
            pivot = np.zeros((p + 1, len(entities)))  # row t, from column t on
            pivot[0] = band[t, 0, entities]
            for lag in range(1, min(p + 1, span - t)):
                later = band[t + lag, lag::-1]  # row t + lag, from column t on
                upper = pivot[: lag + 1]
                lower = later[:, entities]  # a copy
                length = np.hypot(upper[0], lower[0])
                cos = upper[0] / length
                sin = lower[0] / length
                later[:, entities] = cos * lower - sin * upper
                upper[:] = cos * upper + sin * lower
                self.rotations.append((t, t + lag, entities, cos, sin))

    def spread(self, cells: Array) -> Array:
        """The observed cells among all the periods, with zeros in the rest."""
        if self._seen is None:
            return cells
        result = np.zeros((*cells.shape[:-2], len(self.whitener), cells.shape[-1]))
        result[..., self._steps, :] = cells * self._seen
        return result

    def observed(self, cells: Array) -> Array:
        """The way back from `spread`."""
        return cells if self._seen is None else cells[..., self._steps, :] * self._seen

    def rotate(self, cells: Array, back: bool = False) -> Array:
        """Q v, or going `back` Q'v, in place."""
        order = reversed(self.rotations) if back else self.rotations
        for t, later, entities, cos, sin in order:
            upper = cells[..., t, entities]
            lower = cells[..., later, entities]
            turn = -sin if back else sin
            cells[..., t, entities] = cos * upper + turn * lower
            cells[..., later, entities] = cos * lower - turn * upper
        return cells


def invert(lower: Array) -> Array:
    """The inverse of a lower triangular matrix."""
    return lapack.dtrtri(lower, lower=True)[0]


def _triangular(rows: Array) -> Array:
    """The Cholesky factor of rows · rows', whose product loses digits near a unit root."""
    lower = narrow(rows)
    return lower * np.sign(np.diag(lower))


def patterns(observed: Array) -> Iterator[tuple[Array, Array]]:
    """Each distinct set of observed periods, with the entities that have it."""
    for entities in alike(observed.T):
        yield np.flatnonzero(observed[:, entities[0]]), entities
