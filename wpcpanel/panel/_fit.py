"""The work behind `PanelIFE.fit`: the fit, the choice of its covariance, and its notes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._dynamics import on_dynamics
from wpcpanel._errors import listing, warn
from wpcpanel._inference.estimate import LEVERAGE
from wpcpanel._instruments.results import warnings_of
from wpcpanel._results import covariances
from wpcpanel._results.fitted import read_clusters, threads_for
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._wpc import defaults, fitting
from wpcpanel._wpc.kernels.methods import PC
from wpcpanel._wpc.kernels.recipe import Recipe
from wpcpanel.panel._covariances import COV_TYPES
from wpcpanel.panel._results import PanelIFEResults


def checked_starts(start_params: Any, names: list[str]) -> list[Array]:
    """The start that the user gave, if any."""
    if start_params is None:
        return []
    if isinstance(start_params, pd.Series | Mapping):
        start_params = [start_params.get(name, np.nan) for name in names]
    start = np.asarray(pd.to_numeric(np.ravel(start_params), errors="coerce"), dtype=float)
    if start.shape != (len(names),) or not np.isfinite(start).all():
        raise ValueError(f"start_params needs a finite value for each of {listing(names, 10)}.")
    return [start]


def _against_paper_in_advance(panel: Panel, recipe: Recipe, clustered: bool) -> str:
    """Why the paper's covariance is ruled out before there are any residuals, if it is."""
    if clustered:
        return "clusters given"
    if recipe.correction and recipe.cov_type:
        return "lagged outcome"
    if recipe.too_short(panel, recipe.least_r):
        return defaults.VERY_FEW_PERIODS
    if panel.shape[1] > recipe.thresholding.dense_limit and not recipe.method.efficient:
        # Σ̃ would take most of the time, which grows with N², and the fit has no other use for it.
        return "N is past dense_limit"
    return defaults.mostly_constant(panel) or defaults.uneven_weights(panel)


def fit(
    model: Any,
    recipe: Recipe,
    starts: list[Array],
    progress: bool | None,
    *,
    given: fitting.Given,
    cluster: Any,
    cov_type: Any,
    cov_kwds: Any,
    debiased: Any,
) -> PanelIFEResults:
    """Estimate, choose the covariance unless the user has, and warn."""
    data = model._data
    panel = model._panel
    clusters = read_clusters(data, cluster)

    def covariance(recipe: Recipe, against_paper: str) -> covariances.CovType:
        robust = "panel-robust" if LEVERAGE in recipe.offers else "cluster"
        default = recipe.cov_type or (robust if against_paper else "sparse")
        name = default if cov_type is None else cov_type
        chosen = covariances.parse(name, cov_kwds, debiased, recipe, progress, COV_TYPES)
        if clusters:
            covariances.check_clustered(chosen, clusters.name)
        return chosen

    # 1. Settle what can be settled without residuals, so that bad options fail at once.
    reason = _against_paper_in_advance(panel, recipe, clusters is not None)
    if not given.method and data.tie_across_periods:
        recipe = replace(recipe, method=PC())  # an estimated weight would mix the periods
    elif not given.method:
        recipe = replace(recipe, method=fitting.default_method(panel, recipe))
    thresholded = covariance(recipe, reason).thresholded

    # 2. Estimate.
    try:
        fitted = fitting.fit(data, panel, recipe, progress, starts, thresholded, given, clusters)
    except fitting.Uncorrected as error:
        raise on_dynamics.failure(error.estimate) from None
    recipe = fitted.estimate.recipe

    with fitted.named_faults(), threads_for(panel):
        # 3. Keep the paper's covariance unless the residuals reject its assumptions.
        if cov_type is None and recipe.cov_type is None:
            # A correction is dropped if the fit has no bias, and its reason with it.
            reason = _against_paper_in_advance(panel, recipe, clusters is not None)
            reason = reason or defaults.against_papers_covariance(fitted.estimate)
        notes = (*fitted.notes, *warnings_of(fitted), *on_dynamics.on_estimate(fitted))
        results = PanelIFEResults(model, replace(fitted, notes=notes), covariance(recipe, reason))
        if cov_type is None and not (recipe.filters or data.endogenous):
            results._cov = replace(results._cov, reason=reason)

        # 4. This doubt is about the estimates, so those who never print a summary must hear it too.
        for note in results.diagnostics()._on_persistence():
            warn(note.code, str(note))
    return results
