"""Gaussian likelihood of a correlation matrix P (N x N) that is zero outside the kept pairs.

For standardised residuals with correlations R, and a ridge κ, P minimises

    log|P| + tr(P⁻¹S),    S = (R + κI) / (1 + κ).

See "The covariance by likelihood" in the manual. Below, K = P⁻¹, and m is the size of a block.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import lapack

from wpcpanel._solvers import bfgs
from wpcpanel._solvers.records import Array
from wpcpanel._thresholding.groups import Block
from wpcpanel._thresholding.pairs import Residuals

_MAX_EM_ROUNDS = 200
_ROUNDING = 1e-12  # a rise in the objective, for each pair, that may be rounding alone
_EM_SHARE = 0.01  # the share of its gain that a round of EM leaves to the next


def invert(matrix: Array) -> tuple[Array, float] | None:
    """The inverse and the log determinant, or None if `matrix` isn't positive definite."""
    root, info = lapack.dpotrf(matrix.T, lower=True)
    if info:
        return None
    half = lapack.dtrtri(root, lower=True)[0]
    logdet = 2 * float(np.log(root.diagonal()).sum())
    return half.T @ half, logdet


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
    cells = unit.cells.copy()
    spread = np.zeros_like(inverse)
    logdet = 0.0
    if unit.observed is not None:
        pulls = cells @ inverse
        for t in np.flatnonzero(~unit.observed.all(axis=1)):
            absent = np.flatnonzero(unit.observed[t] == 0)
            inverted = invert(inverse[absent[:, None], absent])
            assert inverted is not None  # a block of a positive definite matrix
            variance, block_logdet = inverted
            cells[t, absent] = -variance @ pulls[t, absent]
            spread[absent[:, None], absent] += variance
            logdet += block_logdet
    return cells, spread, logdet


def target(cells: Array, spread: Array, ridge: float) -> Array:
    """S (m x m), from the results of `completed`."""
    R = (cells.T @ cells + spread) / len(cells)
    return (R + ridge * np.eye(len(R))) / (1 + ridge)


def deviance(unit: Residuals, blocks: list[Block], correlations: Array) -> float:
    """Σ_t (log|P_oo| + u_o' P_oo⁻¹ u_o - u_o'u_o): -2 log likelihood, less that of P = I."""
    total = 0.0
    for block in blocks:
        part = unit.take(slice(None), block.entities)
        inverse, logdet = precision(block, correlations)
        cells, _, change = completed(part, inverse)
        logdets = len(cells) * logdet + change
        # With the missing cells filled in, u'K u is u_o' P_oo⁻¹ u_o.
        total += logdets + np.vdot(cells @ inverse - part.cells, cells)
    return float(total)


def _evaluate(
    blocks: list[Block], targets: list[Array], correlations: Array
) -> bfgs.Evaluation | None:
    """The objective and its derivatives in the kept pairs; None if P isn't positive definite."""
    objective = 0.0
    score = np.empty(len(correlations))
    curvature = np.empty(len(correlations))
    for block, S in zip(blocks, targets, strict=True):
        inverted = invert(block.matrix(correlations))
        if inverted is None:
            return None
        K, logdet = inverted
        KS = K @ S
        K_ij = K[block.i, block.j]
        diagonal = K.diagonal()
        objective += logdet + KS.trace()
        # Half the negative gradient is (KSK - K)_ij.
        score[block.pairs] = (KS @ K)[block.i, block.j] - K_ij
        # Half the expected Hessian has K_ii K_jj + K_ij² on its diagonal.
        curvature[block.pairs] = diagonal[block.i] * diagonal[block.j] + K_ij**2
    return bfgs.Evaluation(objective, score, lambda descent: descent / curvature)


def maximize(unit: Residuals, blocks: list[Block], start: Array, ridge: float, tol: float) -> Array:
    """The kept pairs' correlations. `tol` is the gain, for each entity, that isn't worth a step.

    With missing cells R is its expectation given the observed ones, renewed until it settles (EM).
    All pairs move at once, so that an early stop doesn't depend on the order of the entities.
    """
    if not blocks:
        return start
    parts = [unit.take(slice(None), block.entities) for block in blocks]
    settings = bfgs.Tuning(
        steps=2000,
        memory=8,
        longest=np.inf,
        sufficient=0.2,
        rounding=_ROUNDING * len(start),
        shortening=0.5,
        tries=30,
        least_gain=tol * sum(len(block.entities) for block in blocks),
        share_of_objective=0.0,
        share_of_first_gain=0.0 if unit.observed is None else _EM_SHARE,
    )
    correlations = start
    for _ in range(_MAX_EM_ROUNDS):
        targets = []
        for part, block in zip(parts, blocks, strict=True):
            inverse, _ = precision(block, correlations)
            cells, spread, _ = completed(part, inverse)
            targets.append(target(cells, spread, ridge))
        before = correlations
        correlations, _ = bfgs.minimize(partial(_evaluate, blocks, targets), before, settings)
        if unit.observed is None or np.array_equal(correlations, before):
            break
    return correlations
