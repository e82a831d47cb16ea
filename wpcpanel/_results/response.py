"""The effect of a regressor by horizon ("Effects that take time" in the manual).

    ψ_h = b_h + Σ_j a_j ψ_{h-j},      from the earliest lead on

b_l is what multiplies x at lag l, and a_j the coefficient of the outcome's lag j. ψ is the response
to a rise for one period, and its running sum that to a lasting rise.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data import PanelData
from wpcpanel._errors import IdentificationError, Note, gravest_first, listing
from wpcpanel._report.plots import canvas, estimates
from wpcpanel._report.summary import Summary
from wpcpanel._report.table import Table
from wpcpanel._results import options
from wpcpanel._results.coefficients import DerivedResults
from wpcpanel._results.facts import Facts, Line
from wpcpanel._results.hypotheses import Coefficients
from wpcpanel._results.lags import Shift, dropped_shifts, families, outcome_lags
from wpcpanel._results.on_lags import legend
from wpcpanel._results.spelling import resolve
from wpcpanel._solvers.records import Array

# The default horizon beside a lagged outcome, whose effect has no last period.
_HORIZON = 10


class Response(DerivedResults):
    """The result of `PanelIFEResults.response`: the outcome's change at each horizon.

    It has the coefficients' attributes and tests. ``params``, ``bse`` and ``conf_int()`` are
    indexed by the horizon, which is 0 in the period of the rise and negative before it. A
    hypothesis is spelled as in ``t_test("horizon 3 = horizon 0")``.

    Attributes
    ----------
    term : str
        The variable that rises by one.
    cumulative : bool
        Whether the rise lasts, or ends after one period.
    notes : list of str
    """

    def __init__(
        self,
        fit: Any,
        effects: Coefficients,
        first: int,
        term: str,
        cumulative: bool,
        notes: list[Note],
    ) -> None:
        self._fit = fit
        self._effects = effects
        self._first = first
        self.term = term
        self.cumulative = cumulative
        self.notes = notes

    def _index(self) -> pd.Index:
        return pd.Index(self._first + np.arange(len(self._effects.names)), name="horizon")

    @property
    def _rise(self) -> str:
        return "lasting" if self.cumulative else "one-period"

    def _facts(self, labels: Mapping[str, str]) -> Facts:
        fit = self._fit._facts(labels)
        rise = [Line("Response to", labels.get(self.term, self.term)), Line("Rise", self._rise)]
        traits = {"responses": (self.term, self.cumulative), **fit.traits}
        return Facts([*rise, *fit.left], fit.right, fit.fixed_effects, traits)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each horizon: estimate, std_error, the 95% lower and upper, and converged."""
        return self._estimates(0.05)

    def simultaneous_conf_int(self, alpha: float = 0.05, *, seed: int = 0) -> pd.DataFrame:
        """Intervals that hold for all the horizons at once: the sup-t band.

        Parameters
        ----------
        alpha, seed
            As in `PanelIFEResults.simultaneous_conf_int`.

        Returns
        -------
        DataFrame
            The lower bounds in column 0, and the upper bounds in column 1.
        """
        own = self._effects
        band = own.band(own.names, options.level(alpha), options.integer("seed", seed))
        return band.set_axis(self._index())

    def plot(
        self,
        *,
        alpha: float = 0.05,
        simultaneous: bool = False,
        seed: int = 0,
        label: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the response against the horizon. To overlay several, pass each the same `ax`.

        Parameters
        ----------
        alpha, simultaneous, seed, label, ax
            As in `PanelIFEResults.plot_coefficients`.

        Returns
        -------
        Axes
        """
        canvas.require()
        own = self._effects
        frame = self._estimates(alpha).assign(name=own.names, start=self._index())
        if options.flag("simultaneous", simultaneous):
            frame[["band_lower", "band_upper"]] = self.simultaneous_conf_int(alpha, seed=seed)
        drawn = estimates.Estimates(
            label=self._fit._label if label is None else str(label),
            frame=frame.rename(index=str),
            outcome=own.outcome,
            alpha=alpha,
            converged=own.converged,
            term=f"Periods since a {self._rise} rise in {self.term}",
        )
        return estimates.coefficients([drawn], ax)

    def _report(self, table: Table) -> Summary:
        title = f"Response of {self._effects.outcome} to a {self._rise} rise in {self.term}"
        return Summary(title, [table], self.notes)


def _family(data: PanelData, term: Any, slopes: Sequence[str]) -> tuple[str, dict[str, Shift]]:
    """The variable that `term` means, and its regressors."""
    levels = {x: shifts for x, shifts in families(data).items() if {*shifts} <= {*slopes}}
    known = families(data, changes=False) | levels
    term = resolve(term, [*known, *data.terms, *data.exog_names])
    # A variable of two levels, such as a treatment typed yes or no, has one dummy.
    dummies = [x for x in levels if x.startswith(f"{term}[")]
    if len(dummies) == 1:
        term = dummies[0]
    if isinstance(term, str) and term in known and {*known[term]} <= {*slopes}:
        return term, known[term]
    for shifts in levels.values():
        if term in list(shifts) and "(" not in term:  # the present, beside a hand-made lead
            now = min(shifts[term])
            return term, {name: {k - now: w for k, w in s.items()} for name, s in shifts.items()}
    raise ValueError(
        f"response() takes a variable whose effect is traced, and {term!r} isn't one. Choose from "
        f"{listing(levels, 20) or 'none: the model has only lags of the outcome'}."
    )


def _psi(
    shifts: Mapping[str, Shift], own: Coefficients, lags: Array, horizons: range
) -> tuple[Array, Array]:
    """ψ_h, and its gradient in β. `lags` holds each regressor's lag of the outcome, or zero."""
    psi = np.zeros(len(horizons))
    gradient = np.zeros((len(horizons), len(own.names)))
    for row, h in enumerate(horizons):
        gradient[row] = [shifts.get(name, {}).get(h, 0) for name in own.names]
        psi[row] = gradient[row] @ own.params
        for j in np.flatnonzero((lags > 0) & (lags <= row)):
            earlier = row - lags[j]
            psi[row] += own.params[j] * psi[earlier]
            gradient[row] += own.params[j] * gradient[earlier]
            gradient[row, j] += psi[earlier]
    return psi, gradient


def response(
    fit: Any, term: Any, horizon: Any, cumulative: Any, inherited: Sequence[Note]
) -> Response:
    """The response to `term` in a regression's results, whose doubts are `inherited`."""
    data = fit._data
    own = fit._coefficients
    cumulative = options.flag("cumulative", cumulative)
    term, shifts = _family(data, term, fit._fitted.slopes)
    gone = dropped_shifts(data, fit._given_names, term, shifts)
    if gone:
        raise IdentificationError(
            f"The response to {term!r} isn't identified, because {listing(gone)} was dropped. Use "
            "fewer lags, which keeps more of the early periods."
        )
    dynamic = bool(data.lagged_outcome)
    lags = np.array(outcome_lags(data, "response()") if dynamic else [0] * len(own.names))
    used = {0, *(k for shift in shifts.values() for k in shift)}
    last = max(used)
    horizon = (
        max(last, _HORIZON * dynamic) if horizon is None else options.integer("horizon", horizon)
    )
    horizons = range(min(used), horizon + 1)
    psi, gradient = _psi(shifts, own, lags, horizons)
    if cumulative:
        psi = psi.cumsum()
        gradient = gradient.cumsum(axis=0)

    assumed = []
    if horizon > last and not dynamic:
        assumed.append(f"The formula has no later lag, so nothing changes after horizon {last}.")
    notes = legend(data, {term: shifts}, assumed)
    effects = own.derived([f"horizon {h}" for h in horizons], psi, gradient)
    return Response(
        fit, effects, horizons[0], term, cumulative, gravest_first([*notes, *inherited])
    )
