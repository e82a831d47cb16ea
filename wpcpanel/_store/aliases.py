"""The names that the pickles of release 0.1.0 look up, whatever has become of their modules."""

from __future__ import annotations

import sys
from functools import partial
from importlib.machinery import ModuleSpec
from typing import Any

from wpcpanel._store.kinds import locate, public

# Frozen. A formula or a Monte Carlo experiment may have put a public function in a pickle.
NAMES = {
    "_core.pairs": "Sample",
    "_core.records": "Design Panel Parts Solution SolverOptions no_tick",
    "_core.selection": "Path",
    "_core.threshold": "SparseCovariance Thresholding",
    "_core.weights": "DenseWeight DiagonalWeight Weight",
    "_errors": "ConvergenceWarning DataWarning IdentificationError InferenceWarning "
    "PanelDataError WPCWarning",
    "_frames.data": "Categorical PanelData",
    "_frames.events": "event_bins",
    "_frames.source": "Design Source",
    "_inference.bias": "BiasLags",
    "_inference.errors": "Errors",
    "_inference.estimator": "Estimate Recipe Step",
    "_inference.residual_tests": "CrossDependence SerialCorrelation",
    "_model.fitting": "Fitted",
    "_model.selection": "FactorSelection",
    "_model.thresholded": "Thresholded",
    "_report.simple": "EscapedTable",
    "_report.summary": "Summary",
    "_report.table": "Table",
    "datasets._divorce": "load_divorce",
    "datasets._reform": "simulate_reform_panel",
    "datasets._shipped": "load_cigar load_empl_uk",
    "factor._covariance": "ThresholdedCovariance threshold_covariance",
    "factor._model": "FactorModel",
    "factor._results": "FactorModelResults Interval",
    "panel._comparison": "Comparison compare",
    "panel._comparison_table": "Layout",
    "panel._cov_types": "Covariance Request",
    "panel._diagnostics": "Diagnostics",
    "panel._model": "PanelIFE",
    "panel._results": "PanelIFEResults",
    "panel._sensitivity": "Sensitivity",
    "replication._published": "published",
    "replication._result": "ReplicatedTable Report",
    **{f"replication._table{k}": f"table{k}" for k in (2, 3, 4, 5)},
    "simulation._designs": "SimulatedPanel design1 design2 strong_design",
    "simulation._monte_carlo": "MonteCarloResults _Outcome monte_carlo",
}
_MODULES = {f"wpcpanel.{module.partition('.')[0]}": "" for module in NAMES}
_MODULES |= {f"wpcpanel.{module}": names for module, names in NAMES.items()}
# The private classes that a user is handed, and so may have pickled on their own.
_HANDED_OUT = {"EscapedTable": "simple table", "Report": "report"}


class Stub:
    """Holds the attributes of a private object of 0.1.0, until `format1.upgrade` reads them."""


def _old_name(module: str, name: str) -> Any:
    if name not in _MODULES[module].split():
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    kind = _HANDED_OUT.get(name) or public(module, name)
    return locate(kind) if kind else Stub


class Aliases:
    """Imports each module of 0.1.0: today's if there is one, with the names that it has lost."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Today's module of this name, or else an empty package, for this class to load."""
        if name not in _MODULES:
            return None
        others = (f for f in sys.meta_path if type(f).__module__ != __name__)
        specs = (f.find_spec(name, path) for f in others if hasattr(f, "find_spec"))
        spec: Any = next(filter(None, specs), None) or ModuleSpec(name, None, is_package=True)
        spec.loader, spec.loader_state = self, spec.loader
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        """Ask for an ordinary module."""

    def exec_module(self, module: Any) -> None:
        """Let the old names be found, and hand over to today's loader."""
        module.__getattr__ = partial(_old_name, module.__name__)
        loader = module.__spec__.loader_state
        if loader is not None:
            module.__loader__ = module.__spec__.loader = loader
            loader.exec_module(module)
