"""Mean effects as frames, as tables, and as a summary."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wpcpanel._errors import collect_warnings, gravest_first, listing
from wpcpanel._inference.constant import commonest_value
from wpcpanel._report.summary import Summary
from wpcpanel._report.table import Table, beside, bound_labels, fixed, number
from wpcpanel._results.facts import Facts, Line, shown
from wpcpanel.treatment._analysis import Analysis
from wpcpanel.treatment._findings import on_intervals
from wpcpanel.treatment._groupings import group
from wpcpanel.treatment._record import Record
from wpcpanel.treatment.kernels.blp import is_spiky
from wpcpanel.treatment.kernels.means import Means
from wpcpanel.treatment.kernels.study import LEAST_FOR_JACKKNIFE, Imputation

ATT = pd.Index(["ATT"])
_SMOOTH = {1: "linear factor", 2: "quadratic factor"}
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


def in_percent(frame: pd.DataFrame) -> pd.DataFrame:
    """100 (exp(effect) - 1). The standard error is by the delta method."""
    changed = {name: 100 * np.expm1(frame[name]) for name in ("estimate", "lower", "upper")}
    return frame.assign(**changed, std_err=100 * np.exp(frame["estimate"]) * frame["std_err"])


def table_of(found: Means, labels: pd.Index, alpha: float, heading: str | None = None) -> Table:
    """The means as text. By default the labels' name is their `heading`."""
    rows = []
    for k, label in enumerate(labels):
        estimate = found.estimate[k]
        error = found.std_err[k]
        half = found.half_width[k]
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


def _method_fact(analysis: Analysis) -> str:
    """The method with its variant. On a mostly constant outcome "blp" is unweighted of itself."""
    settings = analysis.settings
    if settings.variant:
        return f"{settings.method}, {settings.variant}"
    unweighted = settings.imputer.weighs_entities and commonest_value(analysis.study.outcomes)
    return f"{settings.method}, unweighted" if unweighted else settings.method


def _factor_fact(record: Record) -> str:
    analysis = record.analysis
    imputer = analysis.settings.imputer
    r = analysis.fit.n_factors
    rule = imputer.criterion
    if not rule:
        return ""
    if not record.chosen:
        return str(r)
    if imputer.weighs_entities and not r and is_spiky(analysis.study):
        rule = "rare outcome"
    if analysis.choice is not None and analysis.choice.passed_over:
        rule += f"; no sound fit with {listing(analysis.choice.passed_over)}"
    return f"{r} ({rule})"


def _trend_fact(fit: Imputation) -> str:
    """What the default found of trends."""
    found = [] if fit.omega is None or not fit.omega.degree else [_SMOOTH[fit.omega.degree]]
    if fit.line:
        found.append(f"own line (t = {fit.line.t_ratio:.1f})")
    return ", ".join(found)


def _weights_fact(record: Record, labels: Mapping[str, str]) -> str:
    name = record.weights_name or ""
    name = labels.get(name, name)
    return name if record.given.study.weights is None else f"{name} (also in the fit)"


def _cluster_lines(record: Record) -> list[Line]:
    name = record.given.clusters_name
    if name is None:
        return []
    study = record.analysis.study
    treated = np.count_nonzero(study.by_cluster.sums(study.targets.sum(axis=0)))
    return [
        Line(f"Clusters ({name})", f"{study.by_cluster.count:,}"),
        Line("Treated clusters", f"{treated:,}"),
    ]


