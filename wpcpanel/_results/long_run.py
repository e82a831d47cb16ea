"""Long-run effects, by the delta method.

θ = Σ_l b_l / (1 - Σ_ℓ ρ_ℓ)
∂θ/∂β = (∂Σ_l b_l/∂β, and θ for each lag of the outcome) / (1 - Σ_ℓ ρ_ℓ)

b_l is what multiplies x at lag l, be it written as a lag, a lead or a change.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import IdentificationError, Note, gravest_first, listing, warn
from wpcpanel._report.summary import Summary
from wpcpanel._report.table import Table, number
from wpcpanel._results.coefficients import DerivedResults
from wpcpanel._results.facts import Facts, Line
from wpcpanel._results.hypotheses import Coefficients
from wpcpanel._results.lags import Shift, dropped_shifts, families, outcome_lags, settles
from wpcpanel._results.on_lags import legend, on_unit_root
from wpcpanel._solvers.records import Array

# Within so many standard errors of a unit root, 1 / (1 - Σρ) is too far from linear.
_NEAR_UNIT_ROOT = 2


class LongRun(DerivedResults):
    """The result of `PanelIFEResults.long_run`: where the outcome settles, per unit of a regressor.

    It has the coefficients' attributes and tests, such as `params`, `bse` and `conf_int`.

    Attributes
    ----------
    persistence, persistence_se : float
        The sum of the coefficients of the outcome's lags, and its standard error.
    notes : list of str
    """

    def __init__(
        self, effects: Coefficients, persistence: float, persistence_se: float, notes: list[Note]
    ) -> None:
        self._effects = effects
        self.notes = notes
        self.persistence = persistence
        self.persistence_se = persistence_se

    def _facts(self, labels: Mapping[str, str]) -> Facts:
        outcome = self._effects.outcome
        lines = [
            Line("Dep. Variable", labels.get(outcome, outcome)),
            Line("Sum of its lags", number(self.persistence)),
        ]
        return Facts(lines)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each regressor: estimate, std_error, the 95% lower and upper, and converged."""
        return self._estimates(0.05)

    def _report(self, table: Table) -> Summary:
        left = [("Dep. Variable", self._effects.outcome)]
        right = [("Sum of its lags", f"{number(self.persistence)} ({number(self.persistence_se)})")]
        return Summary("Long-Run Effects", [table], self.notes, left, right)


def _totals(shifts: Mapping[str, Shift], names: Sequence[str]) -> Array:
    """∂Σ_l b_l/∂β."""
    return np.array([sum(shifts.get(name, {}).values()) for name in names], float)


def long_run(fit: Any, inherited: Sequence[Note]) -> LongRun:
    """The long-run effects in a regression's results, whose doubts are `inherited`."""
    data = fit._data
    short = fit._coefficients
    slopes = fit._fitted.slopes
    found = {x: shifts for x, shifts in families(data).items() if {*shifts} <= {*slopes}}
    shifted = any(shift != {0: 1} for shifts in found.values() for shift in shifts.values())
    static = shifted and not data.lagged_outcome
    lags = np.array([0] * len(short.names) if static else outcome_lags(data, "long_run()"))
    if not found:
        raise IdentificationError("long_run() needs a regressor besides the outcome's own lags.")
    rows = {}
    notes = []
    assumed = []
    for x, shifts in found.items():
        rows[x] = _totals(shifts, short.names)
        gone = dropped_shifts(data, fit._given_names, x, shifts)
        if gone:
            rows[x] = rows[x] * np.nan
            text = f"{x} has no long-run effect here, because {listing(gone)} was dropped."
            notes.append(warn("lag_dropped", text))
        elif not rows[x].any():
            changes = {d: s for d, s in families(data, False).items() if {*s} <= {*shifts}}
            rows |= {d: _totals(s, short.names) for d, s in changes.items()}
            assumed.append(f"{x} enters only through its changes, so its own effect is zero.")
    notes += legend(data, found, assumed)

    own = (lags > 0) * 1.0
    persistence = float(own @ short.params)
    error = float(np.sqrt(short.cov_of(own[None])[0, 0]))
    stable = settles(lags, short.params)
    gap = 1 - persistence if stable else np.nan
    if not stable or gap < _NEAR_UNIT_ROOT * error:
        notes.append(on_unit_root(data.endog_name, persistence, stable))

    sums = np.array(list(rows.values()))
    effects = sums @ short.params / gap
    gradient = (sums + np.outer(effects, own)) / gap
    long = short.derived(rows, effects, gradient)
    return LongRun(long, persistence, error, gravest_first([*notes, *inherited]))
