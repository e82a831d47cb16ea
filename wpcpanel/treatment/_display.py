"""Mean effects as frames, as tables, and as a summary."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from wpcpanel._errors import collect_warnings, gravest_first
from wpcpanel._inference.constant import commonest_value
from wpcpanel._report.summary import Summary
from wpcpanel._report.table import Table, beside, bound_labels, fixed, number
from wpcpanel.treatment._analysis import Analysis
from wpcpanel.treatment._findings import on_intervals
from wpcpanel.treatment._groupings import group
from wpcpanel.treatment.kernels.means import LEAST_FOR_JACKKNIFE, Means

if TYPE_CHECKING:
    from wpcpanel.treatment._results import PanelATTResults

ATT = pd.Index(["ATT"])
_EVENT_TIME = "event time (1 = start)"
# The event times that a summary lists.
_MOST_ROWS = 25
# With more covariates than this, they are dummies that no one wants listed.
_MOST_COVARIATES = 12


def frame_of(found: Means, labels: pd.Index) -> pd.DataFrame:
    """A row for each mean."""
    columns = {
        "estimate": found.estimate,
        "std_err": found.std_err,
        "lower": found.estimate - found.half_width,
        "upper": found.estimate + found.half_width,
        "count": found.cells,
        "pvalue": found.pvalue,
    }
    return pd.DataFrame(columns, labels)


def table_of(found: Means, labels: pd.Index, alpha: float, heading: str | None = None) -> Table:
    """The means as text. By default the labels' name is their `heading`."""
    rows = []
    for k, label in enumerate(labels):
        estimate, error, half = found.estimate[k], found.std_err[k], found.half_width[k]
        show = beside(error)
        cells = show(estimate), number(error), fixed(3)(found.pvalue[k])
        bounds = show(estimate - half), show(estimate + half)
        rows.append([str(label), *cells, *bounds, f"{found.cells[k]:,}"])
    levels = bound_labels(alpha)
    name = heading or str(labels.name or "").replace("_", " ")
    return Table([name, "estimate", "std err", "p-value", *levels, "cells"], rows)


def interval_kind(found: Means) -> str:
    """Where the first mean's interval comes from."""
    if np.isnan(found.half_width[0]):
        return "none"
    if np.isnan(found.df[0]):
        return f"placebo ({found.donors[0]:,.0f} donors)"
    return f"jackknife, t({round(found.df[0], 1):,g})"


def method_fact(analysis: Analysis) -> str:
    """The method with its options. On a mostly constant outcome "blp" is unweighted of itself."""
    settings = analysis.settings
    words = [settings.method]
    if settings.match_trends:
        words.append("matched trends")
    if settings.imputer.weighs_entities and (
        settings.precision_weights is False or commonest_value(analysis.study.outcomes)
    ):
        words.append("unweighted")
    return ", ".join(words)


def _covariates(results: PanelATTResults) -> list[Table]:
    params, errors = results.covariate_params.dropna(), results.covariate_bse
    if results._analysis.study.from_0_2 or not 0 < len(params) <= _MOST_COVARIATES:
        return []
    rows = [[k, beside(errors[k])(value), number(errors[k])] for k, value in params.items()]
    return [Table(["covariate", "coef", "std err"], rows)]


def summarize(results: PanelATTResults, alpha: float, title: str | None) -> Summary:
    """Lay the results out."""
    model, given, analysis = results.model, results._given, results._analysis
    mean, clustered = results._at(alpha), given.clusters_name is not None
    commonest = commonest_value(analysis.study.outcomes)
    times = group(given, analysis, "event_time")
    shown = times.first(_MOST_ROWS)
    rows = shown.means(alpha)
    mixed = results.cov_type == "jackknife" and np.isnan(rows.df).any()
    left = {
        "Dep. Variable": model.endog_names,
        "Treatment": model.treatment,
        "Method": method_fact(analysis),
        "Factors (r)": results._factor_fact(),
        "Interval": interval_kind(mean),
        "By placebo": mixed and f"rows of 1-{LEAST_FOR_JACKKNIFE - 1} {given.units}",
        "Commonest outcome": commonest and f"{commonest[0]:g} ({commonest[1]:.0%})",
        "Carry-over periods": model._carryover,
        "Time effects by": given.regions_name,
        "Weights": results._weights_fact(model._weights_name),
        "Covariates": model.covariate_names and str(len(analysis.covariates)),
    }
    clusters = analysis.study.by_cluster
    treated = np.count_nonzero(clusters.sums(analysis.study.targets.sum(axis=0)))
    right = {
        "No. Observations": f"{results.nobs:,}",
        "Entities (N)": f"{results.n_entities:,}",
        "Periods (T)": f"{results.n_periods:,}",
        "Treated entities": f"{results.n_treated:,}",
        "Never treated": f"{analysis.study.never.sum():,}",
        f"Clusters ({given.clusters_name})": clustered and f"{clusters.count:,}",
        "Treated clusters": clustered and f"{treated:,}",
        "Event times shown": shown is not times and f"{_MOST_ROWS} of {len(times.labels):,}",
        "Converged": not results.converged and "NO",
    }
    with collect_warnings():
        extra = on_intervals(mean, ATT, alpha, given.units)
        extra += on_intervals(rows, shown.labels, alpha, given.units, mean)
    notes = gravest_first([*results.notes, *extra])
    tables = [table_of(mean, ATT, alpha)]
    tables += [table_of(rows, shown.labels, alpha, _EVENT_TIME)] if len(shown.labels) else []
    facts = ([(name, str(fact)) for name, fact in side.items() if fact] for side in (left, right))
    title = title or "Treatment Effects by Imputation"
    return Summary(title, tables + _covariates(results), notes, *facts)
