"""Coefficients with their intervals.

The frames have the columns ``estimate``, ``lower`` and ``upper``, and for a simultaneous band
``band_lower`` and ``band_upper``.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._report.plots import canvas
from wpcpanel._report.plots.canvas import GREY, text

EVENT_TIME = "Event time (1 is the first treated period)"
MARKERS = "osD^vP"
# What is drawn besides the estimates, under these names as each artist's gid.
_MARKS = _BAND, _EVENT, _REFERENCE = "simultaneous band", "event", "reference period"
# The characters of tick labels that fit side by side.
_ROOM = 72
_SHORTER = (" or ", "\nor "), (r"(.*)\nor earlier", r"≤\1"), (" to ", "\nto ")


@dataclass(frozen=True)
class Estimates:
    """One fit's part of a plot.

    In an event study, `term` names the bins, which index `frame`, and the baseline has no bounds.
    The column ``start`` has each bin's first period, or NaN if the bins don't count time.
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
    for artist in [a for a in (*ax.lines, *ax.collections) if a.get_gid() in _MARKS]:
        artist.remove()
    return [bars.wpcpanel_fit for bars in drawn]


def _in_order(fits: Sequence[Estimates]) -> pd.Series:
    """The fits' labels, with each one's first period. They are in time's order if all have one."""
    known = {k: start for fit in fits for k, start in fit.frame.get("start", {}).items()}
    starts = pd.Series(known, dtype=float).reindex(merged(list(fit.frame.index) for fit in fits))
    return starts if starts.isna().any() else starts.sort_values(kind="stable")


def _draw(ax: Any, fit: Estimates, places: Any, k: int, count: int) -> Any:
    """The k-th of `count` fits: its points and intervals, any band, and a hollow baseline."""
    frame = fit.frame
    event = fit.term is not None
    style = {"color": f"C{k}", "marker": MARKERS[k % len(MARKERS)], "linestyle": "none"}
    if "band_lower" in frame:
        band = {"color": f"C{k}", "alpha": 0.25, "linewidth": 7 / count**0.5, "gid": _BAND}
        (ax.vlines if event else ax.hlines)(
            places, frame["band_lower"], frame["band_upper"], **band
        )
    bars = _bars(ax, places, frame, event, **style)
    if event and (frame["name"] == "").any():
        baseline = (frame["name"] == "").to_numpy()
        hollow = {"markerfacecolor": ax.get_facecolor(), "markersize": 5.5, "zorder": 3}
        ax.plot(places[baseline], [0], gid=_REFERENCE, **style, **hollow)
    bars.wpcpanel_fit = fit
    return bars


def _need(names: Sequence[str]) -> int:
    return len(names) * max(len(line) for name in names for line in name.split("\n"))


def _event_axis(ax: Any, starts: pd.Series) -> None:
    """Label the bins, and mark the event between the last lead and the first bin after it."""
    names = list(starts.index)
    before = int((starts < 0).sum())
    step = 1
    if before and starts.notna().all():
        ax.axvline(before - 0.5, color=GREY, linewidth=0.8, linestyle="--", zorder=1, gid=_EVENT)
        for long, short in _SHORTER:
            names = [re.sub(long, short, n) for n in names] if _need(names) > _ROOM else names
    need = _need(names)
    if before and all(re.fullmatch(r"≤?-?[\d.]+\+?", name) for name in names):
        step = -(-need // _ROOM)
        need = 0  # single periods can be counted off
    names = [text(n) if (k - before + 1) % step == 0 else "" for k, n in enumerate(names)]
    ax.set_xticks(range(len(names)), names, rotation=90 if need > _ROOM else 0)
    if 0.8 * _ROOM < need <= _ROOM:
        ax.tick_params(axis="x", labelsize="small")
    ax.set_xlim(-0.5, len(names) - 0.5)


def coefficients(fits: Sequence[Estimates], ax: Any) -> Any:
    """An event study if the fits have a `term`, and otherwise a row for each coefficient."""
    event = fits[0].term is not None
    rows = len(_in_order(fits))
    height = 4.0 if event else min(1.2 + rows * (0.2 + 0.12 * len(fits)), 40)
    ax = canvas.single(ax, (6.4, height))
    earlier = _take_back(ax, event)
    fits = [*earlier, *fits]
    starts = _in_order(fits)
    if not earlier:
        (ax.axhline if event else ax.axvline)(0, color=GREY, linewidth=0.8, zorder=1)
    shifts = (np.arange(len(fits)) - (len(fits) - 1) / 2) * min(0.2, 0.6 / len(fits))
    handles = [
        _draw(ax, fit, starts.index.get_indexer(fit.frame.index) + shifts[k], k, len(fits))
        for k, fit in enumerate(fits)
    ]

    levels = " and ".join(dict.fromkeys(canvas.level(fit.alpha) for fit in fits))
    outcomes = ", ".join(dict.fromkeys(fit.outcome for fit in fits))
    scale = text(f"{outcomes}, with {levels} intervals")
    if event:
        _event_axis(ax, starts)
        ax.set(xlabel=text(", ".join(dict.fromkeys(str(fit.term) for fit in fits))), ylabel=scale)
    else:
        ax.set_yticks(range(len(starts)), [text(label) for label in starts.index])
        ax.set(ylim=(len(starts) - 0.5, -0.5), xlabel=scale)
    names = [canvas.flagged(fit.label, fit.converged) for fit in fits]
    bands = [band for band in ax.collections if band.get_gid() == _BAND]
    if bands:
        handles = [*handles, bands[0]]
        names = [*names, "Simultaneous band"]
    if len(names) > 1 or not fits[0].converged:
        canvas.legend(ax, handles, names)
    return ax


def across_factors(
    frames: Mapping[str, pd.DataFrame], alpha: float, ax: Any, weak: bool = False
) -> Any:
    """A panel for each coefficient. Its frame is indexed by r, and has a column ``converged``.

    If `weak`, the index counts the factors that may be weak, and its zero allows for no bias.
    """
    size = (5.0, 3.4) if weak and len(frames) == 1 else (3.4, 2.8)
    axes, drawn_on = canvas.panels(ax, len(frames), size)
    for panel, (name, frame) in zip(axes, frames.items(), strict=True):
        good = frame[frame["converged"]]
        parts = {GREY: good.iloc[:1], "C0": good.iloc[1:]} if weak else {"C0": good}
        for color, part in parts.items():
            places = part.index.to_numpy()
            _bars(panel, places, part, True, color=color, marker="o", linestyle="none")
        # A runaway estimate would flatten the others, so only its place is marked.
        marks = canvas.shade_failed(panel, frame.index[~frame["converged"]])
        if marks:
            canvas.legend(panel, marks, ["not converged"])
        if weak:
            panel.set_xticks(frame.index, ["0\n(no bias)", *map(str, frame.index[1:])])
            panel.set(xlim=(-0.5, len(frame) - 0.5), xlabel="Weak factors allowed")
        else:
            canvas.whole_ticks(panel.xaxis)
            panel.set_xlabel("Number of factors")
        if good["lower"].min() < 0 < good["upper"].max():
            panel.axhline(0, color=GREY, linewidth=0.8, zorder=1)
        panel.set_title(text(name), fontsize="medium")
        panel.set_ylabel(text(f"{canvas.level(alpha)} interval"))
    return drawn_on
