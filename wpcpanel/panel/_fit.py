"""The work behind `PanelIFE.fit`: the options that need the data, and the fit with its notes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data import PanelData
from wpcpanel._errors import listing, warn
from wpcpanel._estimators.constant import commonest_value
from wpcpanel._estimators.estimate import LEVERAGE
from wpcpanel._estimators.methods import PC
from wpcpanel._estimators.recipe import Recipe
from wpcpanel._fitting import fitting
from wpcpanel._fitting.advice import on_dynamics, on_weights
from wpcpanel._fitting.fitted import read_clusters, threads_for
from wpcpanel._results import covariances
from wpcpanel._solvers.records import Array
from wpcpanel.panel._instruments import warnings_of
from wpcpanel.panel._results import PanelIFEResults


class Unset(str):
    """A default, which can be told from the same word given by the user."""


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


def fit(
    model: Any,
    recipe: Recipe,
    starts: list[Array],
    progress: bool | None,
    *,
    default_method: bool,
    threshold_given: bool,
    cluster: Any,
    cov_type: Any,
    cov_kwds: Any,
    debiased: Any,
) -> PanelIFEResults:
    """Settle the defaults, estimate, compute the covariance, and warn."""
    data, panel = model._data, model._panel
    clusters = read_clusters(data, cluster)
    # Some entities of a mostly constant outcome have no variance at all.
    constant = commonest_value(panel.values[0][panel.observed])
    if default_method:
        usual = recipe.default_method(panel, threshold_given)
        recipe = replace(recipe, method=PC() if constant else usual)

    def covariance(recipe: Recipe, r: int) -> covariances.CovType:
        default = recipe.default_cov(bool(constant) or recipe.too_short(panel, r))
        if clusters or (default == "sparse" and on_weights.uneven_weights(panel)):
            default = "panel-robust" if LEVERAGE in recipe.offers else "cluster"
        name = default if cov_type is None else cov_type
        chosen = covariances.parse(name, cov_kwds, debiased, recipe, progress)
        if clusters:
            covariances.check_clustered(chosen, clusters.name)
        return chosen

    thresholded = covariance(recipe, recipe.least_r).thresholded
    fitted = fitting.fit(data, panel, recipe, progress, starts, thresholded).clustered(clusters)
    chosen = covariance(fitted.estimate.recipe, fitted.estimate.r)
    changed = ["method='pc'"] * default_method
    changed += ["cov_type='cluster'"] * (cov_type is None and chosen.name == "cluster")
    with threads_for(panel):
        on_weight = on_weights.on_estimate(fitted, constant, " with ".join(changed))
        notes = (*fitted.notes, *warnings_of(fitted), *on_weight, *on_dynamics.on_estimate(fitted))
        results = PanelIFEResults(model, replace(fitted, notes=notes), chosen)
        # Those who call only conf_int() would never see this note. Beside a lagged outcome it is
        # about the estimates, whatever the covariance.
        if cov_type is None or data.lagged_outcome:
            for note in results.diagnostics()._on_persistence():
                warn(note.code, str(note))
    return results
