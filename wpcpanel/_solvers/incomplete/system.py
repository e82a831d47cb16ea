"""The Newton system of `varpro`, with every unit's own parameters eliminated.

C = [D, F] is orthonormal, c_j multiplies [Γ, F] in unit j, and w_j = W_j u_j. Moving [Γ, F] within
the span of C changes nothing, so those directions are pinned.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.linalg import lapack

from wpcpanel._solvers.incomplete.holes import Holes
from wpcpanel._solvers.incomplete.layout import Layout
from wpcpanel._solvers.incomplete.metric import Metric
from wpcpanel._solvers.incomplete.units import UnitEquations
from wpcpanel._solvers.linalg import blocks, cholesky, flat, inner
from wpcpanel._solvers.records import Array


@dataclass(frozen=True)
class Expansion:
    """The fit around which the objective is expanded: C, F, the units' equations in C, and w."""

    layout: Layout
    columns: Array
    factors: Array
    units: UnitEquations
    weighted_resid: Array

    def cross_terms(self, weighted: Array, b: Array, coefs: Array, turns: Array) -> Array:
        """The Hessian's rows for regressors x, in the columns that `coefs` multiply: d x q x m.

        Column a has Σ_j c_ja W_j (x_j - C b_j) + (b_j'C'f_a) w_j. `weighted` is the stack of W x,
        b that of the units' regressions, and `turns` is C'F.
        """
        metric = self.layout.holes or self.layout.metric
        rows = coefs.T @ weighted - metric.summed(coefs, b, self.columns)
        on_factors = (b @ turns).transpose(0, 2, 1) @ self.weighted_resid
        first_factor = coefs.shape[1] - turns.shape[1]
        rows[:, first_factor:] += on_factors
        return rows


@dataclass(frozen=True)
class System:
    """Half the Hessian, half the negative gradient, and the scale of each parameter."""

    hessian: Array
    descent: Array
    scales: Array

    def root(self, damping: float) -> Array | None:
        """The Cholesky factor of the damped Hessian, or None if that isn't positive definite."""
        damped = self.hessian.copy()
        damped.flat[:: len(damped) + 1] += damping * self.scales
        return cholesky(damped) if len(damped) else damped

    def least_root(self) -> Array:
        """That factor, with the least damping that gives one."""
        roots = (self.root(10.0**power) for power in range(-13, 20, 4))
        return next(root for root in roots if root is not None)

    def step(self, damping: float) -> Array | None:
        """The damped Newton step, if there is one."""
        if not len(self.descent):
            return self.descent
        root = self.root(damping + 1e-13)
        return None if root is None else lapack.dpotrs(root, self.descent, lower=True)[0]


def build_system(
    at: Expansion, coefs: Array, weighted: Array, gram: Array, descent: Array, exact: bool
) -> System:
    """The system in θ and in the columns of [Γ, F] that `coefs` multiply.

    `weighted` is WX and `gram` is X'WX, for the d regressors whose θ moves. Unless the system is
    `exact`, it is Gauss and Newton's, which leaves out the terms in w.
    """
    C = at.columns
    d = len(weighted)
    # Each factor in the coordinates of C. These multiply every term in w.
    turns = C.T @ at.factors if exact else C.T[:, :0]
    hessian = np.zeros((len(descent), len(descent)))
    if d:
        # X'WX - Σ_j X_j'W_jC b_j, where b_j = (C'W_jC)⁻¹ C'W_jX_j.
        moments = weighted @ C
        b = at.units.solve(moments)
        hessian[:d, :d] = gram - inner(moments, b)
        hessian[:d, d:] = flat(at.cross_terms(weighted, b, coefs, turns))
        hessian[d:, :d] = hessian[:d, d:].T
    if coefs.shape[1]:
        _add_columns(hessian[d:, d:], at, coefs, turns)

    sizes = np.maximum((coefs**2).sum(axis=0), 1e-24)
    _pin(hessian, C, sizes, d)
    theta_scales = np.maximum(np.diag(hessian)[:d], 1e-14)
    scales = np.concatenate([theta_scales, np.repeat(sizes, len(C))])
    return System(hessian, descent, scales)


def _pin(hessian: Array, C: Array, sizes: Array, d: int) -> None:
    """For each column of [Γ, F], project the span of C off, and give it a curvature of its size."""
    m = len(C)
    projection = C @ C.T
    for a, size in enumerate(sizes):
        part = slice(d + a * m, d + (a + 1) * m)
        hessian[:, part] -= (hessian[:, part] @ C) @ C.T
        hessian[part] -= C @ (C.T @ hessian[part])
        hessian[part, part] += size * projection


def _add_columns(total: Array, at: Expansion, coefs: Array, turns: Array) -> None:
    """The block of [Γ, F], by the cheapest of three ways to the same matrix."""
    holes = at.layout.holes
    metric = at.layout.metric
    unit_rows = len(coefs) * at.columns.shape[1]
    # A row for a missing cell costs twice one for a unit, unless the unit's must be filtered.
    most_holes = unit_rows if isinstance(metric, Holes) else unit_rows // 2
    if holes and len(holes.owners) < most_holes:
        _add_by_holes(total, at, holes, coefs, turns)
    elif isinstance(metric, Metric) and metric.groups:
        _add_by_kinds(total, at, metric, coefs, turns)
    else:
        _add_by_units(total, at, coefs, turns)


