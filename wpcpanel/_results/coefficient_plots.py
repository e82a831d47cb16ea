"""Which coefficients a plot shows, and whether they make an event study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.data import Categorical
from wpcpanel._data.event_terms import as_event_term
from wpcpanel._errors import listing
from wpcpanel._report.plots import canvas, estimates
from wpcpanel._results import options
from wpcpanel._results.coefficients import CoefficientResults
from wpcpanel._results.spelling import resolve

Terms = str | Sequence[str] | None
Columns = Mapping[str, Sequence[int]]


def listed(terms: Terms) -> list[str] | None:
    """The terms as a list, if any are given."""
    return None if terms is None else [terms] if isinstance(terms, str) else list(terms)


def _names_under(term: str, names: Sequence[str], columns: Columns) -> list[str]:
    term = resolve(term, [*names, *columns])
    return [term] if term in names else [names[k] for k in columns.get(term, ())]


def look_up(asked: Sequence[str], tables: Sequence[tuple[Sequence[str], Columns]]) -> list[str]:
    """The coefficients that are `asked` for, given each fit's names and its terms' columns."""
    chosen = []
    for term in asked:
        found = estimates.merged(_names_under(term, *table) for table in tables)
        if not found:
            known = dict.fromkeys(n for names, columns in tables for n in columns or names)
            raise ValueError(
                f"{term!r} is neither a term nor a coefficient. "
                f"The terms are: {listing(known, 20) or 'none'}."
            )
        chosen += found
    return list(dict.fromkeys(chosen))


def chosen_names(fits: Sequence[CoefficientResults], terms: Terms) -> list[str]:
    """The coefficients that `terms` names, by themselves or by their term; by default all."""
    asked = listed(terms)
    if asked is None:
        return estimates.merged([n for n in f.params.index if n not in f._hidden] for f in fits)
    return look_up(asked, [(fit._coefficients.names, fit._coefficients.terms) for fit in fits])


def plotted_names(fits: Sequence[CoefficientResults], terms: Terms) -> list[str]:
    """The same, less an intercept that wasn't asked for, whose scale would hide the slopes."""
    names = chosen_names(fits, terms)
    if not names:
        raise ValueError("There are no coefficients to plot. See plot_factors().")
    intercepts = {fit._coefficients.intercept for fit in fits} if terms is None else set()
    return [name for name in names if name not in intercepts] or names


def _ordered(fit: CoefficientResults, lenders: Sequence[Categorical] = ()) -> list[Categorical]:
    """A fit's terms of ordered bins, event studies first. Another library's borrows ours."""
    own = fit._coefficients
    terms = [
        replace(term, columns={k: name for k, name in term.columns.items() if name in own.names})
        for term in (lenders if fit._foreign else own.categoricals)
    ]
    found = [term for term in terms if term.ordered and term.columns]
    return sorted(found, key=lambda term: as_event_term(term) is None)


def _bins(fits: Sequence[CoefficientResults], terms: Terms) -> list[Categorical]:
    """Each fit's copy of the first term of ordered bins that all have; empty if there is none."""
    ours = [term for fit in fits for term in _ordered(fit)]
    ordered = [_ordered(fit, ours) for fit in fits]
    asked = listed(terms)
    for first in ordered[0]:
        # Another baseline spells the term differently, but leaves its levels.
        matches = [
            [c for c in own if c.name == first.name] or [c for c in own if c.levels == first.levels]
            for own in ordered
        ]
        wanted = asked is None or [resolve(name, [first.name]) for name in asked] == [first.name]
        if all(matches) and wanted:
            return [match[0] for match in matches]
    return []


def _places(term: Categorical) -> pd.DataFrame:
    """By tick label, the ``name`` of each coefficient to draw ("" for the baseline) and ``start``.

    The level of the never treated isn't a period. It is drawn only as the periods that it shares
    with the treated: where those are the baseline, or the reference of `event_bins`.
    """
    event = as_event_term(term)
    places = {}
    for level in term.levels:
        label = level
        start = event.starts.get(level, np.nan) if event else np.nan
        if event and level == event.untreated:
            if level != term.baseline and event.reference is None:
                continue
            label, start = event.pooled()
        if level in term.columns or level == term.baseline:
            places[label] = term.columns.get(level, ""), start
    frame = pd.DataFrame.from_dict(places, orient="index", columns=["name", "start"])
    return frame.sort_values("start", kind="stable")


def drawn_names(fit: CoefficientResults, terms: Terms) -> list[str]:
    """The coefficients in a plot of one fit."""
    names = plotted_names([fit], terms)
    bins = _bins([fit], terms)
    return [name for name in _places(bins[0])["name"] if name] if bins else names


def plot_coefficients(
    fits: Mapping[str, CoefficientResults],
    terms: Terms,
    alpha: float,
    ax: Any,
    labels: Mapping[str, str],
    simultaneous: bool = False,
    seed: int = 0,
) -> Any:
    """Draw the fits over each other, under their names. `labels` renames the variables."""
    canvas.require()
    simultaneous = options.flag("simultaneous", simultaneous)
    seed = options.integer("seed", seed)
    names = plotted_names(list(fits.values()), terms)
    fits = {label: fit for label, fit in fits.items() if set(names) & set(fit.params.index)}
    bins = _bins(list(fits.values()), terms)
    event_times = [fit._event_times() for fit in fits.values()]
    by_event_time = terms is None and all(times is not None for times in event_times)
    parts = []
    for k, (label, fit) in enumerate(fits.items()):
        own = fit._coefficients
        frame = fit._estimates(alpha)
        term = None
        places = _places(bins[k]) if bins else None
        if by_event_time:
            places = pd.DataFrame({"name": list(fit.params.index), "start": event_times[k]})
        drawn = [n for n in (names if places is None else places["name"]) if n in frame.index]
        frame = frame.loc[drawn]
        if simultaneous:
            spelled = [own.names[j] for j in fit.params.index.get_indexer(drawn)]
            frame[["band_lower", "band_upper"]] = own.band(spelled, alpha, seed).to_numpy()
        if places is None:
            frame = frame.rename(labels)
        else:
            frame = places.join(frame, on="name")
            term = estimates.EVENT_TIME if by_event_time else labels.get(bins[k].name, bins[k].name)
            frame.loc[frame["name"] == "", "estimate"] = 0.0
        if not frame.index.is_unique:
            raise ValueError(f"labels gives two coefficients of {label} the same name.")
        outcome = labels.get(own.outcome, own.outcome)
        parts.append(estimates.Estimates(label, frame, outcome, alpha, own.converged, term))
    return estimates.coefficients(parts, ax)
