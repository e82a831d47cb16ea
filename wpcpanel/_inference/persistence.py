"""The errors' persistence, from a fit's residuals.

Entity i has m_i = T_i - r - a residual degrees of freedom, and H = [D, F] is T x (a + r).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wpcpanel._solvers.effects import orthonormal, trend_terms
from wpcpanel._solvers.linalg import alike, narrow
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.records import Array, Panel, Parts

# The range of each partial autocorrelation. Real panels often reach the upper end.
_BOUNDS = (-0.99, 0.999)
# The step of the differences that give the likelihood's gradient.
_STEP = 1e-4


# From K to the likelihood's two terms: Σ_i ‖M_KH K u_i‖², and the mean of log|H'Ω⁻¹H|.
Terms = Callable[[Array], tuple[float, float]]


def _complete_terms(H: Array, u: Array) -> Terms:
    """The terms of a complete panel, whose entities share H."""
    u = narrow(u)

    def terms(K: Array) -> tuple[float, float]:
        KH = K @ H
        Ku = K @ u
        Q = orthonormal(KH)
        left = Ku - Q @ (Q.T @ Ku)
        pivots = np.einsum("tk,tk->k", Q, KH) ** 2
        return float(np.vdot(left, left)), float(np.log(pivots).sum())

    return terms


def _pooled(u: Array, roots: Array) -> tuple[Array, Array, Array]:
    """At most T columns of u for the entities of each pattern, with the same cross products.

    Gives those columns, their `roots`, and the share of all entities that each stands for.
    """
    t, n = u.shape
    u = u.copy()
    shares = np.ones(n)
    for entities in alike(roots.T):
        if len(entities) > t:
            u[:, entities[:t]] = narrow(u[:, entities])
            shares[entities[:t]] = len(entities) / t
            shares[entities[t:]] = 0
    kept = shares > 0
    return u[:, kept], roots[:, kept], shares[kept] / n


def _incomplete_terms(H: Array, u: Array, roots: Array) -> Terms:
    """The terms with a dummy in H for each missing cell.

    `roots` holds the T x N roots of the observation weights. Both terms are read off the Cholesky
    factor of each entity's Gram matrix of [dummies, H, u] in the metric of Ω⁻¹.
    """
    u, roots, shares = _pooled(u, roots)
    t = len(u)
    missing = roots.T == 0
    H_and_u = np.concatenate([roots.T[:, None] * H.T, u.T[:, None]], axis=1)
    # Entities are batched by their count of missing cells, rounded up to one below a power of two.
    counts = missing.sum(axis=1)
    batches = []
    sizes = np.minimum(2 ** np.ceil(np.log2(counts + 1)).astype(int) - 1, t)
    for size in np.unique(sizes):
        entities = np.flatnonzero(sizes == size)
        holes = np.argsort(~missing[entities], axis=1, kind="stable")[:, :size]
        real = np.arange(size) < counts[entities, None]  # the rest only fill the batch up
        batches.append((H_and_u[entities], holes, real, shares[entities]))

    def terms(K: Array) -> tuple[float, float]:
        precision = K.T @ K
        squares = 0.0
        log_determinant = 0.0
        for rows, holes, real, share in batches:
            pivots = _pivots(precision, rows, holes, real)
            squares += pivots[:, -1].sum()
            log_determinant += share @ np.log(pivots[:, :-1]).sum(axis=1)
        return float(squares), float(log_determinant)

    return terms


def _pivots(precision: Array, rows: Array, holes: Array, real: Array) -> Array:
    """For each entity, what is left of each of [dummies, H, u] after those before it, squared."""
    n, k, t = rows.shape
    c = holes.shape[1]
    weighted = (rows.reshape(-1, t) @ precision).reshape(rows.shape)
    among_holes = precision[holes[:, :, None], holes[:, None]]
    gram = np.zeros((n, c + k, c + k))
    gram[:, :c, :c] = np.where(real[:, :, None] & real[:, None], among_holes, np.eye(c))
    gram[:, c:, :c] = np.take_along_axis(weighted, holes[:, None], 2) * real[:, None]
    gram[:, c:, c:] = weighted @ rows.transpose(0, 2, 1)
    diagonal = np.einsum("ikk->ik", gram)
    diagonal += 1e-12 * diagonal + 1e-300  # an entity may be fitted exactly
    return np.einsum("ikk->ik", np.linalg.cholesky(gram)) ** 2


def estimate_persistence(
    panel: Panel, parts: Parts, variances: Array, order: int, start: TimeWeight
) -> TimeWeight:
    """Ω by restricted likelihood, which allows for what the effects and the factors took.

    With u_i entity i's residuals over √v_i, and m the mean of the m_i, it minimises

        m · log Σ_i ‖M_KH K u_i‖² + log|H'Ω⁻¹H| + log|Ω|

    over min(`order`, (m - 1) // 2) partial autocorrelations.
    """
    from scipy.optimize import minimize

    m = float(panel.periods_left(parts.factors.shape[1]).mean())
    order = min(order, int(m - 1) // 2)
    if order < 1 or not parts.resid.any():
        return TimeWeight()
    H = orthonormal(trend_terms(panel), parts.factors)
    u = panel.weighted(parts.resid) / np.sqrt(variances)
    if panel.cell_weights is None:
        terms = _complete_terms(H, u)
    else:
        terms = _incomplete_terms(H, u, np.sqrt(panel.cell_weights))

    # The search is in Fisher's z, where the likelihood is close to quadratic.
    def objective(z: Array) -> float:
        K = TimeWeight(tuple(np.tanh(z))).filter(panel.positions)
        squares, log_det_H = terms(K)
        log_det_omega = -2 * np.log(np.diag(K)).sum()
        return np.log(squares) + (log_det_H + log_det_omega) / m

    def with_gradient(z: Array) -> tuple[float, Array]:
        rises = [objective(z + h) - objective(z - h) for h in _STEP * np.eye(order)]
        return objective(z), np.array(rises) / (2 * _STEP)

    first = np.zeros(order)
    known = (start.partials or (0.5,))[:order]
    first[: len(known)] = np.arctanh(known)
    found = minimize(
        with_gradient,
        first,
        jac=True,
        method="L-BFGS-B",
        bounds=[tuple(np.arctanh(_BOUNDS))] * order,
        options={"ftol": 1e-12, "gtol": 1e-8},
    )
    return TimeWeight(tuple(np.clip(np.tanh(found.x), *_BOUNDS).tolist()))
