"""The layout of a comparison: a column for each fit, and the notes under them.

On screen it carries every warning. Laid out for a `paper`, it keeps what a reader needs.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from wpcpanel._data.data import Categorical
from wpcpanel._data.event_terms import as_event_term
from wpcpanel._errors import Note
from wpcpanel._report.plots.canvas import flagged, level
from wpcpanel._report.plots.estimates import merged
from wpcpanel._report.table import Table, number
from wpcpanel._results.coefficients import CoefficientResults
from wpcpanel._results.comparison.matching import Fits, InOwnRows

_STARS = (0.1, 0.05, 0.01)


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


def _omitted(term: Categorical) -> str:
    """A term's baseline, in words."""
    event = as_event_term(term)
    return event.describe(term.baseline) if event else repr(term.baseline)


class _Stub(NamedTuple):
    """A row's heading, or "", and its label. A level is also known by what it is relative to."""

    heading: str
    label: str
    relative_to: str = ""


def _stubs(fits: Fits, labels: Mapping[str, str], paper: bool) -> dict[str, _Stub]:
    """The stubs that `labels` gives, by coefficient. The levels of a labelled term go under it."""
    stubs = {}
    for fit in fits.values():
        apart = fit.apart if isinstance(fit, InOwnRows) else []
        for term in fit._coefficients.categoricals:
            if term.name not in labels:
                continue
            for value, name in term.columns.items():
                shown = re.sub(r"^(\d+)-(?=\d+$)", r"\1–", value) if paper else value
                # A level that may be coded in a way of its own is like no other.
                sure = term.baseline is not None and name not in apart
                stubs[name] = _Stub(labels[term.name], shown, _omitted(term) if sure else name)
    return stubs | {name: _Stub("", label) for name, label in labels.items()}


def _rows(
    fits: Fits, names: pd.Index, labels: Mapping[str, str], paper: bool
) -> list[tuple[_Stub, list[str]]]:
    """Each row's stub and coefficients. Those with one stub share a row, unless a fit has both."""
    stubs = _stubs(fits, labels, paper)
    held = [set(fit.params.index) for fit in fits.values()]
    rows: list[tuple[_Stub, list[str]]] = []
    for name in names:
        stub = stubs.get(name, _Stub("", name))
        companions = {other for own in held if name in own for other in own}
        for other, members in rows:
            if other == stub and companions.isdisjoint(members):
                members.append(name)
                break
        else:
            rows.append((stub, [name]))
    return rows


def _under_headings(stubs: list[_Stub], lines: list[list[list[str]]]) -> list[list[str]]:
    """Rows from each stub's lines of cells, with a row for each new heading."""
    rows = []
    latest = ""
    for (heading, label, _), own in zip(stubs, lines, strict=True):
        if heading and heading != latest:
            rows.append([heading, *[""] * len(own[0])])
        latest = heading
        indent = "  " if heading else ""
        rows += [[indent + label, *own[0]], *(["", *line] for line in own[1:])]
    return rows


def _facts(fits: Fits, style: Style, paper: bool) -> list[list[str]]:
    # Other libraries know their effects only by name.
    by_name = paper or _has_foreign(fits)
    columns = []
    for fit in fits.values():
        facts = fit._facts(style.labels)
        column = facts.rows()
        if by_name and facts.fixed_effects:
            names = [style.labels.get(k, " x ".join(k.split("^"))) for k in facts.fixed_effects]
            column["Effects"] = ", ".join(names)
        columns.append(column)
    rows = []
    for name in merged(list(column) for column in columns):
        cells = [column.get(name, "") for column in columns]
        if name not in style.rows and any(cells):
            rows.append([style.labels.get(name, name), *cells])
    return rows


def _estimate_rows(
    fits: Fits, rows: list[tuple[_Stub, list[str]]], style: Style
) -> list[list[str]]:
    columns = [cells_of(fit, style) for fit in fits.values()]
    lines = []
    for _, names in rows:
        cells = [next((own[name] for name in names if name in own), ("", "")) for own in columns]
        lines.append([[top for top, _ in cells], [under for _, under in cells]])
    return _under_headings([stub for stub, _ in rows], lines)


def _user_rows(style: Style) -> list[list[str]]:
    rows = []
    for label, cells in style.rows.items():
        if cells is not None:
            top, under = zip(*cells, strict=True)
            rows.append([label, *top])
            if any(under):
                rows.append(["", *under])
    return rows


