"""A fit of `PanelATT`, as its summary and its grouped effects need it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._errors import Note
from wpcpanel.treatment._analysis import Analysis
from wpcpanel.treatment._assignment import Assignment
from wpcpanel.treatment.kernels.means import Means


@dataclass(frozen=True)
class Record:
    """The fit, its ATT at the 95% level, and what the user called and chose.

    `chosen` says that r wasn't given. `covariate_names` has any that the fit left out too.
    """

    given: Assignment
    analysis: Analysis
    overall: Means
    chosen: bool
    outcome: str
    covariate_names: list[str]
    weights_name: str | None
    carryover: int
    notes: list[Note]

    @property
    def cov_type(self) -> str:
        """Where the ATT's interval comes from."""
        return "jackknife" if np.isnan(self.overall.donors[0]) else "placebo"

    @property
    def scale_name(self) -> str:
        """What the effects are on."""
        return f"log of {self.outcome}" if self.given.counts else self.outcome

    @property
    def nobs(self) -> int:
        """The cells that were used, untreated and treated."""
        return int(self.analysis.study.untreated.sum() + self.overall.cells[0])
