"""What the user must hear about the data, what was left out, and the intervals."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd

from wpcpanel._data import PanelData, on_dropped_rows
from wpcpanel._data.checks import count_rows
from wpcpanel._errors import Note, listing, warn
from wpcpanel.treatment._analysis import Analysis
from wpcpanel.treatment._assignment import Assignment
from wpcpanel.treatment.kernels.donors import SPARE_DONORS
from wpcpanel.treatment.kernels.means import Means
from wpcpanel.treatment.kernels.study import LEAST_FOR_JACKKNIFE

# Labels that a note lists before it counts the rest.
_LISTED = 20


def _cells(count: Any, kind: str) -> str:
    return f"1 {kind} cell" if count == 1 else f"{count:,} {kind} cells"


def _controls(given: Assignment, analysis: Analysis) -> str:
    return "untreated" if analysis.settings.fitted(given.study).all() else "never-treated"


def _on_rows(data: PanelData, given: Assignment) -> list[Note]:
    """One note for all the rows that are left out. It warns if their treatment is missing."""
    known = [*data.notes, *on_dropped_rows(data)]
    sentences = [str(note) for note in known if note.code == "rows_dropped"]
    lost = np.sum((given.status == 1) & (given.weights == 0))
    if sentences and lost:
        sentences.insert(1, f"That leaves {_cells(lost, 'treated')} out of the ATT.")
    unknown = (given.weights > 0) & (given.status < 0)
    if not unknown.any():
        return [Note("rows_dropped", " ".join(sentences))] if sentences else []
    sentences.append(
        f"The treatment {given.name!r} is missing on {count_rows(unknown.sum())}, of "
        f"{given.naming(np.any(unknown, axis=0))}. They are left out. If missing means untreated, "
        "fill it in with .fillna(0)."
    )
    return [warn("rows_dropped", " ".join(sentences))]


def on_data(data: PanelData, given: Assignment) -> list[Note]:
    """The rows that can't be used, and the treatments that can't be dated."""
    notes = [note for note in cast("list[Note]", data.notes) if note.code != "rows_dropped"]
    notes += _on_rows(data, given)
    undated = np.any(given.spells.undated & (given.status == 1), axis=0)
    if undated.any():
        text = (
            f"The treatment of {given.naming(undated)} is first seen after a period in "
            "which it is unknown, and event time counts from where it is seen. If it began "
            "earlier, add those rows with a missing outcome. The overall ATT doesn't depend on it."
        )
        notes.append(warn("uncertain_timing", text))
    return notes


def _on_unidentified(given: Assignment, analysis: Analysis) -> list[Note]:
    """Warn of the treated cells that nothing predicts, though their periods have controls."""
    treated = given.study.targets > 0
    lost = np.zeros(given.status.shape, bool)
    lost[analysis.periods] = ~given.study.supported(analysis.settings.fitted(given.study))[
        analysis.periods
    ]
    lost[np.ix_(analysis.periods, analysis.entities)] = analysis.study.targets == 0
    lost &= treated
    if not lost.any():
        return []
    causes = []
    if len(analysis.covariates) < len(given.covariates):
        causes.append("a covariate's coefficient")
    if given.regions_name:
        causes.append(f"the time effect of their {given.regions_name!r}")
    text = (
        f"The ATT leaves out {_cells(lost.sum(), 'treated')}, since no untreated row determines "
        f"{' or '.join(causes)} there: {given.entities.name} "
        f"{listing(given.entities[lost.any(axis=0)], _LISTED)}, in "
        f"{listing(given.periods[lost.any(axis=1)], _LISTED)}."
    )
    return [warn("unidentified_cells", text)]


def _on_too_few(given: Assignment, analysis: Analysis, min_pre: int) -> list[Note]:
    """Warn of the entities and the periods that the analysis couldn't keep."""
    study = given.study
    settings = analysis.settings
    entities = given.observed.sum(axis=0) > 0
    periods = given.observed.sum(axis=1) > 0
    entities[analysis.entities] = False
    periods[analysis.periods] = False
    always = entities & ~np.any(given.status == 0, axis=0)
    # A whole group without controls is named with the cells that nothing identifies.
    stranded = ~study.supported(settings.fitted(study)).any(axis=0) & study.targets.any(axis=0)
    need = f"min_pre={min_pre}"
    if settings.least_cells > min_pre:
        need = f"the {settings.least_cells} that n_factors={settings.n_factors} needs"
        need = need if settings.n_factors else f"the {settings.least_cells} that the method needs"
    holed = entities & ~always & (study.untreated.sum(axis=0) >= min_pre)
    if holed.any():
        holed &= ~settings.imputer.usable(study.take(analysis.periods, np.arange(len(holed))))
    lost = np.count_nonzero(study.targets[np.ix_(periods, ~entities)])
    least = max(2, settings.least_cells)
    short = entities & ~always & ~holed & ~stranded
    thin = f"periods with fewer than {least} {_controls(given, analysis)} entities"
    if lost:
        thin += f", which hold {_cells(lost, 'treated')}"
    lacking = f"entities that lack a period that {settings.method!r} needs"
    if given.counts:
        lacking = "entities that are treated before their first untreated period"
    findings = {
        "entities that are always treated": given.entities[always],
        f"entities with fewer untreated periods than {need}": given.entities[short],
        lacking: given.entities[holed],
        thin: given.periods[periods],
    }
    parts = [f"{what} ({listing(own, _LISTED)})" for what, own in findings.items() if len(own)]
    return [warn("too_few_observations", f"Left out: {'; '.join(parts)}.")] if parts else []


