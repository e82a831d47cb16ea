"""From checked data and a recipe to an estimate with its notes: what a model with factors does."""

from __future__ import annotations

from dataclasses import replace
from math import ceil, sqrt
from typing import Any, Literal, NamedTuple

from wpcpanel._data import PanelData, refuse_mixing
from wpcpanel._errors import IdentificationError, Note
from wpcpanel._report.progress import Progress
from wpcpanel._results import options
from wpcpanel._results.fitted import Clusters, Fitted, faults_of, threads_for
from wpcpanel._solvers import pattern
from wpcpanel._solvers.faults import (
    AbsorbedByFactors,
    Disconnected,
    IllConditioned,
    TooLarge,
    among,
)
from wpcpanel._solvers.problem import check_solver_size
from wpcpanel._solvers.records import Panel, SolverOptions, Starts, Tick
from wpcpanel._solvers.weights import Weight
from wpcpanel._thresholding.threshold import check_size
from wpcpanel._wpc import defaults, on_solver, on_weights
from wpcpanel._wpc.kernels import selection
from wpcpanel._wpc.kernels.criteria import CRITERIA
from wpcpanel._wpc.kernels.methods import PC, Method
from wpcpanel._wpc.kernels.recipe import Recipe, WPCEstimate
from wpcpanel._wpc.kernels.selection import Criterion, Path

# A fit that fails is tried again with so many times the steps, and from so many starts.
_MORE_STEPS = 10
_MORE_STARTS = 12


class Given(NamedTuple):
    """Which options the user set. Those are obeyed, and the others are chosen from the data."""

    method: bool = True
    maxiter: bool = False


class Uncorrected(Exception):
    """The recipe's correction failed in this `estimate`. Whoever asked for it words the error."""

    def __init__(self, estimate: WPCEstimate) -> None:
        self.estimate = estimate


def carried(panel: Panel, name: str, value: Any) -> int:
    """A number of factors, checked to leave degrees of freedom."""
    r = options.integer(name, value)
    if pattern.can_carry(panel, r):
        return r
    t, n = panel.shape
    size = f"{n:,} entities, {t:,} periods and {panel.nobs:,} observations"
    most = pattern.most_factors(panel, r)
    if most < 0:
        raise IdentificationError(
            f"A panel of {size} has no degrees of freedom left after the effects and "
            f"{panel.n_regressors} regressors, even without factors. Use fewer of them."
        )
    raise IdentificationError(
        f"{name}={r} is too many factors for {size}: no degrees of freedom are left. "
        f"The largest number that works is {most}."
    )


def _criterion(kind: type[Criterion], panel: Panel, name: str, max_factors: Any) -> Criterion:
    if max_factors is not None:
        return kind(name, carried(panel, "max_factors", max_factors))
    usual = carried(panel, "max_factors", selection.default_max_factors(panel))
    return kind(name, usual, furthest=selection.bearable_factors(panel))


def factor_count(
    panel: Panel, n_factors: Any, max_factors: Any, kind: type[Criterion] = Criterion
) -> int | Criterion:
    """A number of factors that the panel can carry, or the criterion that is to choose one."""
    if isinstance(n_factors, str):
        return _criterion(
            kind, panel, options.choice("n_factors", n_factors, CRITERIA), max_factors
        )
    count = options.integer("n_factors", n_factors)
    if max_factors is not None and count > options.integer("max_factors", max_factors):
        raise ValueError(
            f"n_factors={count} exceeds max_factors={max_factors}. "
            "max_factors bounds a criterion's choice: leave it out when you give the number."
        )
    return carried(panel, "n_factors", count)


def missing_penalty(value: Any) -> float | Literal["auto"]:
    """The penalty on the fit in the missing cells, as the user gave it."""
    if isinstance(value, str) and value.lower() == "auto":
        return "auto"
    return options.real("missing_penalty", value, "'auto' or a number from 0 to below 1", 1)


def step_limit(maxiter: Any) -> int:
    """The most steps from each start, at the first try."""
    return SolverOptions.maxiter if maxiter is None else options.integer("maxiter", maxiter, 1)


def select_factors(
    data: PanelData,
    panel: Panel,
    max_factors: Any,
    dense_limit: int,
    penalty: Any = "auto",
    kind: type[Criterion] = Criterion,
    recipe: type[Recipe] = Recipe,
) -> tuple[Path, list[Note]]:
    """Evaluate every criterion of this `kind`, on the fits of this class of `recipe`."""
    criterion = _criterion(kind, panel, "icp2", max_factors)
    with (
        faults_of(recipe, data, panel, data.entities),
        threads_for(panel),
        Progress("Choosing r") as bar,
    ):
        check_solver_size(panel, criterion.max_factors, False, dense_limit)
        problems = recipe.problems(panel, Weight(panel.shape[1]))
        solver = SolverOptions(tick=bar.tick, missing_penalty=missing_penalty(penalty))
        path = criterion.path(problems, solver, fits=recipe.path)
    return path, on_solver.on_criterion(path, criterion.name, [])


