"""Panel regressions with interactive fixed effects."""

from wpcpanel._results.comparison import Comparison, compare
from wpcpanel.panel._diagnostics import Diagnostics
from wpcpanel.panel._model import PanelIFE
from wpcpanel.panel._placebo import PlaceboTest
from wpcpanel.panel._results import PanelIFEResults
from wpcpanel.panel._sensitivity import Sensitivity

__all__ = [
    "Comparison",
    "Diagnostics",
    "PanelIFE",
    "PanelIFEResults",
    "PlaceboTest",
    "Sensitivity",
    "compare",
]
