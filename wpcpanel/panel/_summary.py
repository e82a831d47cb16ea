"""The summary of a panel regression."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from wpcpanel._report.summary import Summary
from wpcpanel._report.table import Table, fixed

if TYPE_CHECKING:
    from wpcpanel.panel._results import PanelIFEResults

EFFECTS = {"twoway": "entity and time", "entity": "entity", "time": "time", "none": "none"}


def notes_of(results: PanelIFEResults, diagnostics: bool) -> list[str]:
    """How to read the table, then what was warned about, then what undermines the intervals."""
    data = results._data
    notes = [
        f"The baseline of {term.name} is {term.baseline!r}."
        for term in data.categoricals
        if term.baseline is not None
    ]
    notes += results._selection_notes()
    if data.n_missing:
        rows = "1 row was" if data.n_missing == 1 else f"{data.n_missing:,} rows were"
        zero = " or a weight of zero" if data.weights_name else ""
        notes.append(f"{rows} dropped for a missing value{zero}.")
    if (lags := results._fit.recipe.bias_lags) is not None:
        notes.append(
            f"The analytic bias correction was applied, with lags={lags.lags} and "
            f"serial_lags={lags.serial_lags}."
        )
    notes += [*results._fitted.notes, *results._model_notes, *results._cov.notes]
    return notes + (results.diagnostics().warnings if diagnostics else [])


def _coefficients(results: PanelIFEResults, alpha: float) -> Table:
    bounds, letter = results.conf_int(alpha), "t" if results.use_t else "z"
    frame = pd.DataFrame(
        {
            "coef": results.params,
            "std err": results.bse,
            letter: results.tvalues,
            f"P>|{letter}|": results.pvalues,
            f"[{alpha / 2:g}": bounds[0],
            f"{1 - alpha / 2:g}]": bounds[1],
        }
    )
    # A bound that happens to lie near zero needs no more digits than its standard error.
    table = Table.from_frame(frame, {letter: fixed(3), f"P>|{letter}|": fixed(3)})
    rows = [list(row) for row in table.rows]
    for row, (_, values) in zip(rows, frame.iterrows(), strict=True):
        if 1e-3 <= values["std err"] < 1e6:
            for k in (0, 4, 5):
                row[k + 1] = f"{values.iloc[k]:.4f}"
    return Table(table.header, rows)


def summarize(
    results: PanelIFEResults, alpha: float, title: str | None, diagnostics: bool
) -> Summary:
    """Lay the results out."""
    model, weights = results.model, results._data.weights_name
    steps = f"{results.n_iter} step{'s' * (results.n_iter != 1)}"
    left = [
        ("Dep. Variable", model.endog_names),
        ("Method", results._method_label()),
        ("Effects", EFFECTS[model.effects]),
        ("Entity trends", model.trend or "none"),
        results._factor_fact(),
        *(results._threshold_facts() if results.threshold is not None else []),
        ("Covariance Type", results._cov.label),
        *([("Weights", weights)] if weights else []),
    ]
    right = [
        *results._size_facts("Entities"),
        ("Df Residuals", f"{results.df_resid:,}"),
        ("R-squared", fixed(4)(results.rsquared)),
        ("Objective", f"{results.objective:.6g}"),
        ("Converged", f"yes ({steps})" if results.converged else "NO"),
    ]
    tables = [_coefficients(results, alpha)] if model.exog_names else []
    title = title or "Interactive Fixed Effects Regression Results"
    return Summary(title, tables, notes_of(results, diagnostics), left, right)
