"""Coefficients with their intervals.

The frames have the columns ``estimate``, ``lower`` and ``upper``.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._report.plots import canvas
from wpcpanel._report.plots.canvas import GREY, text

_MARKERS = "osD^vP"


@dataclass(frozen=True)
class Estimates:
    """One fit's part of a plot.

    In an event study, `term` names the bins, which index `frame`, and the baseline has no bounds.
    """

    label: str
    frame: pd.DataFrame
    outcome: str
    alpha: float
    converged: bool
    term: str | None = None


def merged(orders: Iterable[Sequence[str]]) -> list[str]:
    """All the labels. One that is new goes just before the next known one in its own list."""
    result: list[str] = []
    for order in orders:
        place = len(result)
        for label in reversed(order):
            if label in result:
                place = result.index(label)
            else:
                result.insert(place, label)
    return result


def _bars(ax: Any, places: Any, frame: pd.DataFrame, upright: bool, **style: Any) -> Any:
    centre = frame["estimate"].to_numpy()
    reach = np.array([centre - frame["lower"], frame["upper"] - centre])
    style |= {"markersize": 4.5, "capsize": 2, "elinewidth": 1.2}
    if upright:
        return ax.errorbar(places, centre, yerr=reach, **style)
    return ax.errorbar(centre, places, xerr=reach, **style)


def _take_back(ax: Any, event: bool) -> list[Estimates]:
    """Remove the fits that earlier calls drew, so that all can be laid out on common labels."""
    drawn = [bars for bars in ax.containers if hasattr(bars, "wpcpanel_fit")]
    if any((bars.wpcpanel_fit.term is not None) != event for bars in drawn):
        raise ValueError("An event study and a plot of other coefficients can't share one ax.")
    for bars in drawn:
        bars.remove()
        if bars in ax.containers:  # older matplotlib keeps it listed
            ax.containers.remove(bars)
    return [bars.wpcpanel_fit for bars in drawn]


def coefficients(fits: Sequence[Estimates], ax: Any) -> Any:
    """An event study if the fits have a `term`, and otherwise a row for each coefficient."""
    event, rows = fits[0].term is not None, len(merged(list(fit.frame.index) for fit in fits))
    height = 4.0 if event else min(1.2 + rows * (0.2 + 0.12 * len(fits)), 40)
    ax = canvas.single(ax, (6.4, height))
    earlier = _take_back(ax, event)
    fits = [*earlier, *fits]
    labels = pd.Index(merged(list(fit.frame.index) for fit in fits))
    if not earlier:
        (ax.axhline if event else ax.axvline)(0, color=GREY, linewidth=0.8, zorder=1)
    shifts = (np.arange(len(fits)) - (len(fits) - 1) / 2) * min(0.16, 0.6 / len(fits))
    handles = []
    for k, (fit, shift) in enumerate(zip(fits, shifts, strict=True)):
        style = {"color": f"C{k}", "marker": _MARKERS[k % len(_MARKERS)], "linestyle": "none"}
        bars = _bars(ax, labels.get_indexer(fit.frame.index) + shift, fit.frame, event, **style)
        bars.wpcpanel_fit = fit
        handles.append(bars)

    levels = " and ".join(dict.fromkeys(canvas.level(fit.alpha) for fit in fits))
    outcomes = ", ".join(dict.fromkeys(fit.outcome for fit in fits))
    names, scale = [text(label) for label in labels], text(f"{outcomes}, with {levels} intervals")
    if event:
        crowded = len(labels) * max(map(len, labels)) > 72
        ax.set_xticks(range(len(labels)), names, rotation=90 if crowded else 0)
        ax.set_xlabel(text(", ".join(dict.fromkeys(str(fit.term) for fit in fits))))
        ax.set(xlim=(-0.5, len(labels) - 0.5), ylabel=scale)
    else:
        ax.set_yticks(range(len(labels)), names)
        ax.set(ylim=(len(labels) - 0.5, -0.5), xlabel=scale)
    if len(fits) > 1 or not fits[0].converged:
        canvas.legend(ax, handles, [canvas.flagged(fit.label, fit.converged) for fit in fits])
    return ax


def across_factors(frames: Mapping[str, pd.DataFrame], alpha: float, ax: Any) -> Any:
    """A panel for each coefficient. Its frame is indexed by r, and has a column ``converged``."""
    axes, drawn_on = canvas.panels(ax, len(frames), (3.4, 2.8))
    for panel, (name, frame) in zip(axes, frames.items(), strict=True):
        good = frame[frame["converged"]]
        _bars(panel, good.index.to_numpy(), good, True, color="C0", marker="o", linestyle="none")
        # A runaway estimate would flatten the others, so only its place is marked.
        if marks := canvas.shade_failed(panel, frame.index[~frame["converged"]]):
            canvas.legend(panel, marks, ["not converged"])
        if good["lower"].min() < 0 < good["upper"].max():
            panel.axhline(0, color=GREY, linewidth=0.8, zorder=1)
        canvas.whole_ticks(panel.xaxis)
        panel.set_title(text(name), fontsize="medium")
        panel.set(xlabel="Number of factors", ylabel=text(f"{canvas.level(alpha)} interval"))
    return drawn_on