def _add_by_units(total: Array, at: Expansion, coefs: Array, turns: Array) -> None:
    """Σ_j c_j c_j' ⊗ W_j, less a sum of squares with k rows for each unit.

    With R_j'R_j = (C'W_jC)⁻¹, column a of [Γ, F] has in these rows R_j (c_ja C'W_j - C'f_a w_j').
    """
    n, m = at.weighted_resid.shape
    k, r = turns.shape
    q = coefs.shape[1]
    metric = at.layout.metric
    roots = at.units.roots
    metric.add_kron(total, coefs)
    on_factors = roots @ turns  # R_j C'F
    for units in blocks(n, k * q * m, max(1 << 16, total.size // 2)):
        half = roots[units] @ metric.times(at.columns, units)  # R_j C'W_j
        rows = np.empty((len(half), k, q * m))
        for a in range(q):
            block = half * coefs[units, a, None, None]
            if a >= q - r:  # a factor, and not a column of Γ
                block -= on_factors[units, :, a - q, None] * at.weighted_resid[units, None]
            rows[:, :, a * m : (a + 1) * m] = block
        stacked = rows.reshape(len(half) * k, q * m)
        total -= stacked.T @ stacked


def _each_inner(left: Array, right: Array) -> Array:
    return left.transpose(0, 2, 1) @ right


def _add_by_kinds(total: Array, at: Expansion, metric: Metric, coefs: Array, turns: Array) -> None:
    """The same with the squares multiplied out, for groups of units that share W_j and so R_j."""
    m = len(at.columns)
    r = turns.shape[1]
    q = coefs.shape[1]
    by_column = total.reshape(q, m, q, m)
    both = np.hstack([coefs, at.weighted_resid])
    metric.add_kron(total, coefs)
    for part in blocks(len(metric.groups), m * m, max(1 << 16, total.size)):
        groups = metric.groups[part]
        one_each = np.array([units[0] for units in groups])
        roots = at.units.roots[one_each]
        half = roots @ metric.take(one_each).times(at.columns)  # R C'W
        on_factors = np.zeros((len(roots), len(turns), q))
        on_factors[:, :, q - r :] = roots @ turns  # R C'F
        # Each group's Σ c_j c_j', Σ c_j w_j' and Σ w_j w_j'.
        sums = np.array([both[units].T @ both[units] for units in groups])
        cc = sums[:, :q, :q]
        cw = sums[:, :q, q:]
        ww = sums[:, q:, q:]
        # The two squares are Kronecker products: cc ⊗ half'half, and on_factors'on_factors ⊗ ww.
        numbers = np.concatenate([cc, _each_inner(on_factors, on_factors)])
        matrices = np.concatenate([_each_inner(half, half), ww])
        by_column -= np.tensordot(numbers, matrices, (0, 0)).transpose(0, 2, 1, 3)
        # The cross product, and its transpose.
        cross = np.tensordot(cw, _each_inner(on_factors, half), (0, 0)).transpose(0, 3, 2, 1)
        by_column += cross + cross.transpose(2, 3, 0, 1)


def _add_by_holes(total: Array, at: Expansion, holes: Holes, coefs: Array, turns: Array) -> None:
    """The matrix of a complete panel, less B'SB for the missing cells as unknowns of their own.

    With M = I - CC', a cell of unit j with direction u has in its row of B, for column a,
    c_ja u'M + (u'f_a) w_j'. In each unit S = I + U_j C (C'W_jC)⁻¹ C'U_j'.
    """
    C = at.columns
    w = at.weighted_resid
    owners = holes.owners
    m = len(C)
    r = turns.shape[1]
    q = coefs.shape[1]
    by_column = total.reshape(q, m, q, m)
    cells = np.arange(m)
    factors = np.arange(q - r, q)
    # The complete panel has Σ_j c_j c_j' ⊗ I, less Σ_j w_j w_j' for each factor.
    by_column[:, cells, :, cells] = coefs.T @ coefs
    if r:
        by_column[factors, :, factors] -= w.T @ w

    U = holes.directions
    UC = np.sqrt(holes.share) * (U @ C)
    S = holes.within_units(at.units.half_solve(owners, UC))
    per_unit = ceil(len(owners) / len(w))
    for units in blocks(len(w), per_unit * q * m, max(1 << 19, total.size)):
        rows = slice(*np.searchsorted(owners, [units.start, units.stop]))
        whole = rows.stop - rows.start == len(owners)  # slicing a sparse array is slow
        # Each block of a row of B mixes the same two vectors, u'M and w_j'.
        U_rows = U if whole else U[rows]
        uM = np.sqrt(holes.share) * U_rows.toarray() - UC[rows] @ C.T
        vectors = np.stack([uM, w.take(owners[rows], axis=0)], axis=1)
        mix = np.zeros((len(uM), q, 2))
        mix[:, :, 0] = coefs.take(owners[rows], axis=0)
        mix[:, q - r :, 1] = UC[rows] @ turns
        B = flat(mix @ vectors)
        S_rows = S if whole else S[rows, rows]
        total -= B.T @ (S_rows @ B)
