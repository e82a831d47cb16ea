"""What the results of every fit to a grid offer: its size, and whether it converged."""

from __future__ import annotations

from typing import Any

from wpcpanel._report.table import percent
from wpcpanel._results.facts import Line
from wpcpanel._results.fitted import Fitted
from wpcpanel._store import Stored


class FitResults(Stored):
    """The base of the results with factors, and of those with coefficients."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._cache: dict[str, Any] = {}

    @property
    def _fit(self) -> Any:
        return self._fitted.estimate

    @property
    def nobs(self) -> int:
        """The number of observations used."""
        return self._fit.panel.nobs

    @property
    def n_entities(self) -> int:
        """The number of entities or series used, N."""
        return len(self._fitted.entities)

    @property
    def n_periods(self) -> int:
        """The number of periods used, T."""
        return len(self._fitted.periods)

    @property
    def converged(self) -> bool:
        """Whether the fit, and any fit behind its weight, reached a finite minimum."""
        return self._fit.converged

    def _size_lines(self, entities: str) -> list[Line]:
        cells = self.n_entities * self.n_periods
        gaps = "balanced" if cells == self.nobs else f"{percent(1 - self.nobs / cells)} missing"
        return [
            Line("No. Observations", f"{self.nobs:,}"),
            Line(f"{entities} (N)", f"{self.n_entities:,}"),
            Line("Periods (T)", f"{self.n_periods:,}"),
            Line("Panel", gaps),
        ]
