"""The estimators of a panel with instruments: WPC's recipes, whose steps find a root.

The step is in `kernels.problem`. The rounds of `ar_order` and the weights stay the same.
"""

# mypy: disable-error-code="override"
from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._data import PanelData
from wpcpanel._errors import Note
from wpcpanel._inference.estimate import Refit
from wpcpanel._inference.pasts import past
from wpcpanel._instruments import messages, on_instruments
from wpcpanel._instruments.kernels.faults import InstrumentFault
from wpcpanel._instruments.kernels.instrument_tests import first_stage, is_strong
from wpcpanel._instruments.kernels.problem import InstrumentedProblem, reduced_form
from wpcpanel._instruments.kernels.selection import held_path
from wpcpanel._solvers.faults import Fault
from wpcpanel._solvers.problem import Problem, Problems
from wpcpanel._solvers.records import Array, Panel, SolverOptions
from wpcpanel._solvers.weights import Weight
from wpcpanel._wpc.kernels.recipe import Recipe, WPCEstimate
from wpcpanel._wpc.kernels.selection import Path
from wpcpanel._wpc.kernels.serial import SerialWPC
from wpcpanel._wpc.kernels.wpc import WPC


@dataclass(frozen=True)
class Instrumented(Recipe):
    """Where a recipe departs from least squares. It also fits reduced forms, which don't."""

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

    @staticmethod
    def set_up(panel: Panel, weight: Weight, coarse: bool = False) -> Problem:
        """Two-stage least squares."""
        if not panel.n_instruments:
            return Recipe.set_up(panel, weight, coarse)
        return InstrumentedProblem(panel, weight)

    @staticmethod
    def path(
        problems: Problems, max_factors: int, options: SolverOptions, earlier: Path | None = None
    ) -> Path:
        """The fits with β held."""
        fits = held_path if problems.panel.n_instruments else Recipe.path
        return fits(problems, max_factors, options, earlier)

    def with_pasts(self, panel: Panel, columns: Array) -> Panel:
        """An endogenous regressor's past is endogenous too, and the instruments' pasts serve it."""
        larger = super().with_pasts(panel, columns)
        added = np.flatnonzero(np.isin(columns, panel.endogenous))
        if not len(added):
            return larger
        V = reduced_form(panel)
        own = np.arange(V.n_regressors)[-panel.n_instruments :]
        instruments = np.concatenate([V.values[1 + own], past(V, own)])
        endogenous = (*panel.endogenous, *(panel.n_regressors + added).tolist())
        return replace(larger, instruments=instruments, endogenous=endogenous)

    def reduced_fit(self, fit: WPCEstimate, params: Array) -> WPCEstimate | None:
        """The regression of y - Xβ on V, for Anderson and Rubin's test; None if it fails."""
        return Refit(fit.refit(search=True).recipe)(reduced_form(fit.panel, params))

    def along_regressors(self, fit: WPCEstimate) -> WPCEstimate:
        """An entity's sum of squares moves along X, and not along the instruments' fit of X."""
        if not fit.panel.n_instruments:
            return fit
        return replace(fit, panel=fit.panel.for_least_squares())

    def is_well_identified(self, fit: WPCEstimate, clusters: Array | None) -> bool:
        """Whether the instruments are strong."""
        return bool(is_strong(first_stage(fit, clusters)).all())

    def check_bootstrap(self, by_entity: bool) -> None:
        """New errors would lose their tie to the regressors."""
        if not by_entity or self.method.dense:
            raise ValueError(
                "With instruments the bootstrap must draw whole entities, whose regressors keep "
                "their tie to the errors, and that isn't valid under EWPC or any dense weight. Use "
                "cov_type='jackknife', or scheme='entity' with method='pc' or 'hwpc'."
            )

    def notes(self, fit: WPCEstimate) -> Iterable[Note]:
        """Of the equation's roots."""
        return on_instruments.on_roots(fit)

    @staticmethod
    def explain(data: PanelData, panel: Panel, fault: Fault) -> str:
        """The instruments' faults."""
        if isinstance(fault, InstrumentFault):
            return messages.in_words(fault, panel, data.instrument_names)
        return ""


@dataclass(frozen=True)
class InstrumentedWPC(Instrumented, WPC):
    """Bai and Liao's weight, with instruments."""


@dataclass(frozen=True)
class InstrumentedSerialWPC(Instrumented, SerialWPC):
    """The weight over time too."""

    # A factor that the criteria miss biases these estimates as soon as an instrument holds it.
    spare_factors = 3