def _ratio_rows(ratios: pd.DataFrame, rows: list[tuple[_Stub, list[str]]]) -> list[list[str]]:
    lines = [[f"Variance ratio to {ratios.columns[0]}", *[""] * ratios.shape[1]]]
    several_headings = len({stub.heading for stub, _ in rows}) > 1
    for stub, names in rows:
        # Of the coefficients in a row, only the first fit's has ratios.
        shown = [number(value, 3) for value in ratios.loc[names].max()]
        label = f"{stub.heading} {stub.label}" if stub.heading and several_headings else stub.label
        if any(shown):
            lines.append([f"  {label}", *shown])
    return lines


def table_of(fits: Fits, ratios: pd.DataFrame, style: Style, paper: bool = False) -> Table:
    """The coefficients that index `ratios`, the user's rows, those ratios, and the facts."""
    coefficients = _rows(fits, ratios.index, style.labels, paper)
    blocks = [_estimate_rows(fits, coefficients, style), _user_rows(style)]
    if shows_efficiency(fits, ratios, style, paper):
        blocks.append(_ratio_rows(ratios, coefficients))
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
    first, *rest = traits = [fit._facts({}).traits for fit in fits.values()]
    kinds = dict.fromkeys(what for own in traits for what in own)
    return [what for what in kinds if any(own.get(what) != first.get(what) for own in rest)]


def shows_efficiency(fits: Fits, ratios: pd.DataFrame, style: Style, paper: bool) -> bool:
    """Whether the ratios are wanted, and there are any besides the first fit's own."""
    wanted = style.efficiency
    if wanted is None:
        alike = len({fit._coefficients.outcome for fit in fits.values()}) == 1
        wanted = alike and not _differences(fits) if paper else not _has_foreign(fits)
    return wanted and bool(ratios.iloc[:, 1:].notna().to_numpy().any())


def _attributed(text: str, names: list[str], fits: Fits) -> str:
    """The text after the names of the fits that it concerns, unless it concerns them all."""
    return text if len(names) == len(fits) else f"{'; '.join(names)}: {text}"


def _baselines(fits: Fits, shown: pd.Index, labels: Mapping[str, str]) -> list[str]:
    """The baselines of the terms that are shown."""
    owners: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for term in fit._coefficients.categoricals:
            if term.baseline is not None and shown.isin(list(term.columns.values())).any():
                text = f"Omitted category of {labels.get(term.name, term.name)}: {_omitted(term)}."
                owners.setdefault(text, []).append(name)
    # A lone baseline goes without saying whose it is, if its fits have every row of a level.
    levels = {row for row in shown if "[" in row or "::" in row}
    theirs = {row for names in owners.values() for name in names for row in fits[name].params.index}
    if len(owners) == 1 and levels <= theirs:
        return list(owners)
    return [_attributed(text, list(dict.fromkeys(names)), fits) for text, names in owners.items()]


def _key(fits: Fits, ratios: pd.DataFrame, style: Style, paper: bool) -> Note:
    """How to read the table."""
    sentences = ["Standard errors in parentheses."]
    if style.intervals:
        sentences = [f"{level(style.alpha)} intervals in brackets."]
    if style.stars:
        sentences.append("* p<0.1, ** p<0.05, *** p<0.01.")
    sentences += _baselines(fits, ratios.index, style.labels)
    differences = " and ".join(_differences(fits))
    if differences and shows_efficiency(fits, ratios, style, paper):
        sentences.append(f"The fits differ in their {differences}, which also moves the ratio.")
    return Note("key", " ".join(sentences))


def _dropped_rows(fit: CoefficientResults) -> Iterator[Note]:
    """The rows that a fit left out, without the advice that follows from the first "If" on."""
    for note in fit._notes(False):
        if note.code in ("rows_dropped", "missing_rows"):  # the second is in older files
            yield Note("rows_dropped", note.partition(" If ")[0])


def notes_under(fits: Fits, ratios: pd.DataFrame, style: Style, paper: bool = False) -> list[Note]:
    """How to read the table, then each fit's notes, once each and under the fits they concern."""
    owners: dict[Note, list[str]] = {}
    for name, fit in fits.items():
        if paper and not style.diagnostics:
            own = list(_dropped_rows(fit))
        else:
            own = fit._notes(style.diagnostics is not False)
        for note in dict.fromkeys(own):
            owners.setdefault(note, []).append(name)
    notes = [Note(note.code, _attributed(note, names, fits)) for note, names in owners.items()]
    return [_key(fits, ratios, style, paper), *notes] if len(ratios) else notes
