"""Additive effects and trends: their bases, and their exact removal under any weight."""

from __future__ import annotations

import numpy as np

from wpcpanel._core.linalg import blocks
from wpcpanel._core.records import Array, Panel
from wpcpanel._core.weights import Weight


def trend_terms(panel: Panel) -> Array:
    """D: the first a of (1, t, t²), with t = 1 in the first period."""
    return np.vander(panel.positions + 1.0, panel.n_entity_terms, increasing=True)


def orthonormal(*columns: Array) -> Array:
    """An orthonormal basis of these columns, which spans the leading ones first."""
    matrix = np.hstack(columns)
    return np.linalg.qr(matrix)[0] if matrix.size else matrix


def bases(panel: Panel, weight: Weight) -> tuple[Array, Array]:
    """Orthonormal bases of D (T x a) and of the whitened constant LG (N x b)."""
    constant = weight.whiten(np.ones((int(panel.time_effects), weight.n))).T
    return orthonormal(trend_terms(panel)), constant / np.linalg.norm(constant, axis=0)


def project_off(stack: Array, over_time: Array, over_entities: Array) -> Array:
    """Project orthonormal columns off both sides of each T x N member of `stack`, in place."""
    _, t, n = stack.shape
    if not over_time.size and not over_entities.size:
        return stack
    for group in blocks(len(stack), t * n):
        cells = stack[group]
        by_period = cells @ over_entities
        by_entity = over_time.T @ cells - (over_time.T @ by_period) @ over_entities.T
        left = np.concatenate(
            [np.broadcast_to(over_time, (len(cells), *over_time.shape)), by_period], 2
        )
        right = np.concatenate(
            [by_entity, np.broadcast_to(over_entities.T, (len(cells), *over_entities.T.shape))], 1
        )
        for part in blocks(n, t):
            cells[:, :, part] -= left @ right[:, :, part]
    return stack


def within(stack: Array, panel: Panel, weight: Weight) -> Array:
    """A whitened copy of `stack` with the effects removed: M_LG · L V · M_D."""
    white = weight.whiten(stack)
    white = white.copy() if white is stack else np.ascontiguousarray(white)
    return project_off(white, *bases(panel, weight))
