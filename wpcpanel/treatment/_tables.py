"""Mean effects as frames, and as the tables of a summary."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wpcpanel._errors import Note
from wpcpanel._inference.imputation.means import Means
from wpcpanel._report.table import Table, beside, bound_labels, fixed, number
from wpcpanel.treatment._analysis import Analysis
from wpcpanel.treatment._notes import on_intervals

ATT = pd.Index(["ATT"])


def frame_of(found: Means, labels: pd.Index, alpha: float) -> tuple[pd.DataFrame, list[Note]]:
    """A row for each mean, and the warnings about their intervals."""
    columns = {
        "estimate": found.estimate,
        "std_err": found.std_err,
        "lower": found.estimate - found.half_width,
        "upper": found.estimate + found.half_width,
        "count": found.cells,
    }
    return pd.DataFrame(columns, labels), on_intervals(found, labels, alpha)


def overall(analysis: Analysis, alpha: float) -> Means:
    """The mean over all the predicted cells."""
    return analysis.means(np.zeros(analysis.study.targets.shape), alpha)[1]


def table_of(found: Means, labels: pd.Index, alpha: float) -> Table:
    """The means as text."""
    rows = []
    for k, label in enumerate(labels):
        estimate, error, half = found.estimate[k], found.std_err[k], found.half_width[k]
        show = beside(error)
        cells = show(estimate), number(error), fixed(3)(found.pvalue[k])
        bounds = show(estimate - half), show(estimate + half)
        rows.append([str(label), *cells, *bounds, f"{found.cells[k]:,}"])
    levels = bound_labels(alpha)
    name = str(labels.name or "").replace("_", " ")
    return Table([name, "estimate", "std err", "p-value", *levels, "cells"], rows)


def interval_kind(found: Means) -> str:
    """Where the first mean's interval comes from."""
    if np.isnan(found.half_width[0]):
        return "none"
    if np.isnan(found.df[0]):
        return f"placebo ({found.donors[0]:,.0f} donors)"
    return f"jackknife, t({round(found.df[0], 1):,g})"
