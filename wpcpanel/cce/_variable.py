"""The tests that come before a model: of one variable's cross dependence, and of its unit root."""

from __future__ import annotations

from typing import Any

import numpy as np

from wpcpanel import _formula
from wpcpanel._data import PanelData, on_dropped_rows, require_spacing
from wpcpanel._errors import IdentificationError, PanelDataError, listing, warn
from wpcpanel._inference import tails
from wpcpanel._report.progress import Progress
from wpcpanel._report.summary import Fact
from wpcpanel._results import options
from wpcpanel._results.panel_test import PanelTest
from wpcpanel._solvers.records import Array, Panel
from wpcpanel.cce.kernels import variable_tests

_TRENDS = {"n": "none", "c": "constant", "ct": "constant and trend"}


def read_variable(value: Any, data: Any, **how: Any) -> PanelData:
    """A column, or an expression as in a formula, on its own grid."""
    if not isinstance(value, str):
        raise PanelDataError(
            f"Name the variable by a column or an expression, such as 'np.log(gdp)', not by a "
            f"{type(value).__name__}."
        )
    columns = getattr(data, "columns", ())
    columns = getattr(data, "column_names", columns)  # an Arrow table's columns are its arrays
    if value.isidentifier():
        code = value
    elif value in list(columns):
        code = f"Q({value!r})"
    else:
        code = f"I({value})"  # so that a - b is a difference
    return _formula.from_formula(f"{code} ~ 1", data, effects="time", **how)


def _size(value: str, data: PanelData, n: int) -> list[Fact]:
    return [
        ("Variable", value),
        ("Entities (N)", f"{n:,}"),
        ("Periods (T)", f"{len(data.periods):,}"),
    ]


def cd_test(data: Any, value: str, *, entity: Any = None, time: Any = None) -> PanelTest:
    """Pesaran's CD test that a variable is uncorrelated across entities.

    CD is ``Σ √T_ij ρ_ij`` over the pairs of entities, over the root of their number. The p-value
    allows for a variable that persists over time, which widens CD's distribution. The test is void
    on residuals from which time effects or averages were removed: use `PanelCCEResults.cd_test`.

    Parameters
    ----------
    data : DataFrame
        A row for each entity and period.
    value : str
        A column, or an expression as in a formula.
    entity, time : str, optional
        As in `PanelCCE.from_formula`.
    """
    names = _formula.capture_environment(1)
    read = read_variable(value, data, entity=entity, time=time, eval_env=names)
    unit = variable_tests.standardized(Panel(read.values, read.weights, read.positions))
    cd, deviation, mean = variable_tests.pesaran_cd(unit)
    if np.isnan(cd):
        raise IdentificationError(
            f"No two entities have periods in common in which {value!r} varies, so it has no "
            "correlations to test. Choose a variable that changes over time."
        )
    critical = 1.96 * deviation
    notes = [*read.notes, *on_dropped_rows(read)]
    varies = unit.cells.any(axis=0)
    if not varies.all():
        text = f"{value!r} is constant in {listing(read.entities[~varies])}, left out of the test."
        notes.append(warn("too_few_observations", text))
    if cd < -critical:
        text = (
            f"CD is negative, which taking time effects or averages out of {value!r} would cause "
            "by itself. For residuals use the fit's own test, such as results.cd_test()."
        )
        notes.append(warn("cd_of_residuals", text))
    return PanelTest(
        title="Pesaran's CD Test",
        null="no correlation across entities",
        statistic=cd,
        pvalue=float(tails.two_sided(cd / deviation)),
        facts=(
            *_size(value, read, int(varies.sum())),
            ("Mean correlation", f"{mean:.3f}"),
            ("5% critical value", f"{critical:.2f}"),
        ),
        notes=tuple(notes),
    )


def _cips_under_unit_root(regressions: variable_tests.CADF, reps: int, seed: int) -> Array:
    null = np.empty(reps)
    draws = variable_tests.unit_root_draws(regressions.panel, reps, seed)
    with Progress("CIPS", total=reps) as bar:
        for rep, walks in enumerate(draws):
            null[rep] = regressions.cips(walks)
            bar.advance()
    return null


def cips_test(
    data: Any,
    value: str,
    *,
    entity: Any = None,
    time: Any = None,
    lags: int = 2,
    trend: str = "c",
    reps: int = 999,
    seed: int = 0,
) -> PanelTest:
    """Pesaran's CIPS test that a variable has a unit root in every entity.

    Each entity's Dickey-Fuller regression also holds the period averages, which stand for one
    common factor. CIPS is the mean of their t ratios, truncated at Pesaran's bounds. A small
    p-value says that some entities are stationary, net of that factor.

    Parameters
    ----------
    data, value, entity, time
        As in `cd_test`.
    lags : int
        The lags of the variable's change in each regression.
    trend : {"c", "ct", "n"}
        A constant, a constant and a trend, or neither.
    reps : int
        The p-value comes from so many panels with a unit root, which are made by giving each
        period's changes one random sign. They keep the drift that the entities share.
    seed : int
    """
    lags = options.integer("lags", lags)
    trend = options.choice("trend", trend, _TRENDS)
    reps = options.integer("reps", reps, 1)
    seed = options.integer("seed", seed)
    names = _formula.capture_environment(1)
    read = read_variable(value, data, entity=entity, time=time, eval_env=names)
    require_spacing(read, "cips_test")
    terms = list(_TRENDS).index(trend)
    panel = Panel(read.values, read.weights, read.positions, terms)
    regressions = variable_tests.CADF(panel, lags)
    tested = ~np.isnan(regressions.ratios(panel.values[0]))
    if tested.sum() < 2:
        needed = 3 * lags + terms + 5
        raise IdentificationError(
            f"With lags={lags} and trend={trend!r}, cips_test needs entities with "
            f"{needed} consecutive periods in which {value!r} varies, and differs "
            "from the others'. Fewer than two have them. Use fewer lags."
        )
    notes = [*read.notes, *on_dropped_rows(read)]
    if not tested.all():
        text = (
            f"{value!r} has too few consecutive periods, or too little variation, in "
            f"{listing(read.entities[~tested])}, left out of the test."
        )
        notes.append(warn("too_few_observations", text))
    cips = regressions.cips(panel.values[0])
    null = _cips_under_unit_root(regressions, reps, seed)
    return PanelTest(
        title="Pesaran's CIPS Test",
        null="a unit root in every entity",
        statistic=cips,
        pvalue=float(1 + np.sum(null <= cips)) / (1 + reps),
        facts=(
            *_size(value, read, int(tested.sum())),
            ("Lags", str(lags)),
            ("Terms", _TRENDS[trend]),
            ("5% critical value", f"{np.quantile(null, 0.05):.2f}"),
        ),
        notes=tuple(notes),
    )
