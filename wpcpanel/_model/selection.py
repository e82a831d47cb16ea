"""The choice of the number of factors, as the user sees it."""

from __future__ import annotations

import pandas as pd

from wpcpanel._core.selection import Path
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._report.table import Table, number

LABELS = {
    "ic": "IC",
    "cp": "CP",
    "icp1": "ICp1",
    "icp2": "ICp2",
    "icp3": "ICp3",
    "er": "ER",
    "gr": "GR",
}


class FactorSelection(Displayed):
    """The criteria for the number of factors, from a PC fit at each k.

    ``ic`` and ``cp`` (Bai and Liao) and ``icp1`` to ``icp3`` (Bai and Ng 2002) are minimised. The
    eigenvalue ratio ``er`` and the growth ratio ``gr`` (Ahn and Horenstein 2013) are maximised.
    """

    def __init__(self, path: Path, notes: list[str]) -> None:
        self._path, self._notes = path, notes

    @property
    def table(self) -> pd.DataFrame:
        """A row for each k: the PC ``objective``, each criterion, and ``converged``."""
        solutions = self._path.solutions
        columns = {
            "objective": [solution.objective for solution in solutions],
            **self._path.criteria,
            "converged": [solution.status == "converged" for solution in solutions],
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(len(solutions), name="k"), copy=True)

    @property
    def selected(self) -> dict[str, int]:
        """The k that each criterion chooses."""
        return dict(self._path.chosen)

    @property
    def max_factors(self) -> int:
        """The largest k that was tried."""
        return len(self._path.solutions) - 1

    @property
    def eigenvalues(self) -> pd.Series:
        """The scree: eigenvalues of E'E/NT, with E the outcome net of Xβ and of the effects."""
        values = self._path.eigenvalues
        index = pd.RangeIndex(1, len(values) + 1, name="component")
        return pd.Series(values, index, name="eigenvalue", copy=True)

    def summary(self) -> Summary:
        """The criteria, with each one's choice starred.

        Returns
        -------
        Summary
        """
        table = self.table
        shown = pd.DataFrame({"objective": table["objective"]})
        for name, best in self.selected.items():
            shown[name] = [number(v, 3) + " *"[k == best] for k, v in enumerate(table[name])]
        chosen = ", ".join(f"{name} {k}" for name, k in self.selected.items())
        notes = [f"* marks each criterion's choice: {chosen}. fit() uses icp2 by default."]
        return Summary("Number of Factors", [Table.from_frame(shown)], notes + self._notes)