def facts(
    record: Record,
    labels: Mapping[str, str],
    interval: str = "",
    by_placebo: str = "",
    times_shown: str = "",
) -> Facts:
    """What describes the fit. The last three describe a summary's own tables."""
    given = record.given
    analysis = record.analysis
    commonest = commonest_value(analysis.study.outcomes)
    n_covariates = len(analysis.covariates)
    covariates = str(n_covariates) if record.covariate_names else ""
    weights = _weights_fact(record, labels)

    covariance = record.cov_type
    if given.clusters_name:
        covariance += f" ({labels.get(given.clusters_name, given.clusters_name)})"

    regions = given.regions_name
    effects = "entity and time"
    time = str(given.periods.name or "time")
    if regions:
        effects += f" by {labels.get(regions, regions)}"
        time = f"{regions}^{time}"

    left = [
        Line("Dep. Variable", labels.get(record.outcome, record.outcome)),
        Line("Treatment", given.name),
        Line("Method", _method_fact(analysis)),
        Line("Factors (r)", _factor_fact(record)),
        Line("Trends", _trend_fact(analysis.fit)),
        Line("Exposure", given.exposure_name or ""),
        Line(
            "Effects are",
            "log ratios" if given.counts else "",
            cell="log ratios" if given.counts else None,
        ),
        Line("Effects", "", cell=effects),
        Line("Covariance Type", "", cell=covariance),
        Line("Interval", interval),
        Line("  widened for", "shared shocks" if analysis.fit.shared else ""),
        Line("By placebo", by_placebo),
        Line("Commonest outcome", f"{commonest[0]:g} ({commonest[1]:.0%})" if commonest else ""),
        Line("Carry-over periods", str(record.carryover) if record.carryover else ""),
        Line("Time effects by", regions or ""),
        Line("Weights", weights),
        Line("Covariates", covariates, cell=covariates if n_covariates else ""),
    ]
    right = [
        Line("No. Observations", f"{record.nobs:,}"),
        Line("Entities (N)", f"{len(analysis.entities):,}"),
        Line("Periods (T)", f"{len(analysis.periods):,}"),
        Line("Treated entities", f"{int(record.overall.entities[0]):,}"),
        Line("Never treated", f"{analysis.study.never.sum():,}"),
        *_cluster_lines(record),
        Line("Event times shown", times_shown),
        Line("Converged", "" if analysis.fit.converged else "NO"),
    ]
    controls = (*record.covariate_names, regions)
    traits = {
        "methods of imputation": (analysis.settings.method, analysis.fit.n_factors, controls),
        "observation weights": weights,
        "samples": record.nobs,
        "kinds of standard error": covariance,
    }
    return Facts(left, right, [str(given.entities.name or "entity"), time], traits)


def covariate_tables(params: pd.Series, errors: pd.Series) -> list[Table]:
    """The covariates' table, unless there are none, or too many."""
    params = params.dropna()
    if not 0 < len(params) <= _MOST_COVARIATES:
        return []
    rows = [[k, beside(errors[k])(value), number(errors[k])] for k, value in params.items()]
    return [Table(["covariate", "coef", "std err"], rows)]


def summarize(
    record: Record, mean: Means, covariates: list[Table], alpha: float, title: str | None
) -> Summary:
    """Lay the results out. `mean` is the ATT, with its interval at `alpha`."""
    units = record.given.units
    times = group(record.given, record.analysis, "event_time")
    listed = times.first(_MOST_ROWS)
    rows = listed.means(alpha)

    mixed = record.cov_type == "jackknife" and np.isnan(rows.df).any()
    header = facts(
        record,
        labels={},
        interval=interval_kind(mean),
        by_placebo=f"rows of 1-{LEAST_FOR_JACKKNIFE - 1} {units}" if mixed else "",
        times_shown="" if listed is times else f"{_MOST_ROWS} of {len(times.labels):,}",
    )
    with collect_warnings():
        extra = on_intervals(mean, ATT, alpha, units)
        extra += on_intervals(rows, listed.labels, alpha, units, mean)
    notes = gravest_first([*record.notes, *extra])

    tables = [table_of(mean, ATT, alpha)]
    if len(listed.labels):
        tables.append(table_of(rows, listed.labels, alpha, _EVENT_TIME))
    title = title or "Treatment Effects by Imputation"
    return Summary(title, tables + covariates, notes, shown(header.left), shown(header.right))
