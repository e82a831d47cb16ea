"""The layout of a comparison: a column for each fit, and the notes under them.

On screen it carries every warning. Laid out for a `paper`, it keeps what a reader needs.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import pandas as pd

from wpcpanel._data.event_terms import as_event_term
from wpcpanel._errors import Note
from wpcpanel._report.plots.canvas import flagged, level
from wpcpanel._report.plots.estimates import merged
from wpcpanel._report.table import Table, number
from wpcpanel._results.coefficients import CoefficientResults
from wpcpanel._results.comparison.matching import Fits, InOwnRows

_STARS = (0.1, 0.05, 0.01)
# The notes that describe the estimates, and give no advice.
_FOR_READERS = ("bias_corrected", "rows_dropped")


@dataclass(frozen=True)
class Style:
    """The checked options of `compare`. In `rows` a cell has two lines, and None drops a row."""

    intervals: bool
    stars: bool
    efficiency: bool | None
    alpha: float
    digits: int
    labels: dict[str, str]
    diagnostics: bool | None
    title: str
    rows: dict[str, list[tuple[str, str]] | None] = field(default_factory=dict)


def cells_of(fit: CoefficientResults, style: Style) -> dict[str, tuple[str, str]]:
    """Each coefficient, and what goes under it."""
    frame = fit._estimates(style.alpha).assign(pvalue=fit.pvalues)
    return {str(name): _cells(row, style) for name, row in frame.iterrows()}


def _cells(row: pd.Series, style: Style) -> tuple[str, str]:
    digits = style.digits
    # Fixed decimals, unless they would hide the standard error.
    plain = 10.0**-digits <= row["std_error"] < 1e6

    def show(value: float) -> str:
        return f"{value:.{digits}f}" if plain else number(value, max(digits, 4))

    stars = "*" * sum(row["pvalue"] < bound for bound in _STARS) if style.stars else ""
    if style.intervals:
        return show(row["estimate"]) + stars, f"[{show(row['lower'])}, {show(row['upper'])}]"
    return show(row["estimate"]) + stars, f"({show(row['std_error'])})"


def _stubs(
    fits: Fits, names: pd.Index, labels: Mapping[str, str], paper: bool
) -> Iterator[tuple[str, str]]:
    """Each coefficient's heading, or "", and label. The levels of a labelled term go under it."""
    levels = {
        column: (labels[term.name], re.sub(r"^(\d+)-(?=\d+$)", r"\1–", level) if paper else level)
        for fit in fits.values()
        for term in fit._coefficients.categoricals
        if term.name in labels
        for level, column in term.columns.items()
    }
    for name in names:
        yield (
            levels[name] if name in levels and name not in labels else ("", labels.get(name, name))
        )


def _under_headings(stubs: list[tuple[str, str]], lines: list[list[list[str]]]) -> list[list[str]]:
    """Rows from each stub's lines of cells, with a row for each new heading."""
    rows, latest = [], ""
    for (heading, label), own in zip(stubs, lines, strict=True):
        if heading and heading != latest:
            rows.append([heading, *[""] * len(own[0])])
        latest = heading
        rows += [["  " * bool(heading) + label, *own[0]], *(["", *line] for line in own[1:])]
    return rows


def _facts(fits: Fits, style: Style, paper: bool) -> list[list[str]]:
    facts = [fit._facts(style.labels) for fit in fits.values()]
    if paper or _has_foreign(fits):  # other libraries know their effects only by name
        for own, fit in zip(facts, fits.values(), strict=True):
            names = [
                style.labels.get(name, name.replace("^", " x ")) for name in fit._fixed_effects()
            ]
            own.update({"Effects": ", ".join(names)} if names else {})
    return [
        [style.labels.get(name, name), *values]
        for name in merged(list(own) for own in facts)
        if name not in style.rows and any(values := [own.get(name, "") for own in facts])
    ]


