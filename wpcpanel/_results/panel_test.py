"""What a test on a panel returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from wpcpanel._errors import Note
from wpcpanel._report.summary import Displayed, Fact, Summary
from wpcpanel._report.table import fixed


@dataclass(frozen=True, repr=False)
class PanelTest(Displayed):
    """The result of `cd_test`, `cips_test` or a test of `PanelCCEResults`. It prints as a table.

    Attributes
    ----------
    title, null : str
        The test's name, and its null hypothesis.
    statistic, pvalue : float
    facts : tuple
        What it was computed on, as (label, text) pairs.
    notes : sequence of str
    """

    title: str
    null: str
    statistic: float
    pvalue: float
    facts: tuple[Fact, ...] = ()
    notes: Sequence[Note] = ()

    def summary(self) -> Summary:
        """The test as a report."""
        left = [
            ("Null", self.null),
            ("Statistic", fixed(3)(self.statistic)),
            ("p-value", fixed(3)(self.pvalue)),
        ]
        return Summary(self.title, [], self.notes, left, self.facts)
