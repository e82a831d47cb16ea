"""One descent of an incomplete panel's objective, by damped Newton steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.newton import ESCAPE
from wpcpanel._solvers.records import SolverOptions, Status
from wpcpanel._solvers.varpro import State

# Limits on `State.overshoot`. A descent past the first is on its way to infinity. A minimum past
# the second is no better: the fit lives in the missing cells, where nothing holds it.
_RUNAWAY, DEGENERATE = 100.0, 5.0
# Steps that a descent may spend past the second limit before it is given up.
PATIENCE = 20


@dataclass(frozen=True)
class End:
    """Where one start ended."""

    state: State
    objective: float
    status: Status
    n_iter: int


def _joins(state: State, known: End) -> bool:
    """Whether the residuals are all but those of an end that is already known."""
    if state.objective < known.state.objective * (1 - 1e-6) - 1e-24:
        return False
    gap = np.where(state.layout.observed, state.resid - known.state.resid, 0)
    return bool(np.vdot(gap, gap) <= 1e-4 * known.state.objective + 1e-24)


def _unsettled(state: State, n_iter: int) -> End:
    return End(
        state, state.objective, "maxiter" if state.overshoot() < DEGENERATE else "diverged", n_iter
    )


def descend(state: State, options: SolverOptions, known: Sequence[End] = ()) -> End | None:
    """Levenberg-Marquardt steps on the exact Hessian. None means it joined a `known` end."""
    damping, adrift = 0.0, 0
    for n_iter in range(1, options.maxiter + 1):
        options.tick("solving")
        system = state.newton_system()
        # Newton's method squares the error, so a step this small is the last that is needed.
        small = max(0.1 * options.tol, 1e-13) * state.objective + 1e-28
        while True:
            if (step := system.step(damping)) is not None:
                gain = float(step @ system.descent)
                # Damping also makes steps small, so convergence is judged without it.
                if gain <= small:
                    free = system.step(0.0) if damping else step
                    if free is not None and free @ system.descent <= 10 * small:
                        return _settled(state.moved(free), n_iter, known)
                if (trial := state.moved(step)).objective < state.objective:
                    break
                if gain <= 1e-15 * state.objective + 1e-28:
                    # No step, however short, goes down: the minimum to working precision.
                    return _settled(state, n_iter, known)
            damping = 4 * damping if damping > 1e-9 else 1e-4
            if damping > 1e20:
                return _unsettled(state, n_iter)
        damping *= 0.1 if state.objective - trial.objective > 0.5 * gain else 0.7
        state = trial
        if any(_joins(state, other) for other in known):
            return None
        adrift = adrift + 1 if state.overshoot() > DEGENERATE else 0
        if (
            adrift > PATIENCE
            or state.overshoot() > _RUNAWAY
            or np.linalg.norm(state.theta) > ESCAPE
        ):
            return End(state, state.objective, "diverged", n_iter)
    return _unsettled(state, options.maxiter)


def _settled(state: State, n_iter: int, known: Sequence[End]) -> End | None:
    if any(_joins(state, other) for other in known):
        return None
    return End(
        state,
        state.objective,
        "converged" if state.overshoot() < DEGENERATE else "diverged",
        n_iter,
    )
