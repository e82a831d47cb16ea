"""Newton's method by conjugate gradients, for an incomplete panel under a large dense weight.

The Hessian is only ever multiplied by. The same problem under the weight's diagonal, which
variable projection solves cheaply, is the preconditioner, so the number of products depends on the
condition of the correlation matrix and not on N.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import cho_solve

from wpcpanel._solvers.descent import Divergence, End
from wpcpanel._solvers.faults import IllConditioned
from wpcpanel._solvers.incomplete.varpro import Regression, State
from wpcpanel._solvers.linalg import blocks, flat
from wpcpanel._solvers.records import Array, SolverOptions

Operator = Callable[[Array], Array]
_MOST_PRODUCTS = 5000
# The cells of a stack that are solved for together.
_AT_ONCE = 1 << 20
# Nearer than for the other solvers, because these steps only crawl along a runaway valley.
_FARTHEST = 300.0


class Tangent:
    """Small moves of a state's fit. A move is one vector: d of θ, [Γ, F], and the units' own.

    Every method takes a stack as well, since one pass over W then serves all its members.
    """

    def __init__(self, state: State, d: int) -> None:
        self.state = state
        self.exog = flat(state.data.stack[1 : d + 1])
        self._coefs = state.coefs
        self._columns = state.columns
        self._root = state.gauss_newton_root(d)
        self._to_loadings = state.columns.T @ state.factors

    def split(self, move: Array) -> tuple[Array, Array, Array]:
        """The parts of a move, as views: d values, q x m, and n x k."""
        n, q = self._coefs.shape
        m, k = self._columns.shape
        d = len(self.exog)
        theta, shared, own = np.split(move, [d, d + q * m], axis=-1)
        members = move.shape[:-1]
        return theta, shared.reshape(*members, q, m), own.reshape(*members, n, k)

    def push(self, move: Array) -> Array:
        """J x: the change in the fitted cells, to first order."""
        theta, shared, own = self.split(move)
        cells = self._coefs @ shared + own @ self._columns.T
        if len(self.exog):
            cells += (theta @ self.exog).reshape(cells.shape)
        return cells

    def pull(self, cells: Array) -> Array:
        """J'v."""
        own = cells @ self._columns
        members = cells.shape[:-2]
        shared = self._coefs.T @ cells - (self._coefs.T @ own) @ self._columns.T
        theta = cells.reshape(*members, -1) @ self.exog.T
        parts = [part.reshape(*members, -1) for part in (theta, shared, own)]
        return np.concatenate(parts, axis=-1)

    def bilinear(self, move: Array) -> tuple[Array, Array]:
        """The changes in the loadings (n x r) and the factors (r x m), whose product J omits."""
        _, shared, own = self.split(move)
        return own @ self._to_loadings, shared[..., self.state.effects.shape[1] :, :]

    def curvature(self, weigh: Operator, scores: Array | None, move: Array) -> Array:
        """Half the Hessian times a move; its Gauss-Newton part if `scores`, W·resid, is None."""
        result = self.pull(weigh(self.push(move)))  # J'WJ x
        if scores is not None:
            # The second derivative of F λ_j ties each of the two to a move of the other.
            loadings, factors = self.bilinear(move)
            _, shared, own = self.split(result)
            on_factors = loadings.swapaxes(-1, -2) @ scores
            on_factors -= (on_factors @ self._columns) @ self._columns.T
            shared[..., self.state.effects.shape[1] :, :] -= on_factors
            own -= scores @ factors.swapaxes(-1, -2) @ self._to_loadings.T
        return result

    def precondition(self, gradient: Array) -> Array:
        """Solve the Gauss-Newton system of the diagonal weight, by eliminating the units."""
        size = len(self._root)
        metric = self.state.layout.metric
        units = self.state.units
        move = np.zeros_like(gradient)
        own = self.split(move)[2]
        own[:] = units.solve(self.split(gradient)[2])
        if size:
            # θ and [Γ, F] answer what the units leave, and the units then adjust to them.
            left = gradient - self.pull(metric.apply(self.push(move)))
            solved = cho_solve((self._root, True), left[..., :size].T, check_finite=False)
            move[..., :size] = solved.T
            left = gradient - self.pull(metric.apply(self.push(move)))
            own += units.solve(self.split(left)[2])
        if self.state.layout.ties:
            own += units.across(self.split(gradient)[2])
        return move


