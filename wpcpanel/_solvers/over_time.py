"""The weight over time, Ω⁻¹ = K'K: Ω is the covariance of a stationary AR(p) with unit innovations.

Periods run along an array's second axis from the end, as in a T x N grid or a stack of them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from wpcpanel._solvers.linalg import narrow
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
            coefs.append(np.append(coefs[-1] - partial * coefs[-1][::-1], partial))
        return coefs

    def filter(self, positions: Array) -> Array:
        """K, T x T and lower triangular. Row t gives the standardised innovation of period t.

        This is Prais and Winsten's filter, which keeps the first p periods. Across a gap the
        innovation is what the earlier periods that exist can't predict.
        """
        steps, (*early, coefs) = positions - positions[0], self.predictors()
        span = int(steps[-1]) + 1
        matrix = np.eye(span)
        for lag, coef in enumerate(coefs, start=1):
            np.fill_diagonal(matrix[lag:], -coef)
        scales = np.sqrt(np.cumprod(1 - np.square(self.partials)[::-1]))[::-1]
        for t, (first, scale) in enumerate(zip(early[:span], scales, strict=False)):
            matrix[t, : t + 1] = scale * np.append(-first[::-1], 1)
        return matrix if span == len(steps) else invert(_triangular(invert(matrix)[steps]))

    def root(self, positions: Array) -> Array:
        """K⁻¹, so that Ω = root · root'."""
        return invert(self.filter(positions))

    def whiten(self, cells: Array, panel: Panel) -> Array:
        """K v: each entity's innovations over its own periods, and zero in its missing cells."""
        return self._by_pattern(cells, panel, invert)

    def color(self, cells: Array, panel: Panel) -> Array:
        """K⁻¹ v: the errors that have these innovations."""
        return self._by_pattern(cells, panel, lambda root: root)

    def color_adjoint(self, cells: Array, panel: Panel) -> Array:
        """K'⁻¹ v: what multiplies the innovations, if v multiplies the errors."""
        return self._by_pattern(cells, panel, np.transpose)

    def _by_pattern(self, cells: Array, panel: Panel, of_root: Callable[[Array], Array]) -> Array:
        """Multiply each entity's observed cells by a function of its block of Ω's root."""
        if not self:
            return cells
        root = self.root(panel.positions)
        if panel.nobs == panel.values[0].size:
            return of_root(root) @ cells
        result = np.zeros_like(cells)
        for periods, entities in patterns(panel.observed):
            block = ..., periods[:, None], entities
            result[block] = of_root(_triangular(root[periods])) @ cells[block]
        return result


def invert(lower: Array) -> Array:
    """The inverse of a lower triangular matrix."""
    return lapack.dtrtri(lower, lower=True)[0]


def _triangular(rows: Array) -> Array:
    """The Cholesky factor of rows · rows', whose product loses digits near a unit root."""
    lower = narrow(rows)
    return lower * np.sign(np.diag(lower))


def patterns(observed: Array) -> Iterator[tuple[Array, Array]]:
    """Each distinct set of observed periods, with the entities that have it."""
    groups: dict[bytes, list[int]] = {}
    for entity, seen in enumerate(observed.T):
        groups.setdefault(seen.tobytes(), []).append(entity)
    for entities in groups.values():
        yield np.flatnonzero(observed[:, entities[0]]), np.array(entities)
