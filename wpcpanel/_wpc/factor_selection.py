"""The choice of the number of factors, as the user sees it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import Note
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._report.table import Table, number
from wpcpanel._wpc.kernels.criteria import CRITERIA, MAXIMISED
from wpcpanel._wpc.kernels.selection import Path
from wpcpanel._wpc.plots import scree


class FactorSelection(Displayed):
    """The criteria for the number of factors, from a PC fit at each k.

    ``ic`` and ``cp`` (Bai and Liao) and ``icp1`` to ``icp3`` (Bai and Ng 2002) are minimised. The
    eigenvalue ratio ``er`` and the growth ratio ``gr`` (Ahn and Horenstein 2013) are maximised.
    """

    def __init__(self, path: Path, notes: Sequence[Note]) -> None:
        self._path = path
        self._notes = list(notes)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each k: the PC ``objective``, each criterion, and ``converged``.

        The values are NaN where the fit has no finite minimum.
        """
        solutions = self._path.solutions
        columns = {
            "objective": [np.nan if s.status == "diverged" else s.objective for s in solutions],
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

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the scree, the criteria and the eigenvalue ratios, with a dot at each choice.

        CP is drawn as its logarithm, which puts it on the scale of the other criteria.

        Parameters
        ----------
        ax : array of three Axes, optional

        Returns
        -------
        array of Axes
        """
        table = self.table
        names = {**CRITERIA, "cp": "log CP"}
        table["cp"] = np.log(table["cp"])
        chosen = {names.get(name, name): k for name, k in self.selected.items()}
        curves = table[list(self.selected)]
        minimised = curves.drop(columns=list(MAXIMISED)).rename(columns=names)
        maximised = curves[list(MAXIMISED)].rename(columns=names)
        values = self.eigenvalues.iloc[: self.max_factors + 5]
        # The effects leave eigenvalues that are zero but for rounding.
        values = values[values >= 1e-12 * values.max()]
        failed = table.index[~table["converged"]]
        return scree.selection(values, minimised, maximised, chosen, failed, ax)

    def summary(self) -> Summary:
        """The criteria, with each one's choice starred."""
        table = self.table
        shown = pd.DataFrame({"objective": table["objective"]})
        for name, best in self.selected.items():
            # CP is in the outcome's squared units, where three decimals may not tell k from k + 1.
            digits = 4 if name == "cp" else 3
            stars = np.where(table.index == best, "*", " ")
            shown[name] = [number(v, digits) + s for v, s in zip(table[name], stars, strict=True)]
        chosen = ", ".join(f"{name} {k}" for name, k in self.selected.items())
        key = Note("key", f"* marks each criterion's choice: {chosen}. fit() uses icp2 by default.")
        return Summary("Number of Factors", [Table.from_frame(shown)], [key, *self._notes])
