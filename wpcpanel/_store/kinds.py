"""The names that classes are stored under. A kind never changes; its class may move freely."""

from __future__ import annotations

from importlib import import_module
from typing import Any

# The private classes that a public object holds. A public class's kind is its public name.
KINDS = {
    "note": "_errors.Note",
    "panel data": "_data.data.PanelData",
    "categorical regressor": "_data.data.Categorical",
    "source": "_data.data.Source",
    "coding": "_formula.record.Coding",
    "table": "_report.table.Table",
    "simple table": "_report.simple.EscapedTable",
    "report": "replication._result.Report",
    "outcome": "simulation._monte_carlo._Outcome",
    "comparison style": "_results.comparison.comparison_table.Style",
    "coefficients": "_results.hypotheses.Coefficients",
    "foreign fit": "_results.comparison.foreign.ForeignFit",
    "covariance": "_results.fitted.Covariance",
    "thresholded": "_wpc.thresholded.Thresholded",
    "fitted": "_results.fitted.Fitted",
    "analytic correction": "_dynamics.kernels.bias.AnalyticCorrection",
    "dynamic correction": "_dynamics.kernels.dynamic.DynamicCorrection",
    "debiased": "_weak_factors.kernels.weak.Debiased",
    "stepwise criterion": "_dynamics.kernels.stepwise.Stepwise",
    "criterion": "_wpc.kernels.selection.Criterion",
    "path": "_wpc.kernels.selection.Path",
    "errors": "_wpc.kernels.residuals.Errors",
    "estimate": "_wpc.kernels.recipe.WPCEstimate",
    "method pc": "_wpc.kernels.methods.Method",
    "method hwpc": "_wpc.kernels.methods.HWPC",
    "method ewpc": "_wpc.kernels.methods.EWPC",
    "method user": "_wpc.kernels.methods.GivenWeight",
    "step": "_wpc.kernels.step.Step",
    "wpc": "_wpc.kernels.wpc.WPC",
    "serial wpc": "_wpc.kernels.serial.SerialWPC",
    "instrumented wpc": "_instruments.recipes.InstrumentedWPC",
    "instrumented serial wpc": "_instruments.recipes.InstrumentedSerialWPC",
    "noisy wpc": "_instruments.noisy.NoisyWPC",
    "noisy serial wpc": "_instruments.noisy.NoisySerialWPC",
    "time weight": "_solvers.over_time.TimeWeight",
    "residuals": "_thresholding.pairs.Residuals",
    "sparse covariance": "_thresholding.threshold.SparseCovariance",
    "thresholding": "_thresholding.threshold.Thresholding",
    "assignment": "treatment._assignment.Assignment",
    "imputation settings": "treatment.kernels.imputers.Settings",
    "imputation analysis": "treatment._analysis.Analysis",
    "study": "treatment.kernels.study.PolicyStudy",
    "imputation": "treatment.kernels.study.Imputation",
    "imputation factors": "treatment.kernels.least_squares.Common",
    "imputation shifts": "treatment.kernels.shifts.TimeShifts",
    "imputation refits": "treatment.kernels.refits.Refits",
    "jackknife of 0.2.0": "_store.format2.EarlyJackknife",
    "count refits": "treatment.kernels.counts.CountRefits",
    "own line": "treatment.kernels.own_line.OwnLine",
    "shared shocks": "treatment.kernels.shared_shocks.SharedShocks",
    "path covariance": "treatment.kernels.path_covariance.PathCovariance",
    "choice of factors": "treatment.kernels.study.Choice",
    "synthetic controls": "treatment.kernels.synthetic.Synthetic",
    "synthetic cohort": "treatment.kernels.synthetic.Cohort",
    "grouping of effects": "treatment._groupings.Grouping",
    "mean gaps": "treatment.kernels.means.Means",
    "cce": "cce.kernels.cce.CCE",
    "cce estimate": "cce.kernels.cce.CCEEstimate",
    "entity fits": "cce.kernels.by_entity.EntityFits",
    "panel": "_solvers.records.Panel",
    "parts": "_solvers.records.Parts",
    "solution": "_solvers.records.Solution",
    "solver options": "_solvers.records.SolverOptions",
    "weight": "_solvers.weights.Weight",
    "dense weight": "_solvers.weights.DenseWeight",
    "sparse weight": "_solvers.weights.SparseWeight",
    "diagonal weight": "_solvers.weights.DiagonalWeight",
}
_BY_PATH = {f"wpcpanel.{path}": kind for kind, path in KINDS.items()}


def public(module: str, name: str) -> str | None:
    """The public name, such as "wpcpanel.simulation.design1", of a name from a private module."""
    home = ".".join(module.split(".")[:2])
    if home not in ("wpcpanel.datasets", "wpcpanel.replication", "wpcpanel.simulation"):
        home = "wpcpanel"
    return f"{home}.{name}" if name in import_module(home).__all__ else None


def locate(kind: str) -> Any:
    """The class or the function of this kind."""
    module, _, name = (f"wpcpanel.{KINDS[kind]}" if kind in KINDS else kind).rpartition(".")
    return getattr(import_module(module), name)


def kind_of(defined: Any) -> str | None:
    """The kind of one of the package's classes or functions, if it has one."""
    module = defined.__module__
    name = defined.__qualname__
    kind = _BY_PATH.get(f"{module}.{name}") or public(module, name)
    return kind if kind and locate(kind) is defined else None
