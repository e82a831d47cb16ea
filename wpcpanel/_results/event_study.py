"""What an event study reports besides its coefficients: their average, and a test of the leads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.event_terms import EventTerm
from wpcpanel._errors import IdentificationError, Note, gravest_first, listing
from wpcpanel._report.summary import Summary
from wpcpanel._report.table import Table, fixed
from wpcpanel._results.chosen_event import chosen_event_term
from wpcpanel._results.coefficients import CoefficientResults, DerivedResults
from wpcpanel._results.facts import Facts
from wpcpanel._results.hypotheses import Coefficients
from wpcpanel._solvers.records import Array, Panel


class _Contrasts(DerivedResults):
    """Combinations Rβ of a fit's coefficients, with its degrees of freedom and its warnings."""

    def __init__(self, fit: Any, rows: Mapping[str, Array], key: str) -> None:
        own = fit._coefficients
        matrix, _ = own.constraint(np.array(list(rows.values())))
        self._fit = fit
        self._names = tuple(rows)
        self._matrix = matrix
        self._key = key

    @cached_property
    def _coefficients(self) -> Coefficients:
        own = self._fit._coefficients
        return own.derived(self._names, self._matrix @ own.params, self._matrix)

    def _facts(self, labels: Mapping[str, str]) -> Facts:
        return self._fit._facts(labels)

    def _notes(self, diagnostics: bool) -> list[Note]:
        return gravest_first([Note("key", self._key), *self._fit.notes])


class AverageEffect(_Contrasts):
    """The result of `PanelIFEResults.average_effect`. It prints as a table.

    ``params``, ``bse``, ``pvalues`` and ``conf_int()`` have one row, "Average effect".

    Attributes
    ----------
    estimate, std_err, pvalue : float
        The average, its standard error, and the two-sided p-value of an average of zero.
    weights : Series
        Each bin's share in it.
    """

    def __init__(self, fit: CoefficientResults, row: Array, weights: pd.Series, key: str) -> None:
        super().__init__(fit, {"Average effect": row}, key)
        self.weights = weights
        self.estimate = float(self.params.iloc[0])
        self.std_err = float(self.bse.iloc[0])
        self.pvalue = float(self.pvalues.iloc[0])

    def _report(self, table: Table) -> Summary:
        title = f"Average Effect on {self._coefficients.outcome}"
        return Summary(title, [table], self._notes(False))


class PretrendTest(_Contrasts):
    """The result of `PanelIFEResults.pretrend_test`. It prints as a table.

    ``params``, ``bse``, ``pvalues`` and ``conf_int()`` have a row for each lead.

    Attributes
    ----------
    statistic, pvalue : float
        Of the hypothesis that every lead is zero: F if the fit uses Student's t, and else χ².
    df : int
        The number of restrictions.
    """

    # Files from before Hotelling's law lack the first, and may hold a warning in the second.
    _df_denom: int | None = None
    _warned: Sequence[Note] = ()

    def __init__(self, fit: CoefficientResults, rows: Mapping[str, Array], key: str) -> None:
        super().__init__(fit, rows, key)
        try:
            test = self.wald_test(np.eye(len(rows)))
        except IdentificationError as error:
            raise IdentificationError(
                f"{error} Each lead is one: give event_bins a smaller leads=."
            ) from None
        self.statistic = float(test.statistic)
        self.pvalue = float(test.pvalue)
        self.df = len(rows)
        self._df_denom = test.df_denom

    def _report(self, table: Table) -> Summary:
        df_denom = self._df_denom or self.df_inference
        name = f"F({self.df}, {df_denom})" if self.use_t else f"chi2({self.df})"
        row = ["All leads are zero", *map(fixed(3), (self.statistic, self.pvalue))]
        tables = [Table(["", name, "p-value"], [row]), table]
        return Summary("Pre-trend Test", tables, [*self._notes(False), *self._warned])


def _dummy(own: Coefficients, event: EventTerm, level: str | None) -> Array:
    """The row that picks a level's coefficient from β; zero for the baseline."""
    return np.array([name == event.term.columns.get(level or "") for name in own.names], float)


def _estimated(own: Coefficients, event: EventTerm, level: str | None) -> bool:
    return level == event.term.baseline or bool(_dummy(own, event, level).any())


def _effects(own: Coefficients, event: EventTerm, levels: list[str]) -> dict[str, Array]:
    """For each level, the row that gives its effect: its coefficient less that of `against`."""
    lost = [k for k in (*levels, event.against) if not _estimated(own, event, k)]
    if lost:
        raise IdentificationError(
            f"{listing(lost)} of {event.term.name!r} was dropped from the fit, so the effects "
            "aren't all identified. Use wider bins, or a smaller last= in event_bins."
        )
    return {k: _dummy(own, event, k) - _dummy(own, event, event.against) for k in levels}


def _sizes(own: Coefficients, event: EventTerm, panel: Panel) -> pd.Series:
    """The observation weights, summed over each level's cells."""
    weights = np.ones(panel.shape) if panel.cell_weights is None else panel.cell_weights
    totals = np.tensordot(panel.values[1:], weights, 2)
    sizes = {level: _dummy(own, event, level) @ totals for level in event.term.levels}
    if event.term.baseline is not None:
        sizes[event.term.baseline] = weights.sum() - sum(sizes.values())
    return pd.Series(sizes, name="weights")


def average_effect(fit: CoefficientResults, panel: Panel, term: str | None) -> AverageEffect:
    """The mean of the effects after the event, each by its cells' weight."""
    own = fit._coefficients
    event = chosen_event_term(own, term)
    if not event.after:
        raise ValueError(f"{event.term.name!r} has no bin after the event in these data.")
    effects = _effects(own, event, event.after)
    sizes = _sizes(own, event, panel)
    shares = (sizes[event.after] / sizes[event.after].sum()).rename_axis(event.term.name)
    uneven = np.ptp(panel.weighted(np.ones(panel.shape))[panel.observed]) > 0
    key = (
        f"The average effect is the mean over the bins {event.after[0]} to {event.after[-1]} "
        f"of {event.term.name}, against {event.describe(event.against)}. Each counts by "
        f"its {'observation weights' if uneven else 'number of cells'}."
    )
    return AverageEffect(fit, shares.to_numpy() @ list(effects.values()), shares, key)


def pretrend_test(fit: CoefficientResults, term: str | None) -> PretrendTest:
    """The joint test of the leads."""
    own = fit._coefficients
    event = chosen_event_term(own, term)
    leads = [k for k in event.leads if k != event.against and _estimated(own, event, k)]
    rows = _effects(own, event, leads)
    if event.against != event.untreated and event.untreated and event.reference is not None:
        # Under another baseline, the reference period is a lead like the others.
        rows[str(event.reference)] = _effects(own, event, [event.untreated])[event.untreated]
    if not rows:
        raise ValueError(
            f"{event.term.name!r} has no leads to test. Give the periods before the event "
            "bins of their own, as in event_bins(time, event_time, leads=4, reference=-1)."
        )
    key = (
        f"The leads of {event.term.name}, against {event.describe(event.against)}. A gap "
        "there means anticipation, or that the treated were already diverging. No gap doesn't "
        "prove that they weren't."
    )
    return PretrendTest(fit, rows, key)
