"""Which coefficients a plot shows, and whether they make an event study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from wpcpanel._data.data import Categorical
from wpcpanel._errors import listing
from wpcpanel._report.plots import canvas, estimates
from wpcpanel._results.coefficients import CoefficientResults
from wpcpanel._results.hypotheses import Coefficients

Terms = str | Sequence[str] | None


def listed(terms: Terms) -> list[str] | None:
    """The terms as a list, if any are given."""
    return None if terms is None else [terms] if isinstance(terms, str) else list(terms)


def _names_under(own: Coefficients, term: str) -> list[str]:
    if term in own.names:
        return [term]
    return [own.names[k] for k in own.terms.get(term, ())]


def chosen_names(fits: Sequence[CoefficientResults], terms: Terms) -> list[str]:
    """The coefficients that `terms` names, by themselves or by their term; by default all."""
    tables, asked = [fit._coefficients for fit in fits], listed(terms)
    if asked is None:
        return estimates.merged(own.names for own in tables)
    names = []
    for term in asked:
        if not (found := estimates.merged(_names_under(own, term) for own in tables)):
            known = dict.fromkeys(n for own in tables for n in own.terms or own.names)
            raise ValueError(
                f"{term!r} is neither a term nor a coefficient. "
                f"The terms are: {listing(known, 20) or 'none'}."
            )
        names += found
    return list(dict.fromkeys(names))


def plotted_names(fits: Sequence[CoefficientResults], terms: Terms) -> list[str]:
    """The same, less an intercept that wasn't asked for, whose scale would hide the slopes."""
    names = chosen_names(fits, terms)
    if not names:
        raise ValueError("There are no coefficients to plot. See plot_factors().")
    intercepts = {fit._coefficients.intercept for fit in fits} if terms is None else set()
    return [name for name in names if name not in intercepts] or names


def _bins(fits: Sequence[CoefficientResults], terms: Terms) -> list[Categorical]:
    """Each fit's copy of the first term of ordered bins that all have; empty if there is none."""
    ordered = [
        [c for c in fit._coefficients.categoricals if c.ordered and c.columns] for fit in fits
    ]
    for first in ordered[0]:
        # Another baseline spells the term differently, but leaves its levels.
        matches = [
            [c for c in own if c.name == first.name] or [c for c in own if c.levels == first.levels]
            for own in ordered
        ]
        if all(matches) and listed(terms) in (None, [first.name]):
            return [match[0] for match in matches]
    return []


def _by_level(frame: pd.DataFrame, term: Categorical) -> pd.DataFrame:
    levels = [level for level in term.levels if level in term.columns or level == term.baseline]
    frame = frame.reindex([term.columns.get(level, "") for level in levels]).set_axis(levels)
    if term.baseline is not None:
        frame.loc[term.baseline, "estimate"] = 0.0
    return frame


def plot_coefficients(
    fits: Mapping[str, CoefficientResults],
    terms: Terms,
    alpha: float,
    ax: Any,
    labels: Mapping[str, str],
) -> Any:
    """Draw the fits over each other, under their names. `labels` renames the variables."""
    canvas.require()
    names = plotted_names(list(fits.values()), terms)
    fits = {label: fit for label, fit in fits.items() if set(names) & set(fit.params.index)}
    bins, parts = _bins(list(fits.values()), terms), []
    for k, (label, fit) in enumerate(fits.items()):
        frame, term = fit._estimates(alpha), None
        if bins:
            frame, term = _by_level(frame, bins[k]), labels.get(bins[k].name, bins[k].name)
        else:
            frame = frame.loc[[name for name in names if name in frame.index]].rename(labels)
        if not frame.index.is_unique:
            raise ValueError(f"labels gives two coefficients of {label} the same name.")
        outcome = labels.get((own := fit._coefficients).outcome, own.outcome)
        parts.append(estimates.Estimates(label, frame, outcome, alpha, own.converged, term))
    return estimates.coefficients(parts, ax)
