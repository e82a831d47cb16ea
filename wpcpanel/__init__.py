"""Panel regressions with interactive fixed effects, and large factor models."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from wpcpanel._errors import (
    ConvergenceWarning,
    DataWarning,
    IdentificationError,
    InferenceWarning,
    PanelDataError,
    WPCWarning,
)
from wpcpanel._store import _restore as _restore

__version__ = "0.4.0"

__all__ = [
    "AndersonRubin",
    "AverageEffect",
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "Diagnostics",
    "FactorModel",
    "FactorModelResults",
    "FactorSelection",
    "GroupedEffects",
    "HeldOutTest",
    "IdentificationError",
    "InferenceWarning",
    "Interval",
    "JTest",
    "LongRun",
    "PanelATT",
    "PanelATTResults",
    "PanelCCE",
    "PanelCCEResults",
    "PanelDataError",
    "PanelIFE",
    "PanelIFEResults",
    "PanelTest",
    "PlaceboTest",
    "PretrendTest",
    "Response",
    "Sensitivity",
    "Summary",
    "ThresholdedCovariance",
    "WPCWarning",
    "WeakFactorIntervals",
    "cd_test",
    "cips_test",
    "compare",
    "datasets",
    "event_bins",
    "replication",
    "simulation",
    "threshold_covariance",
]

# Names load on first use, so that a worker that only runs the kernels never imports pandas.
_HOMES = {
    "AndersonRubin": "_instruments.anderson_rubin",
    "AverageEffect": "_results.event_study",
    "Comparison": "_results.comparison.compare",
    "Diagnostics": "panel.diagnostics.results",
    "FactorModel": "factor._model",
    "FactorModelResults": "factor._results",
    "FactorSelection": "_wpc.factor_selection",
    "GroupedEffects": "treatment._grouped_effects",
    "HeldOutTest": "treatment._held_out",
    "Interval": "factor._results",
    "JTest": "_instruments.results",
    "LongRun": "_results.long_run",
    "PanelATT": "treatment._model",
    "PanelATTResults": "treatment._results",
    "PanelCCE": "cce._model",
    "PanelCCEResults": "cce._results",
    "PanelIFE": "panel._model",
    "PanelIFEResults": "panel._results",
    "PanelTest": "_results.panel_test",
    "PlaceboTest": "panel._placebo",
    "PretrendTest": "_results.event_study",
    "Response": "_results.response",
    "Sensitivity": "panel._sensitivity",
    "Summary": "_report.summary",
    "ThresholdedCovariance": "factor._covariance",
    "WeakFactorIntervals": "_weak_factors.results",
    "cd_test": "cce._variable",
    "cips_test": "cce._variable",
    "compare": "_results.comparison.compare",
    "event_bins": "_data",
    "threshold_covariance": "factor._covariance",
}

if TYPE_CHECKING:
    from wpcpanel import datasets, replication, simulation
    from wpcpanel._data import event_bins
    from wpcpanel._instruments.anderson_rubin import AndersonRubin
    from wpcpanel._instruments.results import JTest
    from wpcpanel._report.summary import Summary
    from wpcpanel._results.comparison.compare import Comparison, compare
    from wpcpanel._results.event_study import AverageEffect, PretrendTest
    from wpcpanel._results.long_run import LongRun
    from wpcpanel._results.panel_test import PanelTest
    from wpcpanel._results.response import Response
    from wpcpanel._weak_factors.results import WeakFactorIntervals
    from wpcpanel._wpc.factor_selection import FactorSelection
    from wpcpanel.cce._model import PanelCCE
    from wpcpanel.cce._results import PanelCCEResults
    from wpcpanel.cce._variable import cd_test, cips_test
    from wpcpanel.factor._covariance import ThresholdedCovariance, threshold_covariance
    from wpcpanel.factor._model import FactorModel
    from wpcpanel.factor._results import FactorModelResults, Interval
    from wpcpanel.panel._model import PanelIFE
    from wpcpanel.panel._placebo import PlaceboTest
    from wpcpanel.panel._results import PanelIFEResults
    from wpcpanel.panel._sensitivity import Sensitivity
    from wpcpanel.panel.diagnostics.results import Diagnostics
    from wpcpanel.treatment._grouped_effects import GroupedEffects
    from wpcpanel.treatment._held_out import HeldOutTest
    from wpcpanel.treatment._model import PanelATT
    from wpcpanel.treatment._results import PanelATTResults
else:

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            return getattr(_import_module(f"wpcpanel.{_HOMES[name]}"), name)
        if name in __all__:
            return _import_module(f"wpcpanel.{name}")
        raise AttributeError(f"module 'wpcpanel' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
