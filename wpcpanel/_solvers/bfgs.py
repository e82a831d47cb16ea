"""Limited-memory BFGS (Nocedal 1980), for descents whose Newton steps are dear.

SciPy's won't serve: it takes no preconditioner, and its line search can't step back from a point
where the objective doesn't exist.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wpcpanel._solvers.records import Array


class Evaluation(NamedTuple):
    """The objective, half its negative gradient, and a rough inverse of half its Hessian."""

    objective: float
    descent: Array
    scale: Callable[[Array], Array]


# Gives None where the objective doesn't exist.
Evaluate = Callable[[Array], Evaluation | None]


@dataclass(frozen=True)
class Tuning:
    """How a descent steps and stops. The defaults suit a sum of squares of about one."""

    steps: int
    memory: int = 12  # the past steps that the curvature is learnt from
    longest: float = 1.0  # the length of a step, at most
    # A step must bring this share of the gain that it promises, give or take `rounding`.
    sufficient: float = 0.0
    rounding: float = 0.0
    # If it doesn't, it is shortened by this factor, so many times at most.
    shortening: float = 0.3
    tries: int = 8
    # The descent has settled once a step promises less than any of these.
    least_gain: float = 0.0
    share_of_objective: float = 1e-8
    share_of_first_gain: float = 0.0


class _Step(NamedTuple):
    """A past step s, the fall y that it brought in `descent`, and s'y."""

    move: Array
    fall: Array
    curvature: float


def minimize(
    evaluate: Evaluate,
    start: Array,
    settings: Tuning,
    pause: Callable[[float], bool] = lambda objective: False,
) -> tuple[Array, bool]:
    """Where the descent ends, and whether it has settled. It also stops where `pause` is true."""
    x = start
    point = evaluate(x)
    assert point is not None
    first_gain = point.descent @ point.scale(point.descent)
    least_gain = max(settings.least_gain, settings.share_of_first_gain * first_gain)
    history: deque[_Step] = deque(maxlen=settings.memory)
    stretch = 1.0
    for _ in range(settings.steps):
        step = _direction(point, history, stretch)
        if step @ point.descent <= max(least_gain, settings.share_of_objective * point.objective):
            return x, True
        found = _line_search(evaluate, x, point, step, settings)
        if found is None:
            break
        move, after = found
        fall = point.descent - after.descent
        curvature = float(move @ fall)
        if curvature > 1e-4 * (move @ point.descent):
            history.append(_Step(move, fall, curvature))
            stretch = curvature / float(fall @ after.scale(fall))
        else:
            history.clear()
            stretch *= 3  # the objective curves downward here, as on the way off a saddle
        x = x + move
        point = after
        if pause(point.objective):
            break
    return x, False


def _direction(point: Evaluation, history: deque[_Step], stretch: float) -> Array:
    """H · descent, where H is `stretch` · `scale`, updated by each past step (the two loops)."""
    left = point.descent.copy()
    shares = []
    for move, fall, curvature in reversed(history):
        shares.append(move @ left / curvature)
        left -= shares[-1] * fall
    step = stretch * point.scale(left)
    for (move, fall, curvature), share in zip(history, reversed(shares), strict=True):
        step += (share - fall @ step / curvature) * move
    return step


def _line_search(
    evaluate: Evaluate, x: Array, point: Evaluation, step: Array, settings: Tuning
) -> tuple[Array, Evaluation] | None:
    """The first of ever shorter moves along `step` that gains enough, and where it leads."""
    move = step / max(1.0, float(np.linalg.norm(step)) / settings.longest)
    for _ in range(settings.tries):
        trial = evaluate(x + move)
        needed = settings.sufficient * (move @ point.descent) - settings.rounding
        if trial is not None and trial.objective < point.objective - needed:
            return move, trial
        move *= settings.shortening
    return None
