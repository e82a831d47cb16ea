"""Gaussian likelihood of a correlation matrix P (N x N) that is zero outside the kept pairs.

For standardised residuals with correlations R, and a ridge κ, P minimises

    log|P| + tr(P⁻¹S),    S = (R + κI) / (1 + κ).

See "The covariance by likelihood" in the manual. Below, K = P⁻¹, and m is the size of a block.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lapack

from wpcpanel._solvers.records import Array
from wpcpanel._thresholding.groups import Block
from wpcpanel._thresholding.pairs import Residuals

_MAX_STEPS, _MAX_HALVINGS, _MAX_EM_ROUNDS = 2000, 30, 200
_MEMORY = 8  # the past steps that L-BFGS learns the curvature from
_ROUNDING = 1e-12  # a rise in the objective, for each pair, that may be rounding alone
_EM_SHARE = 0.01  # the share of its gain that a round of EM leaves to the next

# The objective; minus half its gradient; and half the diagonal of its expected Hessian.
_Point = tuple[float, Array, Array]


def invert(matrix: Array) -> tuple[Array, float] | None:
    """The inverse and the log determinant, or None if `matrix` isn't positive definite."""
    root, info = lapack.dpotrf(matrix.T, lower=True)
    if info:
        return None
    half = lapack.dtrtri(root, lower=True)[0]
    return half.T @ half, 2 * float(np.log(root.diagonal()).sum())


def precision(block: Block, correlations: Array) -> tuple[Array, float]:
    """K (m x m) and log|P|, for correlations that are known to be positive definite."""
    inverted = invert(block.matrix(correlations))
    assert inverted is not None
    return inverted


def completed(unit: Residuals, inverse: Array) -> tuple[Array, Array, float]:
    """What P says of each period's missing cells u_a, given the observed ones u_o.

    Returns the cells (T x m) with E(u_a) = -K_aa⁻¹ K_ao u_o filled in, the sum over periods of
    Var(u_a) = K_aa⁻¹ (m x m), and that of log|K_aa|, which is log|P_oo| - log|P|.
    """
    cells, spread, logdet = unit.cells.copy(), np.zeros_like(inverse), 0.0
    if unit.observed is not None:
        pulls = cells @ inverse
        for t in np.flatnonzero(~unit.observed.all(axis=1)):
            absent = np.flatnonzero(unit.observed[t] == 0)
            inverted = invert(inverse[absent[:, None], absent])
            assert inverted is not None  # a block of a positive definite matrix
            cells[t, absent] = -inverted[0] @ pulls[t, absent]
            spread[absent[:, None], absent] += inverted[0]
            logdet += inverted[1]
    return cells, spread, logdet


def target(cells: Array, spread: Array, ridge: float) -> Array:
    """S (m x m), from the results of `completed`."""
    return ((cells.T @ cells + spread) / len(cells) + ridge * np.eye(len(spread))) / (1 + ridge)


def deviance(unit: Residuals, blocks: list[Block], correlations: Array) -> float:
    """Σ_t (log|P_oo| + u_o' P_oo⁻¹ u_o - u_o'u_o): -2 log likelihood, less that of P = I."""
    total = 0.0
    for block in blocks:
        part = unit.take(slice(None), block.entities)
        inverse, logdet = precision(block, correlations)
        cells, _, change = completed(part, inverse)
        total += len(cells) * logdet + change + np.vdot(cells @ inverse - part.cells, cells)
    return float(total)


def _evaluate(blocks: list[Block], targets: list[Array], correlations: Array) -> _Point | None:
    """The objective, and each pair's (KSK - K)_ij and K_ii K_jj + K_ij²; None if there is no K."""
    value, (score, curvature) = 0.0, np.empty((2, len(correlations)))
    for block, s in zip(blocks, targets, strict=True):
        if (inverted := invert(block.matrix(correlations))) is None:
            return None
        (inverse, logdet), i, j = inverted, block.i, block.j
        product, diagonal, entries = inverse @ s, inverse.diagonal(), inverse[i, j]
        value += logdet + product.trace()
        score[block.pairs] = (product @ inverse)[i, j] - entries
        curvature[block.pairs] = diagonal[i] * diagonal[j] + entries**2
    return value, score, curvature


def _direction(score: Array, curvature: Array, history: list[tuple[Array, Array]]) -> Array:
    """The L-BFGS step, from past steps and the falls in the score that they brought."""
    step, shares = score.copy(), []
    for moved, fall in reversed(history):
        shares.append(moved @ step / (moved @ fall))
        step -= shares[-1] * fall
    step /= curvature
    if history:
        moved, fall = history[-1]
        step *= moved @ fall / (fall @ (fall / curvature))
    for (moved, fall), share in zip(history, reversed(shares), strict=True):
        step += (share - fall @ step / (moved @ fall)) * moved
    return step


def _descend(
    evaluate: Callable[[Array], _Point | None], x: Array, tol: float, share: float
) -> tuple[Array, bool]:
    """Go downhill until a step promises less than `tol`, or than a `share` of the first's promise.

    Returns the end, and whether the start was already within `tol`. SciPy's line searches won't
    serve: they can't step back from a matrix that isn't positive definite.
    """
    point, history = evaluate(x), list[tuple[Array, Array]]()
    assert point is not None
    first, rounding = point[1] @ (point[1] / point[2]), _ROUNDING * len(x)
    for _ in range(_MAX_STEPS):
        value, score, curvature = point
        step = _direction(score, curvature, history)
        if step @ score <= max(tol, share * first):
            break
        for _ in range(_MAX_HALVINGS):
            if (trial := evaluate(x + step)) and trial[0] < value - 0.2 * step @ score + rounding:
                break
            step /= 2
        else:
            break
        if step @ (fall := score - trial[1]) > 0:
            history = [*history[1 - _MEMORY :], (step, fall)]
        x, point = x + step, trial
    return x, bool(first <= tol)


def maximize(unit: Residuals, blocks: list[Block], start: Array, ridge: float, tol: float) -> Array:
    """The kept pairs' correlations. `tol` is the gain, for each entity, that isn't worth a step.

    With missing cells R is its expectation given the observed ones, renewed until it settles (EM).
    All pairs move at once, so that an early stop doesn't depend on the order of the entities.
    """
    parts = [unit.take(slice(None), block.entities) for block in blocks]
    tol, correlations = tol * sum(len(block.entities) for block in blocks), start
    share = 0.0 if unit.observed is None else _EM_SHARE
    for _ in range(_MAX_EM_ROUNDS if blocks else 0):
        targets = [
            target(*completed(part, precision(block, correlations)[0])[:2], ridge)
            for part, block in zip(parts, blocks, strict=True)
        ]
        evaluate = partial(_evaluate, blocks, targets)
        correlations, settled = _descend(evaluate, correlations, tol, share)
        if settled or unit.observed is None:
            break
    return correlations
