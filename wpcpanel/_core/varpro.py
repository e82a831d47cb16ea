"""Variable projection: the objective of an incomplete panel, and its damped Newton descent.

Unit j is y_j = X_j θ + Γ g_j + K δ_j + F λ_j + u_j, with g and K known. The unit's own (δ_j, λ_j)
are eliminated, which leaves θ and the m x q matrix [Γ, F], ordered column by column after θ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from wpcpanel._core.effects import orthonormal
from wpcpanel._core.layout import Layout
from wpcpanel._core.linalg import blocks, cholesky, flat, inner
from wpcpanel._core.newton import ESCAPE, UNRESOLVED
from wpcpanel._core.records import Array, SolverOptions, Status

# Limits on `State.overshoot`. A descent past the first is on its way to infinity. A minimum past
# the second is no better: the fit lives in the missing cells, where nothing holds it.
_ESCAPE, _DEGENERATE = 100.0, 5.0


class State:
    """The objective at (θ, Γ, F), with each unit's own parameters at their best."""

    def __init__(
        self, layout: Layout, stack: Array, theta: Array, effects: Array, factors: Array
    ) -> None:
        self.layout, self.stack, self.theta = layout, stack, theta
        self.columns = orthonormal(layout.own, factors)
        k, known = self.columns.shape[1], layout.own.shape[1]
        # The ridge only keeps a unit whose columns have just become dependent from raising.
        gram = layout.metric.gram(self.columns) + 1e-15 * np.eye(k)
        self.inverse_root = _inverse_roots(gram)
        cells = np.tensordot(np.concatenate([[1.0], -theta]), stack, 1) - layout.shared @ effects.T
        coefs = self.regress(cells)
        self.resid = cells - coefs @ self.columns.T
        self.scores = layout.metric.apply(self.resid)
        self.objective = float(np.vdot(self.resid, self.scores))

        # The same fit with loadings orthogonal to g and to each other, for a well-scaled system.
        factors, loadings = self.columns[:, known:], coefs[:, known:]
        overlap = layout.shared.T @ loadings
        loadings = loadings - layout.shared @ overlap
        rotation = np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
        self.effects = effects + factors @ overlap.T
        self.factors, self.loadings = factors @ rotation, loadings @ rotation
        self._factor_roots = self.inverse_root[:, :, known:] @ rotation

    def overshoot(self) -> float:
        """The common component's root mean square on the whole grid, over that of y - Xθ."""
        share = self.layout.observed.mean()
        return float(np.linalg.norm(self.loadings) * np.sqrt(share / (1 + self.theta @ self.theta)))

    def regress(self, cells: Array) -> Array:
        """Each unit's weighted regression on [K, F], for one n x m array or a stack."""
        moments = self.layout.metric.apply(cells) @ self.columns
        half = np.einsum("jkl,...jl->...jk", self.inverse_root, moments)
        return np.einsum("jkl,...jk->...jl", self.inverse_root, half)

    def residualize(self, cells: Array) -> Array:
        """What `regress` leaves."""
        return cells - self.regress(cells) @ self.columns.T

    def coefs(self, with_factors: bool) -> Array:
        """c_j: what multiplies the columns of Γ, or of [Γ, F], in each unit."""
        return (
            np.hstack([self.layout.shared, self.loadings]) if with_factors else self.layout.shared
        )

    def curvature(self, coefs: Array, exact: bool) -> Array:
        """Half the Hessian in the m x q matrix, or its Gauss-Newton part."""
        (n, m), (k, r) = self.resid.shape, self._factor_roots.shape[1:]
        size = m * coefs.shape[1]
        total = np.zeros((size, size))
        self.layout.metric.add_kron(total, coefs)
        for units in blocks(n if size else 0, k * size, max(1 << 18, size * size // 4)):
            half = self.inverse_root[units] @ self.layout.metric.times(self.columns, units)
            cross = half[:, :, None, :] * coefs[units, None, :, None]
            if exact and r:
                cross[:, :, -r:] -= (
                    self._factor_roots[units, :, :, None] * self.scores[units, None, None, :]
                )
            rows = cross.reshape(-1, size)
            total -= rows.T @ rows
        return total

    def system(self, with_factors: bool) -> tuple[Array, Array, Array]:
        """Half the Hessian, half the negative gradient, and the scale of each parameter.

        Moving [Γ, F] within the span of [K, F] changes nothing, so those directions are pinned.
        """
        exog, coefs = self.stack[1:], self.coefs(with_factors)
        d, m, r = len(exog), len(self.columns), self.factors.shape[1]
        left = self.residualize(exog)
        weighted = self.layout.metric.apply(left)
        mixed = coefs.T @ weighted
        if with_factors and r:
            on_factors = self.regress(exog) @ (self.columns.T @ self.factors)
            mixed[:, -r:] += on_factors.transpose(0, 2, 1) @ self.scores
        mixed = flat(self._off_span(mixed))
        scales = np.repeat(np.maximum((coefs**2).sum(axis=0), 1e-24), m)
        pinned = self._pin(self.curvature(coefs, with_factors), scales)
        hessian = np.block([[inner(left, weighted), mixed], [mixed.T, pinned]])
        descent = np.concatenate(
            [flat(left) @ self.scores.ravel(), (coefs.T @ self.scores).ravel()]
        )
        return hessian, descent, np.concatenate([np.diag(hessian)[:d] + 1e-14, scales])

    def _off_span(self, rows: Array) -> Array:
        return rows - (rows @ self.columns) @ self.columns.T

    def _pin(self, curvature: Array, scales: Array) -> Array:
        m, size = len(self.columns), len(curvature)
        for _ in range(2):
            curvature = self._off_span(curvature.reshape(size * size // m, m)).reshape(size, size).T
        span = self.columns @ self.columns.T
        for start in range(0, size, m):
            curvature[start : start + m, start : start + m] += scales[start] * span
        return curvature

    def project(self, cells: Array) -> Array:
        """A stack with every direction in which the effects and factors can move projected off."""
        coefs, left = self.coefs(True), self.residualize(cells)
        if not coefs.size or not cells.size:
            return left
        scales = np.repeat(np.maximum((coefs**2).sum(axis=0), 1e-24), len(self.columns))
        matrix = self._pin(self.curvature(coefs, False), scales)
        root = None
        for ridge in (1e-13, 1e-9, 1e-5, 1.0):
            if (root := cholesky(matrix + np.diag(ridge * scales))) is not None:
                break
        # A second round recovers what the normal equations and the ridge lose.
        for _ in range(2):
            moments = coefs.T @ self.layout.metric.apply(left)
            moves = cho_solve((root, True), flat(moments).T, check_finite=False)
            left = self.residualize(left - coefs @ moves.T.reshape(moments.shape))
        return left

    def moved(self, step: Array) -> State:
        """The state after a step in θ and Γ, or in θ, Γ and F."""
        d, b = len(self.theta), self.effects.shape[1]
        moves = step[d:].reshape(-1, len(self.columns)).T
        factors = self.factors + moves[:, b:] if moves.shape[1] > b else self.factors
        return State(
            self.layout, self.stack, self.theta + step[:d], self.effects + moves[:, :b], factors
        )

    def regressed(self) -> State:
        """The best θ and Γ for these factors: a linear problem."""
        step = _damped_step(*self.system(False), 1e-12)
        return self if step is None else self.moved(step)


def _inverse_roots(grams: Array) -> Array:
    """R_j with R_j' R_j the inverse of each small matrix: a Cholesky sweep across the units."""
    n, k, _ = grams.shape
    work = np.concatenate([grams, np.broadcast_to(np.eye(k), (n, k, k))], axis=2)
    work = np.ascontiguousarray(work.transpose(1, 2, 0))
    for j in range(k):
        work[j] /= np.sqrt(np.maximum(work[j, j], 1e-15))
        work[j + 1 :] -= work[j, j + 1 : k, None] * work[j]
    return np.ascontiguousarray(work[:, k:].transpose(2, 0, 1))


def _damped_step(hessian: Array, descent: Array, scales: Array, damping: float) -> Array | None:
    if not len(descent):
        return descent
    damped = hessian.copy()
    damped[np.diag_indices_from(damped)] += damping * scales
    root = cholesky(damped)
    return None if root is None else cho_solve((root, True), descent, check_finite=False)


@dataclass(frozen=True)
class End:
    """Where one start ended."""

    state: State
    status: Status
    n_iter: int


def _joins(state: State, known: End) -> bool:
    """Whether the residuals are all but those of a minimum that is already known."""
    gap = np.where(state.layout.observed, state.resid - known.state.resid, 0)
    above = state.objective >= known.state.objective * (1 - 1e-9)
    return bool(above and np.vdot(gap, gap) <= 1e-4 * known.state.objective + 1e-24)


def descend(state: State, options: SolverOptions, known: list[End]) -> End | None:
    """Levenberg-Marquardt steps on the exact Hessian. None means it joined a `known` end."""
    damping, previous = 0.0, np.inf
    for n_iter in range(options.maxiter + 1):
        options.tick("solving")
        if any(_joins(state, other) for other in known):
            return None
        if state.overshoot() > _ESCAPE or np.linalg.norm(state.theta) > ESCAPE:
            return End(state, "diverged", n_iter)
        hessian, descent, scales = state.system(True)
        while True:
            step = _damped_step(hessian, descent, scales, damping + 1e-13)
            if step is not None:
                gain = float(step @ descent)
                close = gain <= UNRESOLVED * state.objective
                if close and damping > 1e-9 and previous == np.inf:
                    # Heavy damping also makes steps small: judge convergence without it.
                    damping, previous = 0.0, np.finfo(float).max
                    continue
                if gain <= options.tol**2 * state.objective + 1e-28 or (close and gain >= previous):
                    finite = state.overshoot() < _DEGENERATE
                    return End(state, "converged" if finite else "diverged", n_iter)
                if n_iter == options.maxiter:
                    break
                trial = state.moved(step)
                if close or trial.objective < state.objective:
                    break
            if not damping < 1e12:
                return End(state, "maxiter", n_iter)
            damping = max(4 * damping, 1e-4) if damping < 1e-9 else 4 * damping
        if n_iter < options.maxiter:
            agreed = state.objective - trial.objective > 0.5 * gain
            damping *= 0.0 if close else 0.1 if agreed else 0.7
            state, previous = trial, gain if close else np.inf
    return End(state, "maxiter", options.maxiter)
