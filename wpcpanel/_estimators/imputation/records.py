"""What the imputation kernels take and return."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.records import Array


@dataclass(frozen=True)
class Study:
    """The cells to learn from and the cells to predict, on a T x N grid.

    Attributes
    ----------
    values : ndarray
        (1 + d) x T x N, the outcome first, zero where missing.
    untreated : ndarray
        T x N, true in the cells to learn from. Entity i's are called o_i.
    targets : ndarray
        T x N: a_it, the weight of each cell in the mean of y − ŷ. Zero outside the treated cells.
    never : ndarray
        N flags: the entities that are never treated.
    positions : ndarray
        Each period's place in the calendar, in steps.
    """

    values: Array
    untreated: Array
    targets: Array
    never: Array
    positions: Array

    def take(self, periods: Array, entities: Array) -> Study:
        """The study on these periods and entities, given as positions."""
        if (len(periods), len(entities)) == self.untreated.shape:
            return self
        rows = periods[:, None]
        return Study(
            np.ascontiguousarray(self.values[:, rows, entities]),
            self.untreated[rows, entities],
            self.targets[rows, entities],
            self.never[entities],
            self.positions[periods],
        )


@dataclass(frozen=True)
class Imputation:
    """A fitted model of the untreated outcome.

    Attributes
    ----------
    params : ndarray
        β.
    deviations : ndarray
        T x N: z = y − α − Xβ, up to a constant for each entity.
    gaps : ndarray
        T x N: y − ŷ outside the untreated cells, and zero in them.
    precision : ndarray
        Q, T x T.
    free : ndarray
        T x k: the paths on which each entity has unrestricted coefficients, so that Q is zero on
        them. The constant comes first; under least squares the factors follow.
    entity_weights : ndarray
        w, each entity's precision, with mean one.
    persistence : tuple of float or None
        (c, φ) of the best linear predictor.
    """

    params: Array
    deviations: Array
    gaps: Array
    precision: Array
    free: Array
    entity_weights: Array
    n_factors: int
    converged: bool
    n_iter: int
    persistence: tuple[float, float] | None = None
