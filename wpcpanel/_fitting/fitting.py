"""From checked data and options to an estimate: the steps that both models take."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data import PanelData, align_weight_matrix, given_entities
from wpcpanel._errors import (
    ConvergenceWarning,
    DataWarning,
    IdentificationError,
    InferenceWarning,
    PanelDataError,
    listing,
    warn,
)
from wpcpanel._estimators import selection
from wpcpanel._estimators.lags import mostly_gaps
from wpcpanel._estimators.wpc import Estimate, Recipe, check_limits, estimate
from wpcpanel._fitting import options
from wpcpanel._fitting.messages import convergence_notes, named_faults
from wpcpanel._results.selection import LABELS, FactorSelection
from wpcpanel._solvers import pattern, weights
from wpcpanel._solvers.records import Array, Panel, Solution, SolverOptions
from wpcpanel._solvers.threads import one_thread


@dataclass(frozen=True)
class Fitted:
    """An estimate, with the labels of the periods and entities that it kept and their positions."""

    estimate: Estimate
    periods: pd.Index
    entities: pd.Index
    kept: tuple[Array, Array]
    criterion: str | None
    selection: FactorSelection | None
    notes: tuple[str, ...]


def threads_for(panel: Panel, dense: bool = False) -> AbstractContextManager[None]:
    """One BLAS thread, unless the data or a `dense` matrix are so large that most calls are."""
    large = panel.values.size > 1e7 or min(panel.shape) > 400 or (dense and panel.shape[1] > 6000)
    return nullcontext() if large else one_thread(strict=False)


def user_weight(matrix: Any, data: PanelData, scale: Array | None = None) -> weights.Weight | None:
    """The user's W, if any, for data that are divided by `scale`."""
    if matrix is None:
        return None
    # W may still cover entities that lost all their rows: it is W⁻¹ that is then cut down.
    entities = given_entities(data)
    if np.shape(matrix)[:1] != (len(entities),):
        entities = data.entities
    aligned = align_weight_matrix(matrix, entities)
    kept = entities.get_indexer(data.entities)
    if scale is not None:
        aligned[kept] *= scale[:, None]
        aligned[:, kept] *= scale
    weight = weights.from_matrix(aligned)
    if weight is None:
        raise PanelDataError(
            "weight_matrix isn't positive definite: it has an eigenvalue that is negative, or zero "
            "to within rounding. Pass the inverse of a covariance of full rank, such as "
            "threshold_covariance(resid).precision."
        )
    return weight if len(kept) == len(entities) else weight.take(kept)


def _check_capacity(panel: Panel, name: str, r: int) -> None:
    if pattern.can_carry(panel, r):
        return
    t, n = panel.shape
    size = f"{n:,} entities, {t:,} periods and {panel.nobs:,} observations"
    if (most := pattern.most_factors(panel, r)) < 0:
        raise IdentificationError(
            f"A panel of {size} has no degrees of freedom left after the effects and "
            f"{panel.n_regressors} regressors, even without factors. Use fewer of them."
        )
    raise IdentificationError(
        f"{name}={r} is too many factors for {size}: no degrees of freedom are left. "
        f"The largest number that works is {most}."
    )


def select_factors(
    data: PanelData,
    panel: Panel,
    max_factors: Any,
    solver: SolverOptions,
    dense_limit: int,
    watched: Collection[str],
) -> FactorSelection:
    """Evaluate the criteria, and warn if one of those `watched` chooses the largest k."""
    if max_factors is None:
        max_factors = selection.default_max_factors(panel)
    _check_capacity(panel, "max_factors", options.integer("max_factors", max_factors))
    entities = data.entities[pattern.informative(panel, 0)[1]]
    with named_faults(panel, entities, data.exog_names, data.endog_name), threads_for(panel):
        path = selection.select(panel, int(max_factors), solver, dense_limit)
    largest, notes = len(path.solutions) - 1, []
    if largest < max_factors:
        text = (
            f"The criteria stop at r = {largest}, because these data can't identify more factors. "
            f"fit(n_factors={largest + 1}) gives the cause."
        )
        notes.append(warn("criteria_stop", text, InferenceWarning))
    statuses = [solution.status for solution in path.solutions]
    if failed := [k for k, status in enumerate(statuses) if status == "diverged"]:
        text = (
            f"The criteria pass over r = {listing(failed, 10)}, where the fit has no finite "
            "minimum that the data can support. The r chosen may therefore be too small."
        )
        notes.append(warn("criteria_skip", text, InferenceWarning))
    if failed := [k for k, status in enumerate(statuses) if status == "maxiter"]:
        text = (
            f"At r = {listing(failed, 10)} the fit reached the iteration limit, so the criteria "
            "may be off. Raise maxiter."
        )
        notes.append(warn("criteria_maxiter", text, ConvergenceWarning))
    if capped := [name for name in watched if path.chosen[name] == max_factors]:
        text = (
            f"{', '.join(LABELS[name] for name in capped)} chose r = {largest}, the most that was "
            "tried (max_factors), so it isn't settled. Raise max_factors, or give n_factors."
        )
        notes.append(warn("max_factors", text, InferenceWarning))
    return FactorSelection(path, notes)


