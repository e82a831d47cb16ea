"""The summary of a treatment's effects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wpcpanel._errors import Note, collect_warnings
from wpcpanel._inference.imputation.means import LEAST_FOR_JACKKNIFE
from wpcpanel._report.summary import Summary
from wpcpanel.treatment import _notes, _tables
from wpcpanel.treatment._analysis import METHODS

if TYPE_CHECKING:
    from wpcpanel.treatment._results import PanelATTResults

# The event times that a summary lists.
_MOST_ROWS = 25


def summarize(results: PanelATTResults, alpha: float, title: str | None) -> Summary:
    """Lay the results out."""
    model, analysis = results.model, results._analysis
    mean, weights = results._at(alpha), model._weights_name
    left = [
        ("Dep. Variable", model.endog_names),
        ("Treatment", model.treatment),
        ("Method", analysis.settings.label),
        ("Factors (r)", results._factor_fact()),
        ("Interval", _tables.interval_kind(mean)),
        *([("Weights", weights)] if weights else []),
        *([("Covariates", str(len(analysis.covariates)))] if model.covariate_names else []),
    ]
    right = [
        ("No. Observations", f"{results.nobs:,}"),
        ("Entities (N)", f"{results.n_entities:,}"),
        ("Periods (T)", f"{results.n_periods:,}"),
        ("Treated entities", f"{results.n_treated:,}"),
        ("Never treated", f"{analysis.study.never.sum():,}"),
        *([] if results.converged else [("Converged", "NO")]),
    ]
    found, labels = results._by("event_time", alpha)
    shown = found.first(_MOST_ROWS), labels[:_MOST_ROWS], alpha
    key = (
        f"The ATT is the mean over the treated cells of the outcome less its prediction by "
        f"{METHODS[results.method]}. Event time 1 is the first treated period."
    )
    key += " effects() has the later ones." * (len(labels) > _MOST_ROWS)
    if np.isnan(shown[0].df).any() and results.cov_type == "jackknife":
        key += f" Rows with under {LEAST_FOR_JACKKNIFE} entities have intervals from placebos."
    notes = [Note("key", key), *results.notes]
    with collect_warnings():
        extra = _notes.on_intervals(mean, _tables.ATT, alpha) + _notes.on_intervals(*shown)
    for note in extra:
        notes += [] if note.code in {known.code for known in notes} else [note]
    tables = [_tables.table_of(mean, _tables.ATT, alpha)]
    tables += [_tables.table_of(*shown)] if len(labels) else []
    return Summary(title or "Treatment Effects by Imputation", tables, notes, left, right)
