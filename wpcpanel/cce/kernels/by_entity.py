"""A regression for each entity, on its own rows, all at once. Missing cells hold zeros.

Entity i regresses y_i on X_i and on its rows H_i of some common series. M_i projects off H_i:

    Q_i = X_i'M_iX_i        β̂_i = Q_i⁻¹ X_i'M_iy_i
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.linalg import blocks, inverse_roots
from wpcpanel._solvers.records import Array, Panel

# A common series adds nothing to H_i if the others leave less than this share of its length.
_REDUNDANT = 1e-11
# Nor has a regressor a slope if the rest leave less than this share of its sum of squares.
_UNIDENTIFIED = 1e-12


def dot(left: Array, right: Array) -> Array:
    """Σ_t left_ti right_ti, for each entity and each member of a stack."""
    return np.einsum("...ti,...ti->...i", left, right)


def grams(stack: Array) -> Array:
    """N x d x d: each entity's inner products of the d members of a stack."""
    return np.einsum("kti,lti->ikl", stack, stack)


def earlier(stack: Array, positions: Array, lag: int) -> Array:
    """The cells `lag` steps of time before, or zero where the grid has no such period."""
    rows = np.minimum(np.searchsorted(positions, positions - lag), len(positions) - 1)
    exists = positions[rows] == positions - lag
    return stack[..., rows, :] * exists[:, None]


def with_past(observed: Array, positions: Array, lags: int) -> Array:
    """The observed cells whose `lags` earlier steps are observed too."""
    return np.all([earlier(observed, positions, lag) for lag in range(lags + 1)], axis=0)


def trends(panel: Panel) -> Array:
    """T x a: the powers of time, which runs from zero to one."""
    steps = panel.positions - panel.positions[0]
    return np.vander(steps / steps[-1], panel.n_entity_terms, increasing=True)


def orthonormal(columns: Array) -> Array:
    """Each entity's basis of m x T x N columns in units of about one; zero where one adds nothing.

    This is Gram and Schmidt's method, on many entities at a time. It doesn't square the columns,
    and averages are often nearly collinear.
    """
    columns = columns.astype(float)
    for j, column in enumerate(columns):
        length = np.sqrt(dot(column, column))
        adds = length > _REDUNDANT * np.sqrt(len(column))
        column /= np.where(adds, length, np.inf)
        columns[j + 1 :] -= dot(columns[j + 1 :], column)[:, None] * column
    return columns


def partial_out(panel: Panel, common: Array) -> tuple[Array, Array]:
    """M_i of the panel's values, and each H_i's rank. `common` is T x m, in units of about one."""
    t, n = panel.shape
    net = np.empty_like(panel.values)
    ranks = np.zeros(n, int)
    for some in blocks(n, 8 * t):
        rows = panel.observed[:, some]
        if np.all(rows == rows[:, :1]):  # entities that have the same rows share the work
            rows = rows[:, :1]
        cells = panel.values[:, :, some].copy()
        for column in orthonormal(common.T[:, :, None] * rows):
            cells -= dot(cells, column)[:, None] * column
            ranks[some] += column.any(axis=0)
        net[:, :, some] = cells
    return net, ranks


@dataclass(frozen=True)
class EntityFits:
    """The regressions of N entities.

    Attributes
    ----------
    net : ndarray
        M_iy_i and M_iX_i, (1 + d) x T x N.
    slopes, inverses : ndarray
        β̂_i and Q_i⁻¹, N x d and N x d x d.
    df : ndarray
        T_i less the columns of X_i and the rank of H_i.
    identified : ndarray
        N x d: whether the regressor varies in that entity, net of H_i and the other regressors.
    """

    net: Array
    slopes: Array
    inverses: Array
    df: Array
    identified: Array

    @property
    def usable(self) -> Array:
        """The entities whose β̂_i means something."""
        return (self.df > 0) & self.identified.all(axis=1)

    def take(self, periods: Array, entities: Array) -> EntityFits:
        """The same on these periods and entities."""
        return EntityFits(
            net=self.net.take(periods, axis=1).take(entities, axis=2),
            slopes=self.slopes[entities],
            inverses=self.inverses[entities],
            df=self.df[entities],
            identified=self.identified[entities],
        )

    def resid(self, slopes: Array) -> Array:
        """M_i(y_i - X_i b), T x N, at slopes that are each entity's own or shared."""
        return residuals(self.net, slopes)


def residuals(stack: Array, slopes: Array) -> Array:
    """A stack's outcome less its regressors times N x d slopes, or d that are shared."""
    return stack[0] - np.einsum("kti,ik->ti", stack[1:], np.atleast_2d(slopes))


def _units(x: Array, periods: Array) -> Array:
    """N x d: a regressor's variation in the entity, or its rounding error if that is larger."""
    squares = dot(x, x)
    about_mean = squares - x.sum(axis=1) ** 2 / np.maximum(periods, 1)
    variation = np.maximum(about_mean, 1e-12 * squares)
    return np.sqrt(np.where(variation > 0, variation, 1)).T


def fit_each(panel: Panel, common: Array) -> EntityFits:
    """Each entity's regression."""
    net, ranks = partial_out(panel, common)
    My = net[0]
    MX = net[1:]
    T_i = panel.observed.sum(axis=0)

    # Q_i is inverted in the regressors' own units, where a huge inverse means no slope.
    unit = _units(panel.values[1:], T_i)
    units = unit[:, :, None] * unit[:, None]
    roots = inverse_roots(grams(MX) / units)
    scaled_inverses = roots.transpose(0, 2, 1) @ roots
    identified = np.einsum("ikk->ik", scaled_inverses) < 1 / _UNIDENTIFIED
    inverses = scaled_inverses / units

    # β̂_i = Q_i⁻¹ X_i'M_iy_i
    slopes = np.einsum("ikl,li->ik", inverses, dot(MX, My))
    df = T_i - ranks - len(MX)
    return EntityFits(net=net, slopes=slopes, inverses=inverses, df=df, identified=identified)


def on_cells(panel: Panel, values: Array, observed: Array) -> Panel:
    """A panel like this one, of these values, in these cells."""
    if observed.all():
        return Panel(values, None, panel.positions, panel.n_entity_terms)
    weights = observed.astype(float)
    return Panel(values * weights, weights, panel.positions, panel.n_entity_terms)
