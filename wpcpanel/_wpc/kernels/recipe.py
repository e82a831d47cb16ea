"""What the estimators with factors and a weight share: their options, and their record."""

# What the protocol declares as attributes is derived here.
# mypy: disable-error-code="override"
from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from wpcpanel._inference.estimate import ERROR_MODEL, LEVERAGE, Estimate, Estimator, Refit
from wpcpanel._inference.pasts import past
from wpcpanel._solvers.basis import Basis
from wpcpanel._solvers.components import ComponentsProblem, systematic
from wpcpanel._solvers.pattern import can_carry, trim
from wpcpanel._solvers.problem import Problem, Problems, RegressionProblem, set_up
from wpcpanel._solvers.records import (
    Array,
    Linearization,
    Panel,
    Parts,
    Solution,
    SolverOptions,
    Starts,
    Tick,
    no_tick,
)
from wpcpanel._solvers.sparse_root import SparseRoot
from wpcpanel._solvers.weights import FullWeight, Weight
from wpcpanel._thresholding.threshold import Thresholding
from wpcpanel._wpc.kernels.methods import (
    PC,
    VERY_SHORT,
    EWPCUnlessShort,
    Method,
    periods_to_spare,
)
from wpcpanel._wpc.kernels.residuals import Errors
from wpcpanel._wpc.kernels.selection import Criterion, Path, criteria_path
from wpcpanel._wpc.kernels.step import Correction, Step

# A refit needs a small fraction of a standard error, not ten digits.
_REFIT_TOL = 1e-4


@dataclass(frozen=True)
class Recipe(Estimator):
    """Everything about an estimate but the data. Each estimator is a subclass with its `fit`.

    Attributes
    ----------
    filters : bool
        Whether it weights over time too.
    very_short : int
        The least number of periods that an entity must have left for its weight.
    """

    n_factors: int | Criterion
    method: Method = field()
    thresholding: Thresholding
    solver: SolverOptions
    correction: Correction | None = None
    ar_order: int = 0

    filters = False
    very_short = VERY_SHORT

    @property
    def label(self) -> str:
        """The method's."""
        return self.method.label

    @property
    def offers(self) -> tuple[str, ...]:
        """Σ̃ and the leverage."""
        return (ERROR_MODEL, LEVERAGE)

    @property
    def bootstrap(self) -> str:
        """The correction's scheme."""
        return (self.correction or Correction()).bootstrap

    @property
    def seed(self) -> int:
        """The solver's."""
        return self.solver.seed

    @property
    def fits_correlations(self) -> bool:
        """EWPC does."""
        return self.method.efficient

    @property
    def criterion(self) -> Criterion | None:
        """The criterion that chooses r; None if r is given."""
        return self.n_factors if isinstance(self.n_factors, Criterion) else None

    @property
    def least_r(self) -> int:
        """What is known of r before the fit."""
        return 0 if isinstance(self.n_factors, Criterion) else self.n_factors

    @property
    def lag_bias(self) -> str:
        """What becomes of a lagged outcome's bias: it is "left", "reduced" or "removed"."""
        return self.correction.lag_bias if self.correction else "left"

    def too_short(self, panel: Panel, r: int) -> bool:
        """Whether r factors leave too few periods to estimate an entity's variance."""
        return periods_to_spare(trim(panel, r)[0], r) < self.very_short

    def overfits(self, panel: Panel) -> bool:
        """Whether EWPC's correlations do harm here, which HWPC avoids."""
        return False

    def variance_slopes(self, fit: WPCEstimate) -> Array:
        """∂ log v_i / ∂(entity i's sum of squares in the first fit), for the variances v in W."""
        return 1 / np.sum(fit.errors.residuals.cells**2, axis=0)

    def default_method(self, panel: Panel) -> Method:
        """What ``method=None`` means, as far as that is known before r is."""
        return PC() if self.too_short(panel, self.least_r) else EWPCUnlessShort()

    @property
    def cov_type(self) -> str | None:
        """What ``cov_type=None`` means. None leaves the choice to the residuals."""
        return (self.correction or Correction()).cov_type

    def fit(
        self, panel: Panel, starts: Starts = (), final_starts: Starts = (), tick: Tick = no_tick
    ) -> WPCEstimate:
        """Estimate. `starts` serve the first step, and `final_starts` the weighted one."""
        raise NotImplementedError

    # What follows is least squares. An estimator with another equation for β overrides it.

    @staticmethod
    def set_up(panel: Panel, weight: Weight, coarse: bool = False) -> Problem:
        """The problem that a step solves under this weight."""
        return set_up(panel, weight, coarse)

    @classmethod
    def problems(cls, panel: Panel, weight: Weight) -> Problems:
        """That problem at each r."""
        return Problems(panel, weight, cls.set_up)

    @staticmethod
    def path(
        problems: Problems, max_factors: int, options: SolverOptions, earlier: Path | None = None
    ) -> Path:
        """The fits at each r, with sums of squares that a criterion can compare."""
        return criteria_path(problems, max_factors, options, earlier)

    def with_pasts(self, panel: Panel, columns: Array) -> Panel:
        """The panel with those regressors' pasts as further regressors."""
        return replace(panel, values=np.concatenate([panel.values, past(panel, columns)]))

    def along_regressors(self, fit: WPCEstimate) -> WPCEstimate:
        """The fit with the scores of least squares, which say how its sum of squares moves."""
        return fit

    def is_well_identified(self, fit: WPCEstimate, clusters: Array | None) -> bool:
        """Whether the fit's t statistics can be trusted, once it has converged."""
        return True

    def check_bootstrap(self, by_entity: bool) -> None:
        """Refuse a bootstrap that isn't valid. One that isn't `by_entity` draws errors."""

    def notes(self, fit: WPCEstimate) -> Iterable[Any]:
        """Its own notes on how the search ended."""
        return ()


