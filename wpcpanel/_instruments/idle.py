"""The instruments that `drop_absorbed` leaves out."""

from __future__ import annotations

from dataclasses import replace

from wpcpanel._data import PanelData
from wpcpanel._instruments.kernels.problem import reduced_form
from wpcpanel._solvers import pattern
from wpcpanel._solvers.problem import unidentified
from wpcpanel._solvers.records import Panel

CAUSE = "instruments that are absorbed, collinear, or left without a regressor"


def _idle(data: PanelData, panel: Panel) -> list[str]:
    """The instruments that are absorbed or collinear. Without an endogenous regressor, all are."""
    names = data.instrument_names
    if not data.endogenous:
        return list(names)
    endogenous = tuple(map(data.exog_names.index, data.endogenous))
    V = reduced_form(replace(panel, values=data.values, endogenous=endogenous))
    absorbed, collinear = unidentified(pattern.trim(V, 0)[0])
    n_exogenous = V.n_regressors - len(names)
    return [names[k - n_exogenous] for k in sorted(absorbed + collinear)]


def without_idle(data: PanelData, panel: Panel) -> tuple[PanelData, list[str]]:
    """The data less the instruments that add nothing to its regressors, and their names."""
    if data.instruments is None:
        return data, []
    idle = _idle(data, panel)
    if not idle:
        return data, []
    kept = [j for j, name in enumerate(data.instrument_names) if name not in idle]
    instruments = data.instruments[kept] if kept else None
    names = tuple(data.instrument_names[j] for j in kept)
    return replace(data, instruments=instruments, instrument_names=names), idle
