"""One descent of the profiled objective, by Newton steps with a line search."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import sqrt

import numpy as np

from wpcpanel._solvers.balanced.profile import Derivatives, Point
from wpcpanel._solvers.descent import Divergence, End
from wpcpanel._solvers.linalg import solve_positive
from wpcpanel._solvers.records import Array, SolverOptions, Status

# A relative gain below this is too close to rounding for a line search to judge.
UNRESOLVED = 1e-11


def relative_curvature(slopes: Derivatives) -> tuple[Array, Array]:
    """The Hessian's eigenvalues and vectors in the Gauss-Newton metric. Near one is benign."""
    shares, directions = np.linalg.eigh(slopes.gauss_newton)
    whitener = directions / np.sqrt(np.maximum(shares, 1e-14))
    curvatures, vectors = np.linalg.eigh(whitener.T @ slopes.hessian @ whitener)
    return curvatures, whitener @ vectors


def _step(slopes: Derivatives) -> tuple[Array, bool]:
    """A descent step, and whether it is Newton's."""
    step = solve_positive(slopes.hessian, slopes.descent)
    if step is not None:
        return step, True
    # Gauss-Newton, lengthened where the objective is flatter than that method believes.
    curvatures, vectors = relative_curvature(slopes)
    bounded = np.clip(np.abs(curvatures), 0.2, 1)
    return vectors @ (vectors.T @ slopes.descent / bounded), False


def _joins(point: Point, step: Array, known: End[Point]) -> bool:
    """Whether Newton's step from `point` lands next to a minimum that is already known."""
    if known.status != "converged" or point.objective < known.objective * (1 - UNRESOLVED):
        return False
    metric = known.fit.derivatives.gauss_newton
    gap = point.theta - known.theta
    before = gap @ metric @ gap
    after = (gap + step) @ metric @ (gap + step)
    return bool(after <= max(0.02 * before, 1e-10 * known.objective, 1e-24))


def _line_search(point: Point, step: Array, gain: float) -> Point | None:
    """The first of ever shorter steps that brings a part of its promised `gain` (Armijo's rule)."""
    longest = 2 * max(1.0, sqrt(point.theta @ point.theta))
    length = min(1.0, longest / sqrt(step @ step))
    reach = step @ point.derivatives.gauss_newton @ step
    if reach > 1.5 * gain:
        # Where the objective is flat, Newton overshoots: move the fit by at most half the residual.
        length = min(length, 0.5 * sqrt(point.objective / reach))
    for _ in range(30):
        trial = Point(point.stack, point.r, point.theta + length * step)
        if trial.objective < point.objective - 1e-4 * length * gain:
            return trial
        length *= 0.4
    return None


def descend(
    stack: Array, r: int, theta: Array, options: SolverOptions, known: Sequence[End[Point]] = ()
) -> End[Point] | None:
    """Descend from θ. None means that the path joined one of the `known` minima."""
    point = Point(stack, r, theta)
    previous = np.inf
    divergence = Divergence(options)
    # Newton's method squares the error, so a step with so small a gain is the last one needed.
    small = max(options.tol**2, 1e-3 * options.tol)
    for n_iter in range(options.maxiter + 1):
        options.tick("solving")
        step, exact = _step(point.derivatives)
        if exact and any(_joins(point, step, other) for other in known):
            return None
        if divergence.after_step(point.theta):
            return _end(point, "diverged", n_iter)
        if divergence.crawls(point.theta, point.objective, known):
            return _end(point, "diverged", n_iter)
        gain = float(step @ point.derivatives.descent)  # g'H⁻¹g, the fall that the step promises
        close = gain <= UNRESOLVED * point.objective
        noise = 1e-28 * (1 + point.values[0])
        stalled = close and gain >= previous
        if gain <= small * point.objective + noise or stalled:
            if not exact:
                return _end(point, "converged", n_iter)
            # The last step is taken on trust, without another eigenvalue problem.
            end = _end(point, "converged", n_iter + 1)
            return replace(end, theta=end.theta + step, objective=max(end.objective - gain, 0.0))
        if n_iter == options.maxiter:
            break
        if close and exact:
            after: Point | None = Point(stack, r, point.theta + step)
        else:
            after = _line_search(point, step, gain)
        if after is None:
            # No step, however short, goes down: this is the minimum to working precision.
            return _end(point, "converged", n_iter)
        point = after
        previous = gain
    return _end(point, "maxiter", options.maxiter)


def _end(point: Point, status: Status, n_iter: int) -> End[Point]:
    far = status == "converged" and point.theta @ point.theta > 100**2
    if far and np.linalg.eigvalsh(point.derivatives.gauss_newton)[0] < 1e-12:
        status = "diverged"  # the factors cancel a regressor to within rounding
    return End(point.theta, point.objective, status, n_iter, point)
