"""Table 4: the effects of divorce-law reforms, by the paper's formulas and by the package."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import collect_warnings, warn
from wpcpanel._inference import tails
from wpcpanel._report.table import Table
from wpcpanel._results import options
from wpcpanel._solvers.records import Array
from wpcpanel._solvers.threads import one_thread
from wpcpanel.datasets import load_divorce
from wpcpanel.panel._model import PanelIFE
from wpcpanel.panel._results import PanelIFEResults
from wpcpanel.replication import _literal
from wpcpanel.replication._published import published, years
from wpcpanel.replication._result import ReplicatedTable, Report, beside
from wpcpanel.replication._typesetting import pick, plain, tabulate

_TITLE = "Table 4: Effects of Divorce-Law Reforms"
_FORMULA = "divorce ~ C(reform_bin)"
_TRENDS = {"none": "No trends", "linear": "Linear trends"}
_Versions = dict[str, pd.DataFrame]


def _statistics(fit: PanelIFEResults, errors: Array | None = None) -> pd.DataFrame:
    """A fit's estimates and its 95% intervals, or else normal ones from these standard `errors`."""
    table = fit._estimates(0.05).drop(columns="converged").set_axis(years())
    if errors is not None:
        margin = tails.critical_value(0.05) * errors
        table["std_error"] = errors
        table["lower"] = table["estimate"] - margin
        table["upper"] = table["estimate"] + margin
    table["significant"] = (table["lower"] > 0) | (table["upper"] < 0)
    return table.astype(float)


def _versions(fit: PanelIFEResults, values: Array, method: str, threshold: float) -> _Versions:
    """The paper's fit to the transformed `values`, and the package's `fit`."""
    endog = values[0]
    exog = values[1:]
    literal = _literal.fit(endog, exog, method, threshold)
    misprinted = _literal.misprinted_covariance(literal, exog)
    return {
        "literal": _statistics(literal, np.sqrt(np.diag(misprinted))),
        "projection": _statistics(literal),
        "package": _statistics(fit),
        "cluster": _statistics(fit.get_robustcov_results("cluster")),
    }


def _fit_all(
    data: pd.DataFrame, trend: str, threshold: float
) -> tuple[dict[str, _Versions], PanelIFEResults]:
    """Each method's versions under this trend, and the package's PC fit, which the notes quote."""
    term = None if trend == "none" else trend
    values = _literal.transformed(data, trend=term is not None)
    model = PanelIFE.from_formula(_FORMULA, data, entity="state", time="year", trend=term)
    fits = {
        method: model.fit(_literal.N_FACTORS, method=name, cov_type="sparse", progress=False)
        for method, name in _literal.METHODS.items()
    }
    found = {method: _versions(fit, values, method, threshold) for method, fit in fits.items()}
    return found, fits["PC"]


def _cells(trend: str, found: dict[str, _Versions]) -> Iterator[dict[str, Any]]:
    for method, versions in found.items():
        for version, table in versions.items():
            if method == "WPC":
                ratio = table["std_error"] / found["PC"][version]["std_error"]
                table = table.assign(efficiency=ratio**2)
            place = {"version": version, "trend": trend, "method": method}
            for (statistic, row), value in table.unstack().items():
                yield {**place, "statistic": statistic, "years": row, "computed": value}


def _stars(cells: pd.DataFrame, source: str) -> list[str]:
    return ["*" if significant else " " for significant in cells.loc["significant", source]]


def _width(cells: pd.DataFrame, source: str) -> pd.Series:
    return cells.loc["upper", source] - cells.loc["lower", source]


def _intervals(cells: pd.DataFrame, source: str) -> list[str]:
    numbers = [plain(cells.loc[name, source]) for name in ("estimate", "lower", "upper")]
    rows = zip(*numbers, _stars(cells, source), strict=True)
    return [f"{estimate} [{lower}, {upper}]{star}" for estimate, lower, upper, star in rows]


def _margins(cells: pd.DataFrame, source: str) -> list[str]:
    estimates = plain(cells.loc["estimate", source])
    margins = plain(_width(cells, source) / 2)
    rows = zip(estimates, margins, _stars(cells, source), strict=True)
    return [f"{estimate} ±{margin}{star}" for estimate, margin, star in rows]


def _widths(cells: pd.DataFrame, source: str) -> list[str]:
    return plain(_width(cells, source))


def _efficiency(cells: pd.DataFrame, source: str) -> list[str]:
    return plain(cells.loc["efficiency", source], 2)


def _tables(frame: pd.DataFrame, trend: str) -> Iterator[Table]:
    main = ["literal", "package"]
    every = list(frame.index.unique("version"))
    for method, title, show, versions in [
        ("WPC", "WPC and its 95% interval", _intervals, main),
        ("PC", "PC and its 95% interval", _intervals, main),
        ("WPC", "width of WPC's interval", _widths, every),
        ("PC", "width of PC's interval", _widths, every),
        ("WPC", "relative efficiency, var(WPC) / var(PC)", _efficiency, every),
    ]:
        cells = pick(frame, trend=trend, method=method)
        paper = show(cells.loc["literal"], "published")
        ours = [(version, show(cells.loc[version], "computed")) for version in versions]
        yield tabulate(f"{_TRENDS[trend]}: {title}", years(), [("paper", paper), *ours])


