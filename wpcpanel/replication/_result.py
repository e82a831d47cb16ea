"""A computed table beside the published one."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._report.summary import Displayed, Summary
from wpcpanel.simulation import MonteCarloResults


def beside(
    cells: Sequence[Mapping[str, Any]], keys: list[str], paper: pd.DataFrame
) -> pd.DataFrame:
    """Index the computed cells by `keys`, and give each the published value that it answers to."""
    printed = paper.reset_index().melt(
        paper.index.names, var_name="statistic", value_name="published"
    )
    frame = pd.DataFrame(cells).merge(
        printed, how="left", on=[*paper.index.names, "statistic"], validate="many_to_one"
    )
    # Only the sizes are sorted: as text, "11-12" would come before "3-4".
    coded = (pd.factorize(frame.pop(key), sort=key in ("T", "N")) for key in keys)
    codes, levels = zip(*coded, strict=True)
    frame.index = pd.MultiIndex(levels, codes, names=keys)
    frame.insert(0, "published", frame.pop("published"))
    return frame.iloc[np.lexsort(codes[::-1])]


class Report(Summary):
    """A summary whose LaTeX is set tightly enough for the article class's own margins."""

    def as_latex(self) -> str:
        """The report as LaTeX that needs no package."""
        tight = r"\begingroup\let\small\footnotesize\setlength{\tabcolsep}{4pt}"
        # The bounds of an interval share a cell, and need true minus signs too.
        text = re.sub(r"(?<=[ }])-(?=\d\.\d)", "$-$", super().as_latex())
        return f"{tight}\n{text}\\endgroup\n"


class ReplicatedTable(Displayed):
    """One of the paper's tables, computed again. It prints as text and shows in a notebook.

    Attributes
    ----------
    name : str
        "table2" to "table5".
    frame : DataFrame
        A row for each cell, with its ``published`` value (NaN where the paper has none) and the
        ``computed`` one. Simulated cells also have their Monte Carlo standard error ``mc_se``, the
        number of ``draws`` behind them, and those left out: ``not_converged`` and ``failed``.
    runs : dict
        Each experiment's `~wpcpanel.simulation.MonteCarloResults`, with every draw and its log.
    """

    _brief: Report | None = None

    def __init__(
        self,
        name: str,
        frame: pd.DataFrame,
        report: Report,
        runs: Mapping[tuple[Any, ...], MonteCarloResults] | None = None,
        brief: Report | None = None,
    ) -> None:
        self.name = name
        self.frame = frame
        self.runs = {} if runs is None else dict(runs)
        self._report = report
        self._brief = brief

    def summary(self, *, full: bool = True) -> Summary:
        """The table laid out for reading, with its notes.

        Parameters
        ----------
        full : bool
            If false, Table 4 takes one screen: the published numbers beside the package's.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html()``, ``as_latex()`` and ``as_csv()``.
        """
        if full or self._brief is None:
            return self._report
        return self._brief

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the summary as text and as LaTeX, and `frame` as CSV.

        Parameters
        ----------
        folder : str or path
            It is made if need be. Files such as ``table2.txt``, ``table2.tex`` and ``table2.csv``
            in it are replaced.

        Returns
        -------
        list of Path
            The files written.
        """
        contents = {
            "txt": self._report.as_text() + "\n",
            "csv": self.frame.to_csv(float_format="%.6g", lineterminator="\n"),
            "tex": self._report.as_latex(),
        }
        target = Path(folder).expanduser()
        target.mkdir(parents=True, exist_ok=True)
        paths = [target / f"{self.name}.{suffix}" for suffix in contents]
        for path, text in zip(paths, contents.values(), strict=True):
            path.write_text(text, encoding="utf-8")
        return paths
