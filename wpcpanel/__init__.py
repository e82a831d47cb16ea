"""Panel regressions with interactive fixed effects, and large factor models."""

from wpcpanel import datasets
from wpcpanel._errors import (
    ConvergenceWarning,
    DataWarning,
    IdentificationError,
    InferenceWarning,
    PanelDataError,
    WPCWarning,
)
from wpcpanel._frames import event_bins
from wpcpanel._model.selection import FactorSelection
from wpcpanel._report.summary import Summary
from wpcpanel.factor import (
    FactorModel,
    FactorModelResults,
    Interval,
    ThresholdedCovariance,
    threshold_covariance,
)
from wpcpanel.panel import Comparison, Diagnostics, PanelIFE, PanelIFEResults, Sensitivity, compare

__version__ = "0.1.0"

__all__ = [
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "Diagnostics",
    "FactorModel",
    "FactorModelResults",
    "FactorSelection",
    "IdentificationError",
    "InferenceWarning",
    "Interval",
    "PanelDataError",
    "PanelIFE",
    "PanelIFEResults",
    "Sensitivity",
    "Summary",
    "ThresholdedCovariance",
    "WPCWarning",
    "compare",
    "datasets",
    "event_bins",
    "threshold_covariance",
]
