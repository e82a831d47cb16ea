"""Panel regressions with interactive fixed effects, and large factor models."""

from wpcpanel._errors import IdentificationError, PanelDataError, WPCWarning

__version__ = "0.1.0"

__all__ = ["IdentificationError", "PanelDataError", "WPCWarning"]