def table_of(fits: Fits, ratios: pd.DataFrame, style: Style, paper: bool = False) -> Table:
    """The coefficients that index `ratios`, the user's rows, those ratios, and the facts."""
    columns, blank = [cells_of(fit, style) for fit in fits.values()], [""] * len(fits)
    stubs = list(_stubs(fits, ratios.index, style.labels, paper))
    pairs = [[column.get(name, ("", "")) for column in columns] for name in ratios.index]
    blocks = [_under_headings(stubs, [list(map(list, zip(*p, strict=True))) for p in pairs]), []]
    for label, cells in style.rows.items():
        if cells is not None:
            top, under = zip(*cells, strict=True)
            blocks[1] += [[label, *top], *[["", *under]] * any(under)]
    if shows_efficiency(fits, ratios, style, paper):
        blocks.append([["Variance ratio", *blank]])
        several = len({heading for heading, _ in stubs}) > 1
        for (heading, label), values in zip(stubs, ratios.to_numpy(), strict=True):
            if any(shown := [number(value, 3) for value in values]):
                blocks[-1].append([f"  {f'{heading} ' * bool(heading and several)}{label}", *shown])
    rows: list[list[str]] = []
    rules = []
    for block in filter(None, [*blocks, _facts(fits, style, paper)]):
        rules.append(len(rows))
        rows += block
    header = ["", *(flagged(name, fit._coefficients.converged) for name, fit in fits.items())]
    return Table(header, rows, rules=rules[1:], centred=True)


def _has_foreign(fits: Fits) -> bool:
    return any(fit._foreign for fit in fits.values())


def _differences(fits: Fits) -> list[str]:
    """What, besides the weight, sets the fits apart."""
    if _has_foreign(fits):
        return ["libraries"]
    first, *rest = traits = [fit._traits() for fit in fits.values()]
    kinds = dict.fromkeys(what for own in traits for what in own)
    return [what for what in kinds if any(own.get(what) != first.get(what) for own in rest)]


def shows_efficiency(fits: Fits, ratios: pd.DataFrame, style: Style, paper: bool) -> bool:
    """Whether the ratios are wanted, and there are any besides the first fit's own."""
    wanted = style.efficiency
    if wanted is None:
        alike = len({fit._coefficients.outcome for fit in fits.values()}) == 1
        wanted = alike and not _differences(fits) if paper else not _has_foreign(fits)
    return wanted and bool(ratios.iloc[:, 1:].notna().to_numpy().any())


def _efficiency_note(fits: Fits) -> Note:
    name = next(iter(fits))
    text = f"Variance ratio: the estimated variance over that of {name}; below 1 is more precise."
    if others := _differences(fits):
        text += f" These fits differ in their {' and '.join(others)}, which also moves the ratio."
    return Note("variance_ratio", text)


def _for_readers(fit: CoefficientResults, shown: pd.Index, style: Style) -> Iterator[Note]:
    """The baselines of the terms that are shown, how the fit was made, and whether it failed."""
    own = fit._coefficients
    for term in own.categoricals:
        if term.baseline is not None and shown.isin(list(term.columns.values())).any():
            event, name = as_event_term(term), style.labels.get(term.name, term.name)
            omitted = event.describe(term.baseline) if event else repr(term.baseline)
            yield Note("baseline", f"Omitted category of {name}: {omitted}.")
    yield from (note for note in fit._notes(False) if note.code in _FOR_READERS)
    if not own.converged:
        yield Note("not_converged", "The fit did not converge.")


def notes_under(fits: Fits, ratios: pd.DataFrame, style: Style, paper: bool = False) -> list[Note]:
    """How to read the table, then each fit's notes, once each and under the fits they concern."""
    key = "Standard errors in parentheses."
    if style.intervals:
        key = f"{level(style.alpha)} intervals in brackets."
    key += " * p<0.1, ** p<0.05, *** p<0.01." * style.stars
    notes = [Note("key", key)] if len(ratios) else []
    if shows_efficiency(fits, ratios, style, paper):
        notes.append(_efficiency_note(fits))
    if any(
        isinstance(fit, InOwnRows) and ratios.index.isin(fit.apart).any() for fit in fits.values()
    ):
        text = "Where fits may differ in their baseline or coding, each has its own rows."
        notes.append(Note("own_rows", text))
    owners: dict[Note, list[str]] = {}
    for name, fit in fits.items():
        if paper and not style.diagnostics:
            own = list(_for_readers(fit, ratios.index, style))
        else:
            own = fit._notes(style.diagnostics is not False)
        for note in dict.fromkeys(own):
            if note.code != "criterion":  # the row of r already names it
                owners.setdefault(note, []).append(name)
    # A baseline goes without saying whose it is, if those fits have every row of a level.
    baselines = [note for note in owners if note.code == "baseline"]
    levels = {row for row in ratios.index if "[" in row or "::" in row}
    for note, names in owners.items():
        theirs = {row for name in names for row in fits[name].params.index}
        shared = len(names) == len(fits) or (paper and baselines == [note] and levels <= theirs)
        notes.append(Note(note.code, ("" if shared else f"{'; '.join(names)}: ") + note))
    return notes
