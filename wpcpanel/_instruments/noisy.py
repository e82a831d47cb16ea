"""The estimators of a formula with ``noisy(x)``, whose instrument is made from x's neighbours."""

# mypy: disable-error-code="override"
from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._data import PanelData
from wpcpanel._errors import Note, listing
from wpcpanel._inference.estimate import Refit
from wpcpanel._instruments import on_instruments
from wpcpanel._instruments.kernels.faults import InstrumentFault
from wpcpanel._instruments.kernels.instrument_tests import FirstStage, is_strong
from wpcpanel._instruments.kernels.neighbours import Centres, net_of_time_effects, own_instruments
from wpcpanel._instruments.kernels.noisy_problem import NoisyProblem
from wpcpanel._instruments.kernels.problem import reduced_form
from wpcpanel._instruments.recipes import Instrumented
from wpcpanel._results.fitted import Fitted
from wpcpanel._solvers.faults import Fault
from wpcpanel._solvers.problem import Problem, set_up
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._solvers.weights import Weight
from wpcpanel._wpc.kernels.methods import PC
from wpcpanel._wpc.kernels.recipe import WPCEstimate
from wpcpanel._wpc.kernels.serial import SerialWPC
from wpcpanel._wpc.kernels.step import least_squares
from wpcpanel._wpc.kernels.wpc import WPC

_REMEDY = (
    "For the slopes that the data allow, call the model's anderson_rubin() in place of its fit(), "
    "with the same arguments. Or take noisy() out, and report the slope as one that noise may "
    "have shrunk."
)


def _unidentified(fit: WPCEstimate, finding: str) -> on_instruments.NoRoot:
    error = on_instruments.NoRoot(
        f"The slope that is free of noise isn't identified: {finding}. A regressor that doesn't "
        f"persist can't be told from noise. {_REMEDY}"
    )
    error.miss = fit
    return error


@dataclass(frozen=True)
class Noisy(Instrumented):
    """Where a recipe departs from one whose instruments are given."""

    @property
    def label(self) -> str:
        """The method's."""
        return f"{self.method.label}, free of noise"

    @staticmethod
    def set_up(panel: Panel, weight: Weight, coarse: bool = False) -> Problem:
        """Two-stage least squares, with instruments that follow the filter and the factors."""
        if not panel.n_instruments:
            return set_up(panel, weight, coarse)
        return NoisyProblem(panel, weight)

    def reduced_fit(self, fit: WPCEstimate, params: Array) -> WPCEstimate | None:
        """The filter, the weight and c come from y - xβ₀ alone, since z depends on them."""
        panel = fit.panel
        assert panel.instruments is not None
        without_z = reduced_form(replace(panel, instruments=panel.instruments[:0]), params)
        null = Refit(fit.refit(search=True).recipe)(without_z)
        if null is None:
            return None
        c = Centres(panel, null.weight.over_time)(null.final.parts.factors)
        z = own_instruments(net_of_time_effects(panel.instruments, panel), panel, c)
        on_V = reduced_form(replace(panel, instruments=z), params)
        start = replace(null.final.solution, params=np.append(null.params, np.zeros(len(z))))
        options = replace(null.recipe.solver, n_starts=1)
        step = least_squares(set_up(on_V, null.weight), fit.r, options, [start])
        # Under PC's name the covariance takes the weight as known, as it is under the hypothesis.
        return replace(null, recipe=replace(null.recipe, method=PC()), panel=on_V, final=step)

    def notes(self, fit: WPCEstimate) -> Iterable[Note]:
        """Of the equation's roots."""
        if "no root" in fit.statuses:
            raise _unidentified(fit, f"with r = {fit.r} its equation has no root")
        return super().notes(fit)

    @staticmethod
    def explain(data: PanelData, panel: Panel, fault: Fault) -> str:
        """All the instruments' faults have one cause."""
        if not isinstance(fault, InstrumentFault):
            return ""
        return (
            f"The slope of {listing(data.endogenous)} can't be freed of noise: once the effects "
            "and the factors are removed, its neighbouring periods say nothing of their own about "
            "it. That takes a regressor that persists, and three periods in a row. Take noisy() "
            "out, or use fewer factors."
        )


@dataclass(frozen=True)
class NoisyWPC(Noisy, WPC):
    """Bai and Liao's weight, with a noisy regressor."""


@dataclass(frozen=True)
class NoisySerialWPC(Noisy, SerialWPC):
    """The weight over time too."""


def check_identified(fitted: Fitted, stage: FirstStage) -> None:
    """Refuse a noisy regressor whose neighbours are weak instruments."""
    weak = ~is_strong(stage)
    if weak.any():
        names = listing(np.array(fitted.data.endogenous)[weak])
        F = np.min(stage.conditional_F[weak])
        finding = f"the neighbouring periods say too little about {names} (first-stage F = {F:.1f})"
        raise _unidentified(fitted.estimate, finding)
