"""Variable projection: the objective of an incomplete panel, with its exact derivatives.

Unit j is y_j = X_j θ + Γ g_j + D δ_j + F λ_j + u_j, with g and D known. The unit's own (δ_j, λ_j)
are eliminated, which leaves θ and the m x q matrix [Γ, F], ordered column by column after θ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from wpcpanel._solvers.effects import orthonormal
from wpcpanel._solvers.incomplete.layout import Layout
from wpcpanel._solvers.linalg import blocks, cholesky, flat, inner, inverse_roots
from wpcpanel._solvers.records import Array, SolverOptions, net_of_regressors


class Regression:
    """A (1 + d) x n x m stack on a layout, with the products that every step needs."""

    def __init__(self, layout: Layout, stack: Array) -> None:
        self.layout, self.stack = layout, stack
        self.weighted = layout.metric.apply(stack[1:])
        self.gram = inner(stack[1:], self.weighted)

    def at(self, factors: Array) -> State:
        """The state with these factors, and θ and Γ at zero."""
        effects = np.zeros((len(factors), self.layout.shared.shape[1]))
        return State(self, np.zeros(len(self.gram)), effects, factors)


@dataclass(frozen=True)
class System:
    """Half the Hessian, half the negative gradient, and the scale of each parameter."""

    hessian: Array
    descent: Array
    scales: Array

    def root(self, damping: float) -> Array | None:
        """The Cholesky factor of the damped Hessian, or None if that isn't positive definite."""
        damped = self.hessian.copy()
        damped[np.diag_indices_from(damped)] += damping * self.scales
        return cholesky(damped) if len(damped) else damped

    def step(self, damping: float) -> Array | None:
        """The damped Newton step, if there is one."""
        if not len(self.descent):
            return self.descent
        root = self.root(damping + 1e-13)
        return None if root is None else cho_solve((root, True), self.descent, check_finite=False)