def _dropped_notes(data: PanelData, kept: tuple[Array, Array], r: int) -> list[str]:
    notes = []
    for labels, used, what in zip(
        (data.periods, data.entities), kept, ("periods", "entities"), strict=True
    ):
        if len(used) < len(labels):
            text = (
                f"{len(labels) - len(used):,} of {len(labels):,} {what} were dropped, because they "
                f"have too few observations for the effects and {r} factors: "
                f"{listing(labels.delete(used))}. They would be fitted exactly."
            )
            notes.append(warn("too_few_observations", text, DataWarning))
    return notes


def fit(
    data: PanelData,
    panel: Panel,
    recipe: Recipe,
    count: int | str,
    max_factors: Any,
    *,
    start: Array | None = None,
    needs_covariance: bool = False,
) -> Fitted:
    """Choose r if `count` names a criterion, drop what is too thin for it, and estimate."""
    limit, notes = recipe.thresholding.dense_limit, list(data.notes)
    given: Sequence[Array | Solution] = [] if start is None else [start]
    starts, chosen, criterion = given, None, None
    with named_faults(panel, data.entities):
        check_limits(panel, replace(recipe, r=0), needs_covariance)
    if isinstance(count, str):
        chosen = select_factors(data, panel, max_factors, recipe.solver, limit, [count])
        criterion, r = count, chosen.selected[count]
        starts = [*given, chosen._path.solutions[r]]
        notes += chosen._notes
    else:
        r = count
        _check_capacity(panel, "n_factors", r)

    panel, periods, entities = pattern.trim(panel, r)
    notes += _dropped_notes(data, (periods, entities), r)
    recipe = replace(recipe, r=r)
    if recipe.weight is not None and len(entities) < recipe.weight.n:
        recipe = replace(recipe, weight=recipe.weight.take(entities))
    labels = _labels(data.periods, periods), _labels(data.entities, entities)
    dense = needs_covariance or recipe.method in ("ewpc", "user")
    with (
        named_faults(panel, labels[1], data.exog_names, data.endog_name),
        threads_for(panel, dense),
    ):
        check_limits(panel, recipe, needs_covariance)
        result = estimate(panel, recipe, starts, given)
        if needs_covariance:
            result.errors.covariance(recipe.solver.tick)
    notes += convergence_notes(result) + _spacing_notes(data)
    return Fitted(result, *labels, (periods, entities), criterion, chosen, tuple(notes))


def _spacing_notes(data: PanelData) -> list[str]:
    if not mostly_gaps(data.positions):
        return []
    gaps, name = np.diff(data.positions), data.periods.name or "time"
    text = (
        f"The periods are unevenly spaced: {listing(data.periods[gaps.argmin() :][:2])} are "
        f"{gaps.min()} apart in steps of time, and most are {np.median(gaps):g}. Lag windows count "
        "those steps, so Driscoll-Kraay and Newey-West standard errors, bootstrap blocks and the "
        "bias correction reach few neighbours or none. If the periods should count as consecutive, "
        f"number them: data[{name!r}].rank(method='dense')."
    )
    return [warn("mostly_gaps", text, DataWarning)]


def _labels(labels: pd.Index, kept: Array) -> pd.Index:
    # Indexing would cost a time index its frequency.
    return labels if len(kept) == len(labels) else labels[kept]
