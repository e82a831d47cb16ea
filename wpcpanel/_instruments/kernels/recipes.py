"""The estimators of a panel with instruments: WPC's recipes, whose steps find a root.

The step is in `_solvers.instrumented`. The rounds of `ar_order` and the weights stay the same.
"""

# mypy: disable-error-code="override"
from __future__ import annotations

from dataclasses import dataclass

from wpcpanel._wpc.kernels.recipe import Recipe
from wpcpanel._wpc.kernels.serial import SerialWPC
from wpcpanel._wpc.kernels.wpc import WPC


@dataclass(frozen=True)
class Instrumented(Recipe):
    """What a recipe says of itself under instruments."""

    instrumented = True

    @property
    def label(self) -> str:
        """The method's, with IV before it."""
        return f"IV-{self.method.label}"

    @property
    def bootstrap(self) -> str:
        """Whole entities, whose regressors keep their tie to the errors."""
        return "entity"

    @property
    def cov_type(self) -> str:
        """The one that the first stage and Anderson and Rubin's test use too."""
        return "panel-robust"


@dataclass(frozen=True)
class InstrumentedWPC(Instrumented, WPC):
    """Bai and Liao's weight, with instruments."""


@dataclass(frozen=True)
class InstrumentedSerialWPC(Instrumented, SerialWPC):
    """The weight over time too."""

    # A factor that the criteria miss biases these estimates as soon as an instrument holds it.
    spare_factors = 3