def _solve(
    multiply: Operator,
    precondition: Operator,
    right: Array,
    floor: float,
    accuracy: float = 0.0,
    radius: float = np.inf,
) -> tuple[Array, float, bool]:
    """Steihaug's method: the step, its preconditioned length, and whether it is interior.

    It stops once the gain that is left is under `floor`, or the error's share under `accuracy`.
    """
    step = np.zeros_like(right)
    left = right.copy()
    direction = precondition(left)
    size = float(np.vdot(left, direction))
    first = size
    # Inner products in the preconditioner's metric, in which the radius is measured.
    step_step = 0.0
    step_direction = 0.0
    direction_direction = size
    for _ in range(_MOST_PRODUCTS):
        if size <= max(floor, accuracy**2 * first):
            return step, np.sqrt(step_step), True
        product = multiply(direction)
        curvature = float(np.vdot(direction, product))
        length = size / curvature if curvature > 0 else np.inf
        # ‖step + length · direction‖².
        reach = step_step + length * (2 * step_direction + length * direction_direction)
        if reach >= radius**2:
            if np.isinf(radius):
                break
            # The length at which that equals radius².
            room = step_direction**2 + direction_direction * (radius**2 - step_step)
            length = (np.sqrt(room) - step_direction) / direction_direction
            return step + length * direction, radius, False
        step += length * direction
        left -= length * product
        solved = precondition(left)
        before = size
        size = float(np.vdot(left, solved))
        ratio = size / before
        direction = solved + ratio * direction
        step_step = reach
        step_direction = ratio * (step_direction + length * direction_direction)
        direction_direction = size + ratio**2 * direction_direction
    raise IllConditioned()


def project(
    state: State, weigh: Operator, stack: Array, accuracy: float, scores: Array | None = None
) -> Array:
    """`State.project` in the metric of `weigh`; or given `scores`, W·resid, `State.responses`."""
    tangent = Tangent(state, 0)
    left = state.project(stack)
    multiply = partial(tangent.curvature, weigh, scores)
    member_size = stack[0].size if len(stack) else 0
    for members in blocks(len(stack), member_size, _AT_ONCE):
        # The accuracy that matters is relative to what is left, not to what there is to remove.
        sizes = np.linalg.norm(flat(state.layout.seen(left[members])), axis=1)[:, None, None]
        sizes = np.maximum(sizes, 1e-150)
        cells = (left if scores is None else stack)[members]
        right = tangent.pull(weigh(cells / sizes))
        move = _solve(multiply, tangent.precondition, right, floor=accuracy**2, accuracy=1e-14)[0]
        left[members] = cells - sizes * tangent.push(move)
    return left


def descend(data: Regression, state: State, weigh: Operator, options: SolverOptions) -> End[State]:
    """Trust-region Newton steps in the metric of `weigh`, from what `state` fits."""
    d = len(state.theta)
    fitted = state.data.stack[0] - state.resid
    scores = weigh(data.stack[0] - fitted)
    objective = float(np.vdot(data.stack[0] - fitted, scores))
    radius = 0.5 * np.sqrt(objective)
    gain = objective
    divergence = Divergence(options, _FARTHEST)
    for n_iter in range(1, options.maxiter + 1):
        options.tick("solving")
        tangent = Tangent(state, d)
        descent = tangent.pull(scores)
        multiply = partial(tangent.curvature, weigh, scores)
        # Early steps needn't be accurate, and the last must be.
        accuracy = float(np.clip(np.sqrt(gain / max(objective, 1e-300)), 1e-5, 0.1))
        share_of_tol = 0.1 if options.rough else 1e-3
        small = max(share_of_tol * options.tol, 1e-15) * objective + 1e-28
        move, length, interior = _solve(
            multiply, tangent.precondition, descent, 1e-4 * small, accuracy, radius
        )
        # The quadratic model promises 2 x'g - x'Hx, and `fall` is what the move really brings.
        gain = float(move @ (2 * descent - multiply(move)))
        loadings, factors = tangent.bilinear(move)
        trial = fitted + tangent.push(move) + loadings @ factors
        trial_scores = weigh(data.stack[0] - trial)
        fall = objective - float(np.vdot(data.stack[0] - trial, trial_scores))
        done = gain <= small
        if fall < 0.25 * gain:
            radius = 0.3 * length
        elif fall > 0.75 * gain and not interior:
            radius *= 2
        if fall > 0 or done:
            fitted = trial
            scores = trial_scores
            objective = objective - fall
            theta, shared, _ = tangent.split(move)
            # A state that fits its outcome exactly holds just these loadings.
            exact = Regression(data.layout, np.concatenate([fitted[None], data.stack[1:]]))
            effects = state.effects + shared[: state.effects.shape[1]].T
            state = State(exact, state.theta + theta, effects, state.factors + factors.T)
        overshoot = state.overshoot(data, options)
        lost = divergence.after_step(state.theta, overshoot)
        if lost or done:
            status = Divergence.at_end("diverged" if lost else "converged", overshoot)
            return End(state.theta, objective, status, n_iter, state)
    return End(state.theta, objective, "maxiter", options.maxiter, state)
