"""The layout of a comparison: a column for each fit, and the notes under them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from wpcpanel._report.plots.canvas import flagged, level
from wpcpanel._report.table import Table, fixed, number
from wpcpanel.panel._summary import EFFECTS, notes_of

if TYPE_CHECKING:
    from wpcpanel.panel._results import PanelIFEResults

    Fits = Mapping[str, PanelIFEResults]

_STARS = (0.1, 0.05, 0.01)


@dataclass(frozen=True)
class Layout:
    """The checked options of `compare`."""

    intervals: bool
    stars: bool
    efficiency: bool
    alpha: float
    digits: int
    labels: dict[str, str]
    diagnostics: bool
    title: str


def _cells(row: pd.Series, layout: Layout) -> tuple[str, str]:
    """A coefficient, and what goes under it."""
    digits = layout.digits
    # Fixed decimals, unless they would hide the standard error.
    plain = 10.0**-digits <= row["std_error"] < 1e6

    def show(value: float) -> str:
        return f"{value:.{digits}f}" if plain else number(value, max(digits, 4))

    stars = "*" * sum(row["pvalue"] < bound for bound in _STARS) if layout.stars else ""
    if layout.intervals:
        return show(row["estimate"]) + stars, f"[{show(row['lower'])}, {show(row['upper'])}]"
    return show(row["estimate"]) + stars, f"({show(row['std_error'])})"


def _facts(fit: PanelIFEResults, labels: Mapping[str, str]) -> dict[str, str]:
    outcome, weights = fit.model.endog_names, fit._data.weights_name or ""
    return {
        "Dep. variable": labels.get(outcome, outcome),
        "Method": fit._method_label(),
        "Factors (r)": fit._factor_fact()[1].removesuffix(" (given)"),
        "Effects": EFFECTS[fit.model.effects],
        "Entity trends": fit.model.trend or "",
        "Weights": labels.get(weights, weights),
        "Bias correction": "" if fit.bias_corrections is None else "analytic",
        "Threshold (C)": "" if fit.threshold is None else f"{fit.threshold:g}",
        "Covariance": fit._cov.label,
        "Observations": f"{fit.nobs:,}",
        "Entities (N)": f"{fit.n_entities:,}",
        "Periods (T)": f"{fit.n_periods:,}",
        "R-squared": fixed(4)(fit.rsquared),
    }


def table_of(fits: Fits, ratios: pd.DataFrame, layout: Layout) -> Table:
    """The coefficients that index `ratios`, then those ratios, then the facts."""
    frames = [fit._estimates(layout.alpha).assign(pvalue=fit.pvalues) for fit in fits.values()]
    rows, shown = [], [layout.labels.get(name, name) for name in ratios.index]
    for name, label in zip(ratios.index, shown, strict=True):
        cells = [_cells(f.loc[name], layout) if name in f.index else ("", "") for f in frames]
        rows += [[label, *(top for top, _ in cells)], ["", *(under for _, under in cells)]]
    rules = [len(rows)]
    if shows_efficiency(ratios, layout):
        rows.append(["Variance ratio", *[""] * len(fits)])
        for label, values in zip(shown, ratios.to_numpy(), strict=True):
            if any(shown_ratios := [number(value, 3) for value in values]):
                rows.append([f"  {label}", *shown_ratios])
        rules.append(len(rows))
    facts = [_facts(fit, layout.labels) for fit in fits.values()]
    for name in facts[0]:
        if any(values := [one[name] for one in facts]):
            rows.append([name, *values])
    header = ["", *(flagged(name, fit.converged) for name, fit in fits.items())]
    return Table(header, rows, rules=[k for k in rules if k], centred=True)


def shows_efficiency(ratios: pd.DataFrame, layout: Layout) -> bool:
    """Whether the ratios were asked for, and there are any besides the first fit's own."""
    return layout.efficiency and bool(ratios.iloc[:, 1:].notna().to_numpy().any())


def _efficiency_note(fits: Fits) -> str:
    (name, first), *_ = fits.items()
    traits = {
        "numbers of factors": lambda fit: fit.n_factors,
        "effects": lambda fit: (fit.model.effects, fit.model.trend),
        "regressors": lambda fit: set(fit.model.exog_names),
        "observation weights": lambda fit: fit._data.weights_name,
        "samples": lambda fit: fit.nobs,
        "kinds of standard error": lambda fit: (fit._cov.label, fit.use_t),
    }
    others = [what for what, of in traits.items() if any(of(f) != of(first) for f in fits.values())]
    note = f"Variance ratio: the estimated variance over that of {name}; below 1 is more precise."
    if others:
        note += f" These fits differ in their {' and '.join(others)}, which also moves the ratio."
    return note


def notes_under(fits: Fits, ratios: pd.DataFrame, layout: Layout) -> list[str]:
    """How to read the table, then each fit's notes, once each and under the fits they concern."""
    key = "Standard errors in parentheses."
    if layout.intervals:
        key = f"{level(layout.alpha)} intervals in brackets."
    notes = [key + " * p<0.1, ** p<0.05, *** p<0.01." * layout.stars] if len(ratios) else []
    if shows_efficiency(ratios, layout):
        notes.append(_efficiency_note(fits))
    owners: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for note in dict.fromkeys(notes_of(fit, layout.diagnostics)):
            # The row of r already names the criterion.
            if note not in fit._selection_notes():
                owners.setdefault(note, []).append(name)
    for note, names in owners.items():
        notes.append(note if len(names) == len(fits) else f"{'; '.join(names)}: {note}")
    return notes
