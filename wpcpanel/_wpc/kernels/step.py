"""One step of an estimator: least squares under one weight, and any correction of its bias."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.components import ComponentsProblem
from wpcpanel._solvers.problem import EquationProblem, Problem
from wpcpanel._solvers.records import Array, Panel, Parts, Solution, SolverOptions, Starts
from wpcpanel._solvers.weights import Weight


@dataclass(frozen=True)
class Step:
    """A fit under one weight.

    Attributes
    ----------
    solution : Solution
        The minimum.
    params, parts
        β, and the effects, factors and residuals that go with it, after any correction.
    bread, survival : ndarray
        B = [tr(Z_k'Z_l)]⁻¹ (d x d), and the share of each regressor that is left in Z_k. Both are
        empty in a step that needs no standard errors.
    corrections : ndarray or None
        What was added to β, a row for each source of bias.
    inverse_jacobian : ndarray or None
        J⁻¹ (d x d), if β solves an equation m(β) = 0 other than that of least squares, and
        J = -∂m/∂β'. `bread` is then J⁻¹ [tr(Z_k'Z_l)] J⁻ᵀ, with Z_k at that β.
    solved : bool
        False if the correction failed. The step is then that of least squares.
    """

    solution: Solution
    params: Array
    parts: Parts
    bread: Array
    survival: Array
    corrections: Array | None = None
    inverse_jacobian: Array | None = None
    solved: bool = True


class Correction:
    """A correction of the bias of least squares. The defaults here describe a fit without one.

    Attributes
    ----------
    name : str
        The value of `bias_correction` that asks for it.
    bootstrap : str
        Its default scheme of the bootstrap.
    cov_type : str or None
        Its default covariance. None leaves the choice to the residuals.
    """

    name = ""
    bootstrap = "parametric"
    cov_type: str | None = None

    @property
    def label(self) -> str:
        """Its name with its settings, for a header."""
        return self.name

    @property
    def lag_bias(self) -> str:
        """What becomes of a lagged outcome's bias: it is "left", "reduced" or "removed"."""
        return "left"

    def suited(self, panel: Panel, r: int) -> Correction | None:
        """The correction to make, now that r is known."""
        return self

    def apply(
        self, problem: Problem, step: Step, options: SolverOptions, earlier: Step | None
    ) -> Step:
        """The step with its β corrected. `earlier` is the corrected step under another weight."""
        return step

    def score_means(self, panel: Panel, weight: Weight, step: Step) -> Array:
        """The mean of each cell's Z_it e_it, d x T x N, at a step with an `inverse_jacobian`."""
        raise NotImplementedError

    def widen(self, V: Array, problem: Problem, step: Step, options: SolverOptions) -> Array:
        """The sandwich V of such a step, with an allowance for the curvature of its equation."""
        return V


def least_squares(
    problem: Problem,
    r: int,
    options: SolverOptions,
    starts: Starts,
    correction: Correction | None = None,
    *,
    last: bool = True,
    earlier: Step | None = None,
) -> Step:
    """Fit r factors. Only the `last` step of a fit that isn't rough needs standard errors."""
    solution = problem.solve(r, options, starts)
    parts = problem.parts(solution, r)
    needs_bread = correction is not None or (last and not options.rough)
    if isinstance(problem, ComponentsProblem) or not (needs_bread and len(solution.params)):
        return Step(solution, solution.params, parts, np.zeros((0, 0)), np.zeros(0))
    basis = problem.basis
    gram = problem.gram(parts)
    if solution.status == "converged":
        basis.check_identified(gram)
    own = problem.on_X.gram(parts) if isinstance(problem, EquationProblem) else gram
    survival = basis.survival(own, problem.panel.intercept)
    step = Step(solution, solution.params, parts, basis.bread(gram), survival)
    return step if correction is None else correction.apply(problem, step, options, earlier)
