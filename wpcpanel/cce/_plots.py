"""The entities' slopes, in order, beside the panel's estimate."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._report.plots import canvas
from wpcpanel._report.plots.canvas import text


def ranked_slopes(
    slopes: pd.DataFrame, margins: pd.DataFrame, overall: pd.DataFrame, label: str, ax: Any
) -> Any:
    """A panel for each column of `slopes`. `overall` has its estimate, lower and upper."""
    n, count = slopes.shape
    named = n <= canvas.MOST_LABELS
    axes, drawn_on = canvas.panels(ax, count, (4.2, max(3.6, 1 + 0.13 * n * named)))
    for panel, name in zip(axes, slopes, strict=True):
        order = np.argsort(slopes[name].to_numpy(), kind="stable")
        own = slopes[name].iloc[order]
        margin = margins[name].iloc[order]
        ranks = np.arange(1, n + 1)
        panel.hlines(ranks, own - margin, own + margin, color="0.75", linewidth=0.8)
        (points,) = panel.plot(own, ranks, "o", color="C0", markersize=3 if named else 1)
        panel.axvline(0, color=canvas.GREY, linewidth=0.8, linestyle=":")
        line = panel.axvline(overall["estimate"][name], color="C3")
        panel.axvspan(overall["lower"][name], overall["upper"][name], color="C3", alpha=0.15, lw=0)
        # One entity's wide interval shouldn't set the scale for all.
        ends = np.array([*own, overall["lower"][name], overall["upper"][name]])
        room = 1.5 * margin.median() + 0.05 * np.ptp(ends)
        panel.set(xlim=(ends.min() - room, ends.max() + room), ylim=(0, n + 1))
        panel.set_xlabel(text(f"Slope of {name}"))
        panel.set_ylabel(text(slopes.index.name or "Entity") if named else "Entities, by rank")
        if named:
            panel.set_yticks(ranks, [text(entity) for entity in own.index], fontsize="x-small")
        if panel is axes[0]:
            canvas.legend(panel, [points, line], ["each entity", label])
    return drawn_on