class State:
    """The objective at (θ, Γ, F), with each unit's own parameters at their best."""

    def __init__(self, data: Regression, theta: Array, effects: Array, factors: Array) -> None:
        self.data, self.theta = data, theta
        self.layout = layout = data.layout
        self.columns = orthonormal(layout.own, factors)
        self._roots = inverse_roots(layout.metric.gram(self.columns))
        cells = net_of_regressors(data.stack, theta)
        cells -= layout.shared @ effects.T
        coefs = self._regress(cells[None])[0]
        self.resid = cells - coefs @ self.columns.T
        self._weighted_resid = layout.metric.apply(self.resid)
        self.objective = float(np.vdot(self.resid, self._weighted_resid))

        # The same fit with loadings orthogonal to g and to each other, for a well-scaled system.
        known = layout.own.shape[1]
        factors, loadings = self.columns[:, known:], coefs[:, known:]
        overlap = layout.shared.T @ loadings
        loadings = loadings - layout.shared @ overlap
        rotation = np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
        self.effects = effects + factors @ overlap.T
        self.factors, self.loadings = factors @ rotation, loadings @ rotation
        self._factor_roots = self._roots[:, :, known:] @ rotation

    def fit(self) -> Array:
        """What the effects and the factors fit, in the missing cells too."""
        return net_of_regressors(self.data.stack, self.theta) - self.resid

    def overshoot(self, data: Regression, options: SolverOptions) -> float:
        """How far the fit outgrows the data, as a sign that it is on its way to infinity.

        Where a penalty can take over, that is `local_overshoot`. Otherwise it is the common
        component's root mean square on the whole grid, over that of y - Xθ.
        """
        if self.layout.penalty:
            return 0.0
        if options.missing_penalty == "auto":
            return self.local_overshoot(data)
        share = self.layout.observed.mean()
        return float(np.linalg.norm(self.loadings) * np.sqrt(share / (1 + self.theta @ self.theta)))

    def local_overshoot(self, data: Regression) -> float:
        """The largest ratio of root mean squares within an entity or a period.

        It sets the fit in all the cells against y - Xθ in the observed ones, both net of the
        additive effects.
        """
        layout, observed = self.layout, self.layout.observed
        fit = layout.unfiltered(self.fit()) ** 2
        known = layout.unfiltered(net_of_regressors(data.stack, self.theta)) ** 2 * observed
        # The floor is for data that the effects explain, where the fit is rounding errors.
        floor = 1e-12 * known.mean() + 1e-300
        ratios = (fit.mean(a) / (known.sum(a) / observed.sum(a) + floor) for a in (0, 1))
        return float(np.sqrt(max(ratio.max() for ratio in ratios)))

    def _half_regress(self, weighted: Array) -> Array:
        """R_j [D, F]' W_j v_j for a stack of W v, as n x k x (the stack's length)."""
        return self._roots @ (weighted @ self.columns).transpose(1, 2, 0)

    def _regress(self, stack: Array) -> Array:
        """Each unit's weighted regression on [D, F]."""
        half = self._half_regress(self.layout.metric.apply(stack))
        return np.ascontiguousarray((self._roots.transpose(0, 2, 1) @ half).transpose(2, 0, 1))

    def _system(self, coefs: Array, d: int, exact: bool) -> System:
        """The system in d of θ and in the columns of [Γ, F] that `coefs` multiply.

        Eliminating the units' parameters takes a sum of squares off the plain Gauss-Newton matrix.
        Moving [Γ, F] within the span of [D, F] changes nothing, so those directions are pinned.
        """
        (n, m), (k, r), q = self.resid.shape, self._factor_roots.shape[1:], coefs.shape[1]
        size, weighted = d + m * q, self.data.weighted[:d]
        total = np.zeros((size, size))
        total[:d, :d], total[:d, d:] = self.data.gram[:d, :d], flat(coefs.T @ weighted)
        total[d:, :d] = total[:d, d:].T
        self.layout.metric.add_kron(total[d:, d:], coefs)
        exog = self._half_regress(weighted)
        for units in blocks(n if size else 0, k * size, max(1 << 16, size * size // 2)):
            half = self._roots[units] @ self.layout.metric.times(self.columns, units)
            rows = np.empty((len(half), k, size))
            rows[:, :, :d] = exog[units]
            for j in range(q):
                block = half * coefs[units, j, None, None]
                if exact and j >= q - r:
                    on_factor = self._factor_roots[units, :, j - q, None]
                    block -= on_factor * self._weighted_resid[units, None]
                rows[:, :, d + j * m : d + (j + 1) * m] = block
            stacked = rows.reshape(len(half) * k, size)
            total -= stacked.T @ stacked

        sizes = np.maximum((coefs**2).sum(axis=0), 1e-24)
        for j in range(q):
            part = slice(d + j * m, d + (j + 1) * m)
            total[:, part] -= (total[:, part] @ self.columns) @ self.columns.T
            total[part] -= self.columns @ (self.columns.T @ total[part])
            total[part, part] += sizes[j] * self.columns @ self.columns.T
        on_exog = flat(self.data.stack[1 : d + 1]) @ self._weighted_resid.ravel()
        descent = np.concatenate([on_exog, (coefs.T @ self._weighted_resid).ravel()])
        scales = np.concatenate([np.maximum(np.diag(total)[:d], 1e-14), np.repeat(sizes, m)])
        return System(total, descent, scales)

    @property
    def coefs(self) -> Array:
        """c_j = (g_j, λ_j), which multiplies the columns of [Γ, F] in each unit."""
        return np.hstack([self.layout.shared, self.loadings])

    def newton_system(self) -> System:
        """The exact system in all of θ, Γ and F."""
        return self._system(self.coefs, len(self.theta), exact=True)

    def exog_gram(self) -> Array:
        """The Gauss-Newton matrix in θ alone: X'M X, with M off each unit's [D, F]."""
        return self.data.gram - inner(self._half_regress(self.data.weighted).transpose(2, 0, 1))

    def identified(self) -> bool:
        """Whether the observed cells pin down the fit in the missing ones."""
        if self.layout.observed.all(axis=1).sum() > self.coefs.shape[1]:
            return True  # the complete units alone determine [Γ, F]
        return self._system(self.coefs, 0, exact=False).root(-1e-11) is not None

    def gauss_newton_root(self, d: int) -> Array:
        """The Cholesky factor of that matrix in d of θ and in [Γ, F], with the least ridge."""
        system = self._system(self.coefs, d, exact=False)
        roots = (system.root(10.0**power) for power in range(-13, 20, 4))
        return next(root for root in roots if root is not None)

    def solve_units(self, moments: Array) -> Array:
        """Solve each unit's normal equations, for n x k right-hand sides."""
        return np.einsum("jkl,jk->jl", self._roots, np.einsum("jkl,jl->jk", self._roots, moments))

    def across_units(self, moments: Array) -> Array:
        """About what the layout's `ties` add to `solve_units`; exactly that on a complete panel."""
        assert self.layout.ties is not None
        half = np.einsum("jkl,jl->kj", self._roots, moments)
        return np.einsum("jkl,kj->jl", self._roots, self.layout.ties(half) - half)

    def project(self, stack: Array) -> Array:
        """A stack with every direction in which the effects and factors can move projected off."""
        coefs, left = self.coefs, stack - self._regress(stack) @ self.columns.T
        if not coefs.size or not stack.size:
            return left
        root = self.gauss_newton_root(0)
        # A second round recovers what the normal equations and the ridge lose.
        for _ in range(2):
            moments = coefs.T @ self.layout.metric.apply(left)
            moves = cho_solve((root, True), flat(moments).T, check_finite=False)
            left -= coefs @ moves.T.reshape(moments.shape)
            left -= self._regress(left) @ self.columns.T
        return left

    def moved(self, step: Array) -> State:
        """The state after a step in θ and Γ, or in θ, Γ and F."""
        d, b = len(self.theta), self.effects.shape[1]
        moves = step[d:].reshape(-1, len(self.columns)).T
        factors = self.factors + moves[:, b:] if moves.shape[1] > b else self.factors
        return State(self.data, self.theta + step[:d], self.effects + moves[:, :b], factors)

    def regressed(self) -> State:
        """The best θ and Γ for these factors: a linear problem."""
        step = self._system(self.layout.shared, len(self.theta), exact=False).step(0.0)
        return self if step is None else self.moved(step)
