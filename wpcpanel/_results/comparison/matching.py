"""Which coefficients share a row: those that are surely the same quantity."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from wpcpanel._data.event_terms import as_event_term
from wpcpanel._results.coefficients import CoefficientResults
from wpcpanel._results.comparison.foreign import ForeignFit
from wpcpanel._results.hypotheses import Coefficients
from wpcpanel._results.spelling import parts_of, plain_level, variables_of

Fits = Mapping[str, CoefficientResults]


class _Dummies(NamedTuple):
    """How a term codes a variable: the levels that it shows, and if known, what it omits."""

    coding: str
    shown: set[str]
    omitted: Any

    def agree(self, other: _Dummies) -> bool:
        codings = {self.coding, other.coding}
        if len(codings) > 1 and codings not in ({"::", "T."}, {"::", ""}):
            return False
        if self.omitted is None or other.omitted is None:
            return self.shown == other.shown
        return bool(self.omitted == other.omitted)


# By the variables of a term, and the one of them that is coded.
_Codings = dict[tuple[tuple[str, ...], str], _Dummies]


def _codings(own: Coefficients) -> _Codings:
    found: _Codings = {}
    for name in own.names:
        for variable, level, coding in parts_of(name):
            if level:
                new = _Dummies(coding, shown=set(), omitted=None)
                found.setdefault((variables_of(name), variable), new).shown.add(level)
    for term in own.categoricals:
        # The baseline of event bins stands for more periods in one fit than in another.
        event = as_event_term(term)
        pooled = event.pooled() if event and event.untreated else None
        for key, dummies in found.items():
            if key[1:] == variables_of(term.name):
                omitted = {*map(plain_level, term.levels)} - dummies.shown
                found[key] = dummies._replace(omitted=(omitted, omitted and pooled))
    return found


def _regressor(name: str, codings: _Codings) -> tuple[tuple[str, str], ...]:
    """A coefficient's variables and levels. True against False is the variable as a number."""
    term = variables_of(name)
    return tuple(
        (variable, "" if level and codings[term, variable].shown == {"True"} else level)
        for variable, level, _ in parts_of(name)
    )


def _same(name: str, one: _Codings, other: _Codings) -> bool:
    """Whether two fits code alike this regressor, and whatever it is interacted with.

    In x * k the slope of x belongs to the baseline of k, and so does an intercept.
    """
    own = set(variables_of(name))
    return all(
        one[term, coded].agree(other[term, coded])
        for term, coded in one.keys() & other.keys()
        if own == {*term} or own <= {*term} - {coded}
    )


def _rows(fits: Fits) -> dict[str, list[tuple[str, str]]]:
    """For each fit's coefficients, the label of the row and the spelling that it goes by."""
    codings = {label: _codings(fit._coefficients) for label, fit in fits.items()}
    members: dict[Any, dict[tuple[str, str], list[str]]] = defaultdict(dict)
    rows: dict[str, list[tuple[str, str]]] = {label: [] for label in fits}
    taken = set()
    for label in sorted(fits, key=lambda k: (fits[k]._foreign, bool(fits[k]._hidden))):
        fit = fits[label]
        own = codings[label]
        for name in fit._coefficients.names:
            # An intercept beside effects is no other fit's quantity.
            alike = members[_regressor(name, own) or (name in fit._hidden and label)]
            fitting = (
                row
                for row, others in alike.items()
                if (fit._foreign or row[1] == name)
                and all(k != label and _same(name, own, codings[k]) for k in others)
            )
            new = f"{name} ({label.strip('()')})" if name in taken else name, name
            row = min(fitting, key=lambda row: row[1] != name, default=new)
            alike.setdefault(row, []).append(label)
            rows[label].append(row)
            taken.add(row[0])
    return rows


def aligned(given: Fits) -> tuple[dict[str, CoefficientResults], dict[str, list[str]]]:
    """The fits, with other libraries' spelled as ours are, and the rows of those that need theirs.

    A coefficient whose name is taken by another quantity gets a row that names its fit.
    """
    ours_last = sorted(given.values(), key=lambda fit: not fit._foreign)
    effects = [effect for fit in ours_last for effect in fit._facts({}).fixed_effects]
    spelled = [fit._coefficients.outcome for fit in ours_last]
    outcomes = {tuple(parts_of(name)): name for name in spelled}
    fits = {k: f.among(effects) if isinstance(f, ForeignFit) else f for k, f in given.items()}
    apart = {}
    for label, rows in _rows(fits).items():
        shortened = list(fits[label].params.index) != list(fits[label]._coefficients.names)
        if shortened or any(row != name for row, name in rows):
            apart[label] = [row for row, _ in rows]
        fit = fits[label]
        if isinstance(fit, ForeignFit):
            names = [name for _, name in rows]
            dummies = tuple(names[fit.names.index(name)] for name in fit.dummies)
            outcome = outcomes[tuple(parts_of(fit.outcome))]
            fits[label] = replace(fit, names=names, dummies=dummies, outcome=outcome)
    return fits, apart


class InOwnRows:
    """Stands in for a fit whose coefficients go by the labels of their `rows`."""

    def __init__(self, fit: CoefficientResults, rows: list[str]) -> None:
        own = fit._coefficients
        self._whole = fit
        row = dict(zip(own.names, rows, strict=True))
        self.params, self.bse, self.pvalues = (
            series.set_axis(rows) for series in (fit.params, fit.bse, fit.pvalues)
        )
        self.apart = [label for name, label in row.items() if label != name]
        self._hidden = [row[name] for name in fit._hidden]
        self._coefficients = replace(
            own,
            names=tuple(rows),
            # `terms=` still finds a coefficient by the fit's own name for it.
            terms={name: (k,) for k, name in enumerate(own.names)} | own.terms,
            categoricals=tuple(
                replace(term, columns={level: row[name] for level, name in term.columns.items()})
                for term in own.categoricals
            ),
            intercept=row.get(own.intercept or ""),
        )

    def _estimates(self, alpha: float) -> pd.DataFrame:
        return self._whole._estimates(alpha).set_axis(self.params.index)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)