def on_left_out(given: Assignment, analysis: Analysis, min_pre: int) -> list[Note]:
    """What the analysis couldn't keep, and the cells that it keeps without an event time."""
    notes = [*_on_too_few(given, analysis, min_pre), *_on_unidentified(given, analysis)]
    dropped = np.delete(np.array(given.covariates, object), analysis.covariates)
    if len(dropped):
        text = (
            f"On the {_controls(given, analysis)} rows these covariates add nothing to the entity "
            "and time effects and to the covariates before them, so they are left out: "
            f"{listing(dropped, _LISTED)}."
        )
        notes.append(warn("columns_dropped", text))
    early = (analysis.study.targets > 0) & np.isnan(analysis.cut(given.spells.since))
    undated = analysis.entities[early.any(axis=0)]
    if len(undated):
        text = (
            f"A treatment was already under way when {given.naming(undated)} entered the data. "
            "Those cells count in the ATT, but have no event time and no cohort."
        )
        notes.append(Note("uncertain_timing", text))
    return notes


def on_intervals(
    found: Means, labels: pd.Index, alpha: float, units: str, overall: Means | None = None
) -> list[Note]:
    """Warn of the means that have no interval, or one of a lower level than was asked for.

    What is true of their `overall` mean has been said already.
    """

    def subject(rows: np.ndarray) -> str:
        shown = listing(labels[rows])
        return f"{labels.name} {shown}" if labels.name else f"the {labels[0]}"

    none = np.isnan(found.half_width)
    short = ~none & (found.level < 1 - alpha - 1e-9)
    if overall is not None:
        none &= np.isfinite(overall.half_width)
        short &= found.level < overall.level
    notes = []
    zeros = ~np.isfinite(found.estimate)
    none &= ~zeros
    if zeros.any():
        text = (
            f"The counts of {subject(zeros)}, or their predictions, are all zero, so their ratio "
            "has no logarithm and no interval. Pool them with others."
        )
        notes.append(warn("few_clusters", text))
    if none.any():
        text = (
            f"There is no interval for {subject(none)}. With under {LEAST_FOR_JACKKNIFE} treated "
            f"{units} it comes from placebos, which need {SPARE_DONORS} {units} more than are "
            "treated that are untreated and observed in the same periods."
        )
        notes.append(warn("few_clusters", text))
    if short.any():
        text = (
            f"As few as {found.donors[short].min():.0f} {units} can serve as placebos for "
            f"{subject(short)}. That supports a level of {found.level[short].min():.1%} at most, "
            f"not {100 * (1 - alpha):g}%."
        )
        notes.append(warn("few_clusters", text))
    return notes
