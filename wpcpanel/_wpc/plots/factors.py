"""Factors over time, and loadings over entities."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wpcpanel._report.plots import canvas
from wpcpanel._report.plots.canvas import GREY, MOST_LABELS, text, time_axis


def _name(axes: list[Any], handles: list[Any], names: pd.Index, converged: bool) -> None:
    """Title the panels, or give a legend to the one Axes that they share."""
    if len(axes) > 1 and axes[0] is axes[1]:
        canvas.legend(axes[0], handles, [canvas.flagged(name, converged) for name in names])
        return
    for ax, name in zip(axes, names, strict=True):
        ax.set_title(text(canvas.flagged(name, converged)), fontsize="medium")


def factors(
    values: pd.DataFrame,
    margins: pd.DataFrame | None,
    positions: NDArray[Any],
    converged: bool,
    ax: Any,
) -> Any:
    """A panel for each column of `values`, with a band of plus and minus `margins`."""
    count = values.shape[1]
    size = (6.4, 2.4) if count < 3 else (3.4, 2.2)
    axes, drawn_on = canvas.panels(ax, count, size, 1 if count < 3 else 3, overlay=True)
    handles = []
    for panel, (name, column) in zip(axes, values.items(), strict=True):
        places = time_axis(panel, values.index, positions)
        path = column.to_numpy()
        handles += panel.plot(places, path, linewidth=1.4)
        if margins is not None:
            margin = margins[name].to_numpy()
            colour = handles[-1].get_color()
            panel.fill_between(places, path - margin, path + margin, color=colour, alpha=0.25, lw=0)
        panel.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    _name(axes, handles, values.columns, converged)
    return drawn_on


def loadings(values: pd.DataFrame, label: str, converged: bool, ax: Any) -> Any:
    """A panel for each column of `values`, and a row for each entity, in the order given."""
    n, count = values.shape
    named = len(values) <= MOST_LABELS
    size = (2.2 if count > 1 else 4.0, max(2.5, 0.9 + 0.14 * n) if named else 4.5)
    axes, drawn_on = canvas.panels(ax, count, size, 5, overlay=True, margin=1.0)
    handles = []
    rows = np.arange(n)
    for panel, (_, column) in zip(axes, values.items(), strict=True):
        dots = {"markersize": 3.5 if named else 1.5, "rasterized": n > 5000}
        handles += panel.plot(column.to_numpy(), rows, "o", **dots)
        panel.axvline(0, color=GREY, linewidth=0.8, zorder=1)
        panel.set(ylim=(n - 0.5 + n / 100, -0.5 - n / 100), xlabel=label, yticks=[])
        cell = panel.get_subplotspec()
        first = panel is axes[0] or (cell is not None and cell.is_first_col())
        if named:
            panel.set_yticks(rows, map(text, values.index), fontsize="x-small")
            panel.tick_params(axis="y", length=0, labelleft=first)
            panel.grid(axis="y", color="0.92")
        if first:
            name = values.index.name or "Entity"
            panel.set_ylabel(text(name if named else f"{name} (N = {n:,})"))
    _name(axes, handles, values.columns, converged)
    return drawn_on
