"""The layout of a comparison: a column for each fit, and the notes under them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from wpcpanel._errors import Note
from wpcpanel._report.plots.canvas import flagged, level
from wpcpanel._report.plots.estimates import merged
from wpcpanel._report.table import Table, number
from wpcpanel._results.coefficients import CoefficientResults

Fits = Mapping[str, CoefficientResults]
_STARS = (0.1, 0.05, 0.01)


@dataclass(frozen=True)
class Style:
    """The checked options of `compare`."""

    intervals: bool
    stars: bool
    efficiency: bool
    alpha: float
    digits: int
    labels: dict[str, str]
    diagnostics: bool
    title: str


def _cells(row: pd.Series, style: Style) -> tuple[str, str]:
    """A coefficient, and what goes under it."""
    digits = style.digits
    # Fixed decimals, unless they would hide the standard error.
    plain = 10.0**-digits <= row["std_error"] < 1e6

    def show(value: float) -> str:
        return f"{value:.{digits}f}" if plain else number(value, max(digits, 4))

    stars = "*" * sum(row["pvalue"] < bound for bound in _STARS) if style.stars else ""
    if style.intervals:
        return show(row["estimate"]) + stars, f"[{show(row['lower'])}, {show(row['upper'])}]"
    return show(row["estimate"]) + stars, f"({show(row['std_error'])})"


def table_of(fits: Fits, ratios: pd.DataFrame, style: Style) -> Table:
    """The coefficients that index `ratios`, then those ratios, then the facts."""
    frames = [fit._estimates(style.alpha).assign(pvalue=fit.pvalues) for fit in fits.values()]
    rows, shown = [], [style.labels.get(name, name) for name in ratios.index]
    for name, label in zip(ratios.index, shown, strict=True):
        cells = [_cells(f.loc[name], style) if name in f.index else ("", "") for f in frames]
        rows += [[label, *(top for top, _ in cells)], ["", *(under for _, under in cells)]]
    rules = [len(rows)]
    if shows_efficiency(ratios, style):
        rows.append(["Variance ratio", *[""] * len(fits)])
        for label, values in zip(shown, ratios.to_numpy(), strict=True):
            if any(shown_ratios := [number(value, 3) for value in values]):
                rows.append([f"  {label}", *shown_ratios])
        rules.append(len(rows))
    facts = [fit._facts(style.labels) for fit in fits.values()]
    for name in merged(list(own) for own in facts):
        if any(values := [own.get(name, "") for own in facts]):
            rows.append([name, *values])
    header = ["", *(flagged(name, fit._coefficients.converged) for name, fit in fits.items())]
    return Table(header, rows, rules=[k for k in rules if k], centred=True)


def shows_efficiency(ratios: pd.DataFrame, style: Style) -> bool:
    """Whether the ratios were asked for, and there are any besides the first fit's own."""
    return style.efficiency and bool(ratios.iloc[:, 1:].notna().to_numpy().any())


def _efficiency_note(fits: Fits) -> Note:
    first, *rest = (fit._traits() for fit in fits.values())
    others = [what for what in first if any(own.get(what) != first[what] for own in rest)]
    name = next(iter(fits))
    text = f"Variance ratio: the estimated variance over that of {name}; below 1 is more precise."
    if others:
        text += f" These fits differ in their {' and '.join(others)}, which also moves the ratio."
    return Note("variance_ratio", text)


def notes_under(fits: Fits, ratios: pd.DataFrame, style: Style) -> list[Note]:
    """How to read the table, then each fit's notes, once each and under the fits they concern."""
    key = "Standard errors in parentheses."
    if style.intervals:
        key = f"{level(style.alpha)} intervals in brackets."
    key += " * p<0.1, ** p<0.05, *** p<0.01." * style.stars
    notes = [Note("key", key)] if len(ratios) else []
    if shows_efficiency(ratios, style):
        notes.append(_efficiency_note(fits))
    owners: dict[Note, list[str]] = {}
    for name, fit in fits.items():
        for note in dict.fromkeys(fit._notes(style.diagnostics)):
            if note.code != "criterion":  # the row of r already names it
                owners.setdefault(note, []).append(name)
    for note, names in owners.items():
        prefix = "" if len(names) == len(fits) else f"{'; '.join(names)}: "
        notes.append(Note(note.code, prefix + note))
    return notes
