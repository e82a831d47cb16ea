"""Additive effects and trends: their bases, and their exact removal under any weight.

See "The additive effects" in the manual.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from wpcpanel._solvers.linalg import blocks
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._solvers.weights import Weight


def trend_terms(panel: Panel) -> Array:
    """D, T x a: the first a of (1, t, t²), with t = 1 in the first period."""
    return np.vander(panel.positions + 1.0, panel.n_entity_terms, increasing=True)


def orthonormal(*columns: Array) -> Array:
    """An orthonormal basis of these columns, which spans the leading ones first."""
    matrix = np.hstack(columns)
    if not matrix.size:
        return matrix
    # Straight to LAPACK: on small panels numpy's wrapper costs more than the work.
    reflectors, scales, _, _ = lapack.dgeqrf(matrix)
    return lapack.dorgqr(reflectors[:, : len(scales)], scales, overwrite_a=True)[0]


def filtered(cells: Array, panel: Panel, weight: Weight) -> Array:
    """K V, for T rows in which nothing is missing."""
    return weight.over_time.filter(panel.positions) @ cells if weight.over_time else cells


def unfiltered(cells: Array, panel: Panel, weight: Weight) -> Array:
    """K⁻¹ V, likewise."""
    return weight.over_time.root(panel.positions) @ cells if weight.over_time else cells


def bases(panel: Panel, weight: Weight) -> tuple[Array, Array]:
    """Orthonormal bases of the filtered terms KD (T x a) and the whitened dummies LG (N x b)."""
    dummies = weight.whiten(panel.group_terms.T).T
    terms = filtered(trend_terms(panel), panel, weight)
    return orthonormal(terms), orthonormal(dummies)


def project_off(stack: Array, over_time: Array, over_entities: Array) -> Array:
    """V ← M_A V M_B for each T x N member, in place, with A and B these orthonormal columns."""
    _, t, n = stack.shape
    if not over_time.size and not over_entities.size:
        return stack
    a = over_time.shape[1]
    b = over_entities.shape[1]
    for group in blocks(len(stack), t * n):
        cells = stack[group]
        # Both projections as one product of low rank, so that the cells are written once:
        # V - M_A V M_B = [A, VB] [A'V - A'VB B'; B'].
        left = np.empty((len(cells), t, a + b))
        left[:, :, :a] = over_time
        left[:, :, a:] = cells @ over_entities
        right = np.empty((len(cells), a + b, n))
        right[:, :a] = over_time.T @ cells - (over_time.T @ left[:, :, a:]) @ over_entities.T
        right[:, a:] = over_entities.T
        for part in blocks(t, n):
            cells[:, part] -= left[:, part] @ right
    return stack


def within(stack: Array, panel: Panel, weight: Weight) -> Array:
    """A whitened copy of `stack` with the effects removed: M_LG · L V K' · M_KD."""
    white = filtered(weight.whiten(stack), panel, weight)
    # Under W = I that is still `stack` itself, which must not be written to.
    white = white.copy() if white is stack else np.ascontiguousarray(white)
    return project_off(white, *bases(panel, weight))
