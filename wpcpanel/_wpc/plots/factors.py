"""Factors over time, and loadings over entities."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wpcpanel._report.plots import canvas
from wpcpanel._report.plots.canvas import GREY, MOST_LABELS, text


def time_axis(ax: Any, periods: pd.Index, positions: NDArray[Any]) -> NDArray[Any]:
    """Set the axis up, and return each period's place: its own number or date where possible."""
    from matplotlib import dates

    ax.set_xlabel(text(periods.name or "Period"))
    if isinstance(periods, pd.PeriodIndex) and 1678 < periods[0].year <= periods[-1].year < 2262:
        periods = periods.to_timestamp()
    if isinstance(periods, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return periods.tz_localize(None).to_numpy()
    if periods.dtype.kind in "iuf":
        values = periods.to_numpy(dtype=float)
        steps = np.diff(values) / np.diff(positions)
        # Numbers that spell dates, such as 200112 and 200201, aren't distances.
        if np.allclose(steps, steps[:1], rtol=0.2, atol=0):
            if (values == values.round()).all():
                canvas.whole_ticks(ax.xaxis)
            ax.ticklabel_format(axis="x", useOffset=False, style="plain")
            return values
    shown = slice(None, None, -(-len(periods) // 6))
    ax.set_xticks(positions[shown], map(text, periods[shown]), rotation=30, ha="right")
    return positions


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
        places, path = time_axis(panel, values.index, positions), column.to_numpy()
        handles += panel.plot(places, path, linewidth=1.4)
        if margins is not None:
            margin, colour = margins[name].to_numpy(), handles[-1].get_color()
            panel.fill_between(places, path - margin, path + margin, color=colour, alpha=0.25, lw=0)
        panel.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    _name(axes, handles, values.columns, converged)
    return drawn_on


def loadings(values: pd.DataFrame, label: str, converged: bool, ax: Any) -> Any:
    """A panel for each column of `values`, and a row for each entity, in the order given."""
    (n, count), named = values.shape, len(values) <= MOST_LABELS
    size = (2.2 if count > 1 else 4.0, max(2.5, 0.9 + 0.14 * n) if named else 4.5)
    axes, drawn_on = canvas.panels(ax, count, size, 5, overlay=True, margin=1.0)
    handles, rows = [], np.arange(n)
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
