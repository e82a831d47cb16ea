"""What a fit says of itself, once: for its summary's header, a comparison and maketables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from wpcpanel._report.summary import Fact

# The lines that a comparison shows, in its order. Any other line with a cell goes between the two.
_FIRST = (
    "Response to",
    "Rise",
    "Dep. Variable",
    "Sum of its lags",
    "Method",
    "Factors (r)",
    "Averages",
    "Effects",
    "Entity trends",
    "Covariates",
    "Weights",
    "AR coefficients",
    "Bias correction",
    "Missing Penalty",
    "Threshold (C)",
)
_LAST = (
    "Covariance Type",
    "No. Observations",
    "Entities (N)",
    "Treated entities",
    "Periods (T)",
    "R-squared",
)
# A header has statsmodels' names, and a comparison those of a paper's table.
_ROW_NAMES = {
    "Dep. Variable": "Dep. variable",
    "Missing Penalty": "Missing penalty",
    "Covariance Type": "Covariance",
    "No. Observations": "Observations",
}


class Line(NamedTuple):
    """One fact. The header shows `text` unless it is blank; a comparison prefers `cell`."""

    name: str
    text: str
    cell: str | None = None


def shown(lines: Iterable[Line]) -> list[Fact]:
    """One column of a header."""
    return [(line.name, line.text) for line in lines if line.text]


@dataclass(frozen=True)
class Facts:
    """All that describes a fit.

    Attributes
    ----------
    left, right
        The header's two columns.
    fixed_effects
        The variables that have fixed effects, as pyfixest names them: state, region^year.
    traits
        What, besides the weight, moves a ratio of variances.
    """

    left: Sequence[Line] = ()
    right: Sequence[Line] = ()
    fixed_effects: Sequence[str] = ()
    traits: Mapping[str, object] = field(default_factory=dict)

    def rows(self) -> dict[str, str]:
        """The rows under the fit's column in a comparison."""
        lines = {line.name: line for line in (*self.left, *self.right)}
        others = [name for name in lines if name not in (*_FIRST, *_LAST)]
        between = [name for name in others if lines[name].cell is not None]
        rows = {}
        for name in (*_FIRST, *between, *_LAST):
            if name in lines:
                line = lines[name]
                rows[_ROW_NAMES.get(name, name)] = line.text if line.cell is None else line.cell
        return rows