def _check_sizes(panel: Panel, recipe: Recipe) -> None:
    """Refuse, before any work, what would outgrow the limit on dense matrices."""
    t, n = panel.shape
    limit = recipe.thresholding.dense_limit
    dense = recipe.method.dense
    if dense and panel.cell_weights is not None:  # elsewhere only Σ̃'s largest block counts
        check_size(n, recipe.thresholding)
    largest = recipe.criterion.max_factors if recipe.criterion else recipe.least_r
    check_solver_size(panel, largest, dense, limit, recipe.ar_order)
    # The correction holds the root of each period's weight.
    if dense and recipe.correction and panel.cell_weights is not None and t * n**2 > limit**2:
        raise TooLarge("dense solver", ceil(n * sqrt(t)), limit)


def _against_weights(panel: Panel) -> str:
    """Why no weight should be estimated from this outcome, if there is a reason."""
    if not panel.n_regressors:
        return defaults.has_own_weights(panel)
    return defaults.mostly_constant(panel) or defaults.has_own_weights(panel)


def default_method(panel: Panel, recipe: Recipe) -> Method:
    """What ``method=None`` means, as far as that is known before the fit."""
    return PC() if _against_weights(panel) else recipe.default_method(panel)


def _persevere(
    panel: Panel, recipe: Recipe, starts: Starts, tick: Tick, given: Given
) -> WPCEstimate:
    """Fit, and if the search ends short of a minimum, once more with more steps or more starts."""
    estimate = recipe.fit(panel, starts, starts, tick)
    solver = recipe.solver
    if "maxiter" in estimate.statuses and not given.maxiter:
        solver = replace(solver, maxiter=_MORE_STEPS * solver.maxiter)
    elif "diverged" in estimate.statuses and not recipe.criterion and solver.n_starts is None:
        solver = replace(solver, n_starts=_MORE_STARTS)
    else:
        return estimate
    return replace(recipe, solver=solver).fit(panel, starts, starts, tick)


def _has_no_minimum(estimate: WPCEstimate, given: Given) -> bool:
    """A user who limits the steps gets the fit where it stopped, with a warning."""
    unsettled = "maxiter" in estimate.statuses and not given.maxiter
    return unsettled or "diverged" in estimate.statuses


def _estimate(
    panel: Panel, recipe: Recipe, starts: Starts, tick: Tick, given: Given
) -> tuple[WPCEstimate, list[int]]:
    """The estimate, and each r that a criterion chose before, at which the whole fit then failed.

    The criteria see only rough PC fits. After a failure they choose again.
    """
    criterion = recipe.criterion
    try:
        estimate = _persevere(panel, recipe, starts, tick, given)
        no_minimum = _has_no_minimum(estimate, given)
        if estimate.final.solved and not no_minimum:
            return estimate, []
        r = estimate.r
        again = criterion.without(r) if criterion else None
        if not again:
            raise on_solver.no_minimum(estimate) if no_minimum else Uncorrected(estimate)
    except (AbsorbedByFactors, Disconnected, IllConditioned):
        if not criterion:
            raise
        problems = recipe.problems(panel, Weight(panel.shape[1]))
        r = selection.choose_factors(problems, criterion, recipe.solver, recipe.path)[0]
        again = criterion.without(r)
        if not again:
            raise
    estimate, failed = _estimate(panel, replace(recipe, n_factors=again), starts, tick, given)
    return estimate, [r, *failed]


def fit(
    data: PanelData,
    panel: Panel,
    recipe: Recipe,
    progress: bool | None,
    starts: Starts = (),
    thresholded: bool = False,
    given: Given = Given(),  # noqa: B008 (it is immutable)
    clusters: Clusters | None = None,
) -> Fitted:
    """Estimate, and warn. `thresholded` says that the standard errors may need Σ̃."""
    if recipe.n_factors != 0 or recipe.ar_order or recipe.method.estimated:
        refuse_mixing(data.tie_across_periods, "factors, ar_order and estimated weights")
    with (
        faults_of(recipe, data, panel, data.entities),
        threads_for(panel, thresholded or recipe.method.dense),
        Progress("Fitting", progress) as bar,
    ):
        _check_sizes(panel, recipe)
        estimate, failed = _estimate(panel, recipe, starts, bar.tick, given)
        fitted = Fitted(data, estimate).clustered(clusters)

        # A default weight that moves the estimates beyond chance gives way to PC.
        gap = "" if given.method else defaults.far_from_pc(estimate, fitted.clusters)
        if gap:
            unweighted = replace(recipe, method=PC())
            estimate, failed = _estimate(panel, unweighted, starts, bar.tick, given)
            fitted = Fitted(data, estimate).clustered(clusters)
        if not (given.method or estimate.recipe.method.estimated):
            apart = "keeps the periods apart" if data.tie_across_periods else ""
            reason = gap or apart or _against_weights(panel) or defaults.VERY_FEW_PERIODS
            fitted = replace(fitted, method_reason=reason)

        if thresholded:
            with among(estimate.kept[1]):
                estimate.errors.covariance(bar.tick)
        on_weight = list(on_weights.on_chosen_method(fitted))
    on_r: list[Note] = []
    if estimate.path and estimate.recipe.criterion:
        on_r = on_solver.on_criterion(estimate.path, estimate.recipe.criterion.name, failed)
    notes = (*on_r, *on_solver.on_fit(data, estimate), *on_weight)
    return replace(fitted, notes=notes, selection_notes=tuple(on_r), progress=progress)