@dataclass(frozen=True)
class WPCEstimate(Estimate):
    """What a recipe gave on a panel.

    Attributes
    ----------
    path : Path or None
        The criteria, if one of them chose r.
    first, errors, weight, final
        The fit with W = I, what its residuals say of the errors, the weight built from that, and
        the fit under that weight.
    """

    recipe: Recipe
    panel: Panel
    kept: tuple[Array, Array]
    path: Path | None
    first: Step
    errors: Errors
    weight: Weight
    final: Step

    @property
    def r(self) -> int:
        """The number of factors."""
        return self.final.parts.factors.shape[1]

    @property
    def params(self) -> Array:
        """β."""
        return self.final.params

    @property
    def resid(self) -> Array:
        """Û, T x N, in the outcome's units, zero where missing."""
        return self.final.parts.resid

    @property
    def bread(self) -> Array:
        """B = [tr(Z_k'Z_l)]⁻¹, d x d, or what `Step` says stands in for it."""
        return self.final.bread

    def whiten(self, cells: Array) -> Array:
        """T x N cells times the roots of their observation weights, and filtered over time."""
        return self.weight.over_time.whiten(self.panel.weighted(cells), self.panel)

    def times_covariance(self, cells: Array) -> Array:
        """Cells times W⁻¹."""
        return self.weight.solve(cells)

    def entity_columns(self, columns: Array) -> Array:
        """T x k columns as each entity's `whiten` leaves them: N x T x k, or one for all."""
        if self.panel.cell_weights is None:
            return self.whiten(columns)[None]
        return self.whiten(columns.T[:, :, None]).T

    def at_minimum(self) -> tuple[RegressionProblem, Parts]:
        """The final step's problem, and its parts where its equation holds. It needs regressors.

        That is before a correction which only adds to β.
        """
        problem = self.recipe.set_up(self.panel, self.weight, self.recipe.solver.coarse)
        step = self.final
        assert not isinstance(problem, ComponentsProblem)
        at_root = step.corrections is None or step.inverse_jacobian is not None
        return problem, step.parts if at_root else problem.parts(step.solution, self.r)

    def linearize(self) -> tuple[Basis, Linearization]:
        """How the residuals move with β, and the coordinates that this is given in."""
        problem, parts = self.at_minimum()
        solution = self.final.solution
        if self.final.inverse_jacobian is not None:
            common = (parts.factors, parts.loadings)
            solution = replace(solution, params=self.params, common=common)
        return problem.basis, problem.linearize(solution, parts)

    @cached_property
    def influence(self) -> Array:
        """The bread times the scores A_k = L'Z_k, d x T x N (the paper's section 5.4).

        Where β solves another equation than that of least squares, J⁻¹ takes the place of B.
        """
        if not len(self.params):
            return self.panel.values[1:]
        problem, parts = self.at_minimum()
        scores, gram = problem.scores(parts)
        inverse = self.final.inverse_jacobian
        if inverse is None:
            regression = problem.basis.regression(gram)
        else:
            regression = inverse @ problem.basis.root.T
        del problem  # as large as the result
        return np.tensordot(regression, scores, 1)

    def contributions(self) -> Array:
        """Each cell's part in the error of β: `influence` times the residuals, d x T x N."""
        products = super().contributions()
        if self.final.inverse_jacobian is not None:
            # Away from the minimum they don't sum to zero, and their mean is no noise.
            products -= products.sum((1, 2), keepdims=True) * self.panel.observed / self.panel.nobs
        return products

    def independent_contributions(self) -> Array:
        """The same sums by period, with Z and û each whitened by the symmetric root of W."""
        if not isinstance(self.weight, FullWeight):
            return self.contributions()
        if self.weight.nonzeros:
            root = SparseRoot(self.weight, accuracy=1e-3)  # enough for a design effect
            colored = self.weight.solve(root.apply(self.influence))
            return colored * root.apply(self.whiten(self.resid))
        variances, vectors = np.linalg.eigh(self.weight.root @ self.weight.root.T)
        roots = np.sqrt(np.maximum(variances, 1e-16 * variances[-1]))
        white_resid = (self.whiten(self.resid) @ vectors / roots) @ vectors.T
        return (self.influence @ vectors * roots) @ vectors.T * white_resid

    def variance_shares(self) -> Array:
        """(B G_i B)_kk, d x N."""
        return np.einsum("kti,kti->ki", self.influence, self.weight.solve(self.influence))

    def predict(self, exog: Array, period: Array, entity: Array) -> Array:
        """Xβ, the effects, the trends and the common component, in missing cells too."""
        panel = self.panel
        rest = systematic(self.final.parts, self.panel)
        if panel.groups is not None:
            rest[(panel.observed @ panel.group_terms == 0)[:, panel.groups]] = np.nan
        return exog @ self.params + rest[period, entity]

    @property
    def df_resid(self) -> int:
        """Residual degrees of freedom."""
        return self.panel.df_resid(self.r)

    @property
    def converged(self) -> bool:
        """Whether both steps reached a finite minimum, and any correction has a solution."""
        return self.statuses == {"converged"} and self.final.solved

    @property
    def statuses(self) -> set[str]:
        """How the two steps' searches ended."""
        return {self.first.solution.status, self.final.solution.status}

    def label_free_order(self, clusters: Array | None = None) -> Array:
        """The entities by error variance: what is dealt in this order ignores their labels."""
        return self.panel.order_by(self.errors.variances, clusters)

    @cached_property
    def unweighted(self) -> WPCEstimate:
        """The fit with W = I, that the weight came from."""
        weight = Weight(self.weight.n, over_time=self.weight.over_time)
        recipe = replace(self.recipe, method=PC())
        return replace(self, recipe=recipe, weight=weight, final=self.first)

    def error_precision(self) -> Weight:
        """Σ̃⁻¹."""
        return self.weight if self.recipe.method.efficient else self.errors.covariance().weight()

    def refit(self, *, same_threshold: bool = False, search: bool = False) -> Refit:
        """The way to fit the same recipe, with this r, to panels that resemble this one.

        The weights are estimated again, but with `same_threshold` at this C. A refit descends from
        this estimate and gives β alone, unless it is to `search` as this one did.
        """
        recipe = self.recipe
        thresholding = self.recipe.thresholding
        tol = max(recipe.solver.tol, _REFIT_TOL)
        solver = replace(recipe.solver, tol=tol)
        solver = solver if search else replace(solver, n_starts=1, rough=True)
        if same_threshold and self.errors.estimated:
            thresholding = replace(thresholding, constant=self.errors.estimated.constant)
        method = recipe.method.take(self.kept[1])
        recipe = replace(
            recipe, n_factors=self.r, method=method, thresholding=thresholding, solver=solver
        )
        return _WarmRefit(recipe, self.first.solution, self.final.solution)


@dataclass(frozen=True)
class _WarmRefit(Refit):
    """It starts from an estimate's two minima."""

    first: Solution
    final: Solution

    def _fit(self, panel: Panel, entities: Array | None) -> Estimate | None:
        recipe = self.recipe
        first = self.first
        final = self.final
        if entities is not None:
            recipe = replace(recipe, method=recipe.method.take(entities))
            first = first.take(entities)
            final = final.take(entities)
        return recipe.fit(panel, [first], [final]) if can_carry(panel, recipe.least_r) else None