def _why_they_differ(frame: pd.DataFrame) -> str:
    def widths(version: str) -> pd.Series:
        """As multiples of the published ones."""
        upper = pick(frame, version=version, statistic="upper")
        lower = pick(frame, version=version, statistic="lower")
        width = upper - lower
        return width["computed"] / width["published"]

    ours = widths("package")
    within = np.ceil(100 * (widths("literal") - 1).abs().max())
    estimates = pick(frame, version="literal", statistic="estimate")
    unexplained = (estimates["computed"] - estimates["published"]).abs().max()
    return (
        f"Our intervals are {ours.min():.0f} to {ours.max():.0f} times "
        "as wide, mostly because the paper's variance formula has a misprint: with it and the "
        f"paper's transforms, every width is within {within:.0f}% of "
        "the published one. Our estimates differ in part because we remove the effects and the "
        "trends exactly, and cross-validate the threshold. Even the paper's own steps leave gaps "
        f"of up to {unexplained:.3f} in the estimates, which are unexplained."
    )


def _brief(frame: pd.DataFrame) -> Report:
    """The published table beside the package's version, in one screen."""
    sources = {"paper": "published", "ours": "computed"}
    tables = []
    for trend, title in _TRENDS.items():
        cells = {m: pick(frame, version="package", trend=trend, method=m) for m in ("WPC", "PC")}
        columns = [
            (f"{method}, {whose}", _margins(cells[method], source))
            for method in cells
            for whose, source in sources.items()
        ]
        paper = _efficiency(cells["WPC"], "published")
        ours = _efficiency(cells["WPC"], "computed")
        ratios = [", ".join(pair) for pair in zip(paper, ours, strict=True)]
        columns.append(("var. ratio", ratios))
        tables.append(tabulate(title, years(), columns))
    key = (
        "Effects on the log divorce rate by years since the reform, ± half the 95% interval; * "
        "excludes zero. The ratio is var(WPC) / var(PC): the paper's, then ours. All the "
        "intervals take the errors as independent over time."
    )
    return Report(_TITLE, tables, [key, _why_they_differ(frame)])


def _notes(threshold: float, checks: list[str]) -> list[str]:
    """What each version is. `checks` has a sentence for each trend."""
    return [
        "The outcome is the log of the divorce rate, and rows are years since the reform. * marks "
        "an interval that excludes zero.",
        '"literal" follows the paper\'s transforms and its M_F as misprinted, with C = '
        f"{threshold:g}. The paper doesn't report its C; {_literal.THRESHOLD} was inferred from "
        "the published widths. These intervals are too narrow: don't use them for inference. "
        '"projection" is the same fit with M_F put right.',
        '"package" removes the effects and trends exactly, cross-validates C, and corrects for the '
        "degrees of freedom. Its intervals assume errors that are independent over time, and are "
        'too narrow if the test of that gives z above 2.58; "cluster" (by state) allows for '
        f"correlation over time. {' '.join(checks)}",
    ]


def table4(*, threshold: float = _literal.THRESHOLD) -> ReplicatedTable:
    """Table 4: the effects of divorce-law reforms, with and without state trends.

    Every version has ten factors:

    ``literal``
        The paper's transforms and its variance as printed. The intervals are too narrow to use.
    ``projection``
        The same fits, with the misprint in M_F put right.
    ``package``
        `~wpcpanel.PanelIFE` with two-way effects and the paper's standard errors,
        ``cov_type="sparse"``.
    ``cluster``
        The package's fits, with intervals by state, which allow for correlation over time.

    Parameters
    ----------
    threshold : float
        The constant C of the first two versions. The paper doesn't report its C: the default was
        inferred from the widths of its intervals.

    Returns
    -------
    ReplicatedTable
        Its ``frame`` is indexed by version, trend ("none", "linear"), method, statistic
        ("estimate", "std_error", "lower", "upper", "significant", "efficiency") and years.

    Raises
    ------
    FileNotFoundError
        If the divorce panel is absent and can't be downloaded.
    """
    threshold = options.real("threshold", threshold, "a number, 0 or more")
    data = load_divorce()
    cells: list[dict[str, Any]] = []
    checks = []
    with one_thread(strict=True), collect_warnings() as caught:
        for trend, title in _TRENDS.items():
            found, fit = _fit_all(data, trend, threshold)
            cells += _cells(trend, found)
            z = fit.diagnostics().serial_correlation["z"]
            checks.append(f"{title}: C = {fit.threshold:g} and z = {z:.1f}.")
    # The method and the covariance are the paper's, and the table's notes say where they fail.
    others = [one for one in caught if one.code not in ("narrow_intervals", "unsafe_weight")]
    for code, text in dict.fromkeys((warning.code, str(warning)) for warning in others):
        warn(code, text)
    frame = beside(cells, ["version", "trend", "method", "statistic", "years"], published(4))
    left = [("States (N)", str(fit.n_entities)), ("Years (T)", str(fit.n_periods))]
    tables = [table for trend in _TRENDS for table in _tables(frame, trend)]
    right = [("Factors (r)", str(fit.n_factors)), ("Effects", "state and year")]
    report = Report(_TITLE, tables, _notes(threshold, checks), left, right)
    return ReplicatedTable("table4", frame, report, brief=_brief(frame))
