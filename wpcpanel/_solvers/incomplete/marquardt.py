"""One descent of an incomplete panel's objective, by damped Newton steps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wpcpanel._solvers.descent import ABSURD, Divergence, End
from wpcpanel._solvers.incomplete.quasi_newton import approach
from wpcpanel._solvers.incomplete.system import System
from wpcpanel._solvers.incomplete.varpro import State
from wpcpanel._solvers.records import SolverOptions, Status

# Fits whose residuals differ by this share of the objective lie in one basin.
_SAME_BASIN = 1e-4
# From this many entries in [Γ, F], or units, a descent begins with rounds of cheaper steps.
_WORTH_APPROACH = 100
_MANY_UNITS = 200
_ROUNDS = 5
_COARSE_ROUNDS = 2
_STEPS = 20


def _joins(state: State, known: End[State]) -> bool:
    """Whether the residuals are all but those of an end that is already known."""
    if state.objective < known.objective * (1 - 1e-6) - 1e-24:
        return False
    gap = state.layout.seen(state.resid - known.fit.resid)
    return bool(np.vdot(gap, gap) <= _SAME_BASIN * known.objective + 1e-24)


def _joins_any(state: State, known: Sequence[End[State]]) -> bool:
    return any(_joins(state, other) for other in known)


def _cheap_rounds(
    state: State, options: SolverOptions, known: Sequence[End[State]]
) -> State | None:
    """The state after rounds of `approach`, or None if it joined an end."""
    objectives = [other.objective for other in known]
    rounds = _COARSE_ROUNDS if options.coarse else _ROUNDS
    for _ in range(min(rounds, options.maxiter // _STEPS)):
        options.tick("solving")
        state, settled = approach(state, _STEPS, objectives)
        if _joins_any(state, known):
            return None
        if settled or state.overshoot(state.data, options) > ABSURD:
            break
        # It needn't pause again at the ends that it has reached without joining them.
        objectives = [value for value in objectives if state.objective > value * (1 + _SAME_BASIN)]
    return state


def _damped_step(
    state: State, system: System, damping: float, tol: float
) -> tuple[State, float, Status | None]:
    """One step, damped until it goes down: the state, the next damping, and a status if it ends."""
    # Newton's method squares the error, so a step this small is the last that is needed.
    small = max(0.1 * tol, 1e-13) * state.objective + 1e-28
    while damping <= 1e20:
        step = system.step(damping)
        if step is not None:
            gain = float(step @ system.descent)  # the fall that the step promises
            # Damping also makes steps small, so convergence is judged without it.
            if gain <= small:
                free = system.step(0.0) if damping else step
                if free is not None and free @ system.descent <= 10 * small:
                    return state.moved(free), damping, "converged"
            trial = state.moved(step)
            if trial.objective < state.objective:
                as_promised = state.objective - trial.objective > 0.5 * gain
                damping *= 0.1 if as_promised else 0.7
                return trial, damping, None
            if gain <= 1e-15 * state.objective + 1e-28:
                # No step, however short, goes down: the minimum to working precision.
                return state, damping, "converged"
        damping = 4 * damping if damping > 1e-9 else 1e-4
    return state, damping, "maxiter"


def descend(
    state: State, options: SolverOptions, known: Sequence[End[State]] = ()
) -> End[State] | None:
    """Levenberg-Marquardt steps, (H + damping · scales)⁻¹ g. None means it joined a `known` end."""

    def end(state: State, status: Status, n_iter: int) -> End[State] | None:
        if status == "converged" and _joins_any(state, known):
            return None
        status = Divergence.at_end(status, state.overshoot(state.data, options))
        return End(state.theta, state.objective, status, n_iter, state)

    n, q = state.coefs.shape
    m = len(state.factors)
    if q * m >= _WORTH_APPROACH or n >= _MANY_UNITS:
        approached = _cheap_rounds(state, options, known)
        if approached is None:
            return None
        state = approached
        del approached  # the steps below would otherwise keep its residuals alive
        if options.coarse and options.maxiter >= _STEPS:
            return end(state, "converged", 0)

    damping = 0.0
    divergence = Divergence(options)
    for n_iter in range(1, options.maxiter + 1):
        options.tick("solving")
        state, damping, status = _damped_step(state, state.newton_system(), damping, options.tol)
        if status is not None:
            return end(state, status, n_iter)
        if _joins_any(state, known):
            return None
        if divergence.after_step(state.theta, state.overshoot(state.data, options)):
            return end(state, "diverged", n_iter)
    return end(state, "maxiter", options.maxiter)
