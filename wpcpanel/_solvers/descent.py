"""What every descent shares: the record of its end, and the rule for when it has diverged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from wpcpanel._solvers.records import Array, SolverOptions, Status

Fit = TypeVar("Fit")

# Past this norm of θ the regressors' part is 10,000 times the OLS residual, and a factor is spent
# on cancelling it.
FARTHEST = 1e4
# Limits on the overshoot, the size of the common component over that of the data. Past the first
# the fit lives in the missing cells, where nothing holds it. Past the second it won't come back.
ABSURD = 5.0
_RUNAWAY = 100.0
# Steps in a row that a descent may spend on absurd fits: few, if the fit is rough and a penalty
# can take over.
_PATIENCE = 20
_SHORT_PATIENCE = 2
# A descent crawls if, past this norm of θ, its last steps closed under this share of its distance
# from a lower minimum.
_FAR = 10.0
_WINDOW = 5
_PACE = 0.05


@dataclass(frozen=True)
class End(Generic[Fit]):
    """Where one start ended: θ, the objective there, and the solver's own record of that `fit`."""

    theta: Array
    objective: float
    status: Status
    n_iter: int
    fit: Fit


@dataclass
class Divergence:
    """Tells, step by step, whether a descent is on its way to infinity."""

    options: SolverOptions
    farthest: float = FARTHEST
    absurd_steps: int = 0
    objectives: list[float] = field(default_factory=list)

    def crawls(self, theta: Array, objective: float, known: Sequence[End[Any]]) -> bool:
        """Whether it is far out in a valley, and too slow to reach the lowest `known` minimum."""
        self.objectives.append(objective)
        minima = [end.objective for end in known if end.status == "converged"]
        if not minima or len(self.objectives) <= _WINDOW or np.linalg.norm(theta) < _FAR:
            return False
        recent_gain = self.objectives[-1 - _WINDOW] - objective
        return recent_gain < _PACE * (objective - min(minima))

    def after_step(self, theta: Array, overshoot: float = 0.0) -> bool:
        """Whether to give the descent up. A complete panel has no overshoot."""
        self.absurd_steps = self.absurd_steps + 1 if overshoot > ABSURD else 0
        hasty = self.options.rough and self.options.missing_penalty == "auto"
        patience = _SHORT_PATIENCE if hasty else _PATIENCE
        lost = self.absurd_steps > patience or overshoot > _RUNAWAY
        return bool(lost or np.linalg.norm(theta) > self.farthest)

    @staticmethod
    def at_end(status: Status, overshoot: float) -> Status:
        """A descent that stops at an absurd fit has diverged, even if that is a minimum."""
        return status if overshoot < ABSURD else "diverged"
