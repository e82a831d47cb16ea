"""Variable projection: the objective of an incomplete panel, with its exact derivatives.

Unit j is y_j = X_j θ + Γ g_j + D δ_j + F λ_j + u_j, with g and D known. The unit's own (δ_j, λ_j)
are eliminated, which leaves θ and the m x q matrix [Γ, F], ordered column by column after θ.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve

from wpcpanel._solvers.effects import orthonormal
from wpcpanel._solvers.incomplete.layout import Layout
from wpcpanel._solvers.incomplete.metric import Metric
from wpcpanel._solvers.incomplete.system import Expansion, System, build_system
from wpcpanel._solvers.incomplete.units import UnitEquations
from wpcpanel._solvers.linalg import flat, inner, narrow
from wpcpanel._solvers.records import Array, SolverOptions, net_of_regressors


class Regression:
    """A (1 + d) x n x m stack on a layout, with the products that every step needs."""

    def __init__(self, layout: Layout, stack: Array) -> None:
        self.layout = layout
        self.stack = stack
        self.weighted = layout.metric.apply(stack[1:])  # WX
        self.gram = inner(stack[1:], self.weighted)  # X'WX

    @cached_property
    def compact(self) -> Regression:
        """A regression with the same objective, in which a few units stand for the complete ones.

        Those share one weight, so only their cross products count, and a rotation keeps these.
        """
        layout = self.layout
        p, n, m = self.stack.shape
        b = layout.shared.shape[1]
        width = b + p * m
        complete = np.delete(np.arange(n), layout.irregular)
        if len(complete) < max(2 * width, n // 4):
            return self
        # With a row (g_j, y_j, X_j) for each complete unit, the R of QR has the same products.
        rows = np.hstack([layout.shared[complete], *self.stack[:, complete]])
        rows = narrow(rows.T).T
        # The first complete units stay, and take the rows of R.
        units = np.delete(np.arange(n), complete[width:])
        stand_ins = np.searchsorted(units, complete[:width])
        shared = layout.shared[units]
        shared[stand_ins] = rows[:, :b]
        stack = self.stack.take(units, axis=1)
        stack[:, stand_ins] = np.split(rows[:, b:], p, axis=1)
        return Regression(layout.standing_for(units, shared), stack)

    def at(self, factors: Array) -> State:
        """The state with these factors, and θ and Γ at zero."""
        effects = np.zeros((len(factors), self.layout.shared.shape[1]))
        return State(self, np.zeros(len(self.gram)), effects, factors)


class State:
    """The objective at (θ, Γ, F), with each unit's own parameters at their best."""

    def __init__(self, data: Regression, theta: Array, effects: Array, factors: Array) -> None:
        self.data = data
        self.theta = theta
        layout = data.layout
        self.layout = layout
        self._roots: dict[int, Array] = {}
        self.columns = orthonormal(layout.own, factors)
        self.units = UnitEquations(layout, self.columns)

        # u_j is what the regression on C = [D, F] leaves of y_j - X_j θ - Γ g_j.
        cells = net_of_regressors(data.stack, theta)
        cells -= np.dot(layout.shared, effects.T)  # for one column, far quicker than @
        coefs = self._regress(cells)
        self.resid = cells - coefs @ self.columns.T
        self.weighted_resid = layout.metric.apply(self.resid)
        self.objective = float(np.vdot(self.resid, self.weighted_resid))  # Σ_j u_j'W_j u_j

        # The same fit with loadings orthogonal to g and to each other, for a well-scaled system.
        known = layout.own.shape[1]
        factors = self.columns[:, known:]
        loadings = coefs[:, known:]
        overlap = layout.shared.T @ loadings
        loadings = loadings - layout.shared @ overlap
        rotation = np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
        self.effects = effects + factors @ overlap.T
        self.factors = factors @ rotation
        self.loadings = loadings @ rotation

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
        share = self.layout.share_of_position.mean()
        data_squares = 1 + self.theta @ self.theta  # ‖y - Xθ‖², in the basis's coordinates
        return float(np.linalg.norm(self.loadings) * np.sqrt(share / data_squares))

    def local_overshoot(self, data: Regression) -> float:
        """The largest ratio of root mean squares within an entity or a period.

        It sets the fit in all the cells against y - Xθ in the observed ones, both net of the
        additive effects.
        """
        layout = self.layout
        fit = layout.unfiltered(self.fit()) ** 2
        known = layout.unfiltered(net_of_regressors(data.stack, self.theta)) ** 2
        known *= layout.observed
        # The floor is for data that the effects explain, where the fit is rounding errors.
        floor = 1e-12 * known.mean() + 1e-300
        by_position = fit.mean(0) / (known.mean(0) / layout.share_of_position + floor)
        by_unit = fit.mean(1) / (known.mean(1) / layout.share_of_unit + floor)
        return float(np.sqrt(max(by_position.max(), by_unit.max())))

    def _regress(self, stack: Array) -> Array:
        """Each unit's weighted regression on [D, F], for a stack of n x m arrays or for one."""
        return self.units.solve(self.layout.metric.moments(stack, self.columns))

    @property
    def coefs(self) -> Array:
        """c_j = (g_j, λ_j), which multiplies the columns of [Γ, F] in each unit."""
        return np.hstack([self.layout.shared, self.loadings])

    @property
    def _expansion(self) -> Expansion:
        return Expansion(self.layout, self.columns, self.factors, self.units, self.weighted_resid)

    def system(self, coefs: Array, d: int, exact: bool) -> System:
        """The system in d of θ (all or none) and in the columns of [Γ, F] that `coefs` multiply."""
        weighted = self.data.weighted[:d]
        gram = self.data.gram[:d, :d]
        return build_system(self._expansion, coefs, weighted, gram, self.descent(coefs, d), exact)

    def newton_system(self) -> System:
        """The exact system in all of θ, Γ and F."""
        return self.system(self.coefs, len(self.theta), exact=True)

    def descent(self, coefs: Array, d: int) -> Array:
        """Half the negative gradient in d of θ and in the columns that `coefs` multiply."""
        on_exog = flat(self.data.stack[1 : d + 1]) @ self.weighted_resid.ravel()  # Σ_j X_j'w_j
        on_columns = coefs.T @ self.weighted_resid  # Σ_j c_j w_j'
        return np.concatenate([on_exog, on_columns.ravel()])

    def exog_gram(self) -> Array:
        """The Gauss-Newton matrix in θ alone: X'M X, with M off each unit's [D, F]."""
        moments = self.data.weighted @ self.columns
        return self.data.gram - inner(moments, self.units.solve(moments))

    def identified(self) -> bool:
        """Whether the observed cells pin down the fit in the missing ones."""
        layout = self.layout
        if layout.observed.all(axis=1).sum() > self.coefs.shape[1]:
            return True  # the complete units alone determine [Γ, F]
        # It does if no move of the fit lies wholly in the missing cells. The share that does is at
        # most the largest within a unit plus the largest within a position.
        columns = orthonormal(layout.unfiltered(self.columns.T).T)
        coefs = orthonormal(self.coefs)
        in_units = Metric(~layout.observed).gram(columns)
        in_positions = Metric(~layout.observed.T).gram(coefs)
        if sum(np.linalg.eigvalsh(gram).max(initial=0) for gram in (in_units, in_positions)) < 0.99:
            return True
        return self.system(self.coefs, 0, exact=False).root(-1e-11) is not None

    def gauss_newton_root(self, d: int) -> Array:
        """The Cholesky factor of the Gauss-Newton matrix in d of θ and in [Γ, F]."""
        if d not in self._roots:
            self._roots[d] = self.system(self.coefs, d, exact=False).least_root()
        return self._roots[d]

    def project(self, stack: Array) -> Array:
        """A stack with every direction in which the effects and factors can move projected off."""
        coefs = self.coefs
        left = stack - self._regress(stack) @ self.columns.T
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

    def responses(self, stack: Array, weighted_resid: Array) -> Array:
        """How the residuals move when a member of `stack` is added to y, and all but θ is refitted.

        The move of [Γ, F] solves Newton's system, in which `weighted_resid` is w.
        """
        at_minimum = replace(self._expansion, weighted_resid=weighted_resid)
        coefs = self.coefs
        b = self.effects.shape[1]
        turns = self.columns.T @ self.factors
        no_exog = self.data.weighted[:0]
        no_descent = np.zeros(coefs.shape[1] * len(self.columns))
        root = build_system(
            at_minimum, coefs, no_exog, inner(no_exog), no_descent, exact=True
        ).least_root()
        # [Γ, F] moves by the Hessian's inverse times its cross terms with the member.
        weighted = self.layout.metric.apply(stack)
        moments = at_minimum.cross_terms(weighted, self._regress(stack), coefs, turns)
        moves = cho_solve((root, True), flat(moments).T).T.reshape(moments.shape)
        # Each unit then refits what is left, and follows the turn of F against its residuals.
        left = stack - coefs @ moves
        on_factors = weighted_resid @ moves[:, b:].transpose(0, 2, 1)
        own = self._regress(left) + self.units.solve(on_factors @ turns.T)
        return left - own @ self.columns.T

    def moved(self, step: Array) -> State:
        """The state after a step in θ and Γ, or in θ, Γ and F."""
        d = len(self.theta)
        b = self.effects.shape[1]
        moves = step[d:].reshape(-1, len(self.columns)).T
        factors = self.factors + moves[:, b:] if moves.shape[1] > b else self.factors
        return State(self.data, self.theta + step[:d], self.effects + moves[:, :b], factors)

    def regressed(self) -> State:
        """The best θ and Γ for these factors: a linear problem."""
        if not self.theta.size + self.effects.size:
            return self
        step = self.system(self.layout.shared, len(self.theta), exact=False).step(0.0)
        return self if step is None else self.moved(step)
