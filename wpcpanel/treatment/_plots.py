"""Effects by event time, observed against predicted paths, and who is treated when."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wpcpanel._report.plots import canvas
from wpcpanel._report.plots.canvas import GREY, MOST_LABELS, text, time_axis
from wpcpanel._report.plots.estimates import EVENT_TIME, MARKERS

# More rows than this can't be told apart, so a larger panel shows entities evenly spaced among all.
_MOST_ROWS = 2000
_STATUS = {"missing": "white", "untreated": "0.82", "treated": "C0"}


@dataclass(frozen=True)
class Effects:
    """One fit's frames by event time, with the columns estimate, lower, upper and count.

    Bins have labels of text, and stand one step apart.
    """

    label: str
    after: pd.DataFrame
    before: pd.DataFrame
    outcome: str
    alpha: float
    converged: bool

    @property
    def is_binned(self) -> bool:
        """Whether the event times are pooled."""
        return bool(self.after.index.dtype.kind != "i")

    def places(self, frame: pd.DataFrame) -> NDArray[Any]:
        """Where one of its frames stands on the axis."""
        binned = self.is_binned and frame is self.after
        return np.arange(1, len(frame) + 1) if binned else frame.index.to_numpy()


def _take_back(ax: Any) -> list[Effects]:
    """Remove what earlier calls drew, so that all the fits can be laid out side by side."""
    fits, artists = getattr(ax, "wpcpanel_effects", ([], []))
    # An Axes that was cleared has lost them.
    if not any(artist in ax.containers for artist in artists):
        return []
    for artist in artists:
        artist.remove()
        if artist in ax.containers:  # older matplotlib keeps it listed
            ax.containers.remove(artist)
    ax.set_autoscaley_on(True)
    return list(fits)


def _count_cells(ax: Any, fit: Effects) -> Any:
    """Bars that keep to a strip under the estimates."""
    counts = ax.twinx()
    for frame in (fit.before, fit.after):
        counts.bar(fit.places(frame), frame["count"], color="0.85")
    most = max((bar.get_height() for bar in counts.patches), default=1)
    low, high = ax.get_ylim()
    counts.set(ylim=(0, 6 * most), yticks=[0, most], zorder=ax.get_zorder() - 1)
    counts.set_ylabel("Cells", loc="bottom")
    ax.patch.set_visible(False)
    ax.set_ylim(low - (high - low) / 5, high)
    return counts


def effects(fit: Effects, ax: Any) -> Any:
    """Draw a fit beside any that `ax` holds. The periods before the treatment are hollow."""
    ax = canvas.single(ax)
    held: list[Any] = getattr(ax, "wpcpanel_effects", ([], []))[0]
    others = [one for one in held if (one.is_binned or fit.is_binned) and ax.containers]
    if not all(one.after.index.equals(fit.after.index) for one in others):
        raise ValueError("Effects on one ax need the same bins. Pass each fit the same bins=.")
    fits = [*_take_back(ax), fit]
    alone = len(fits) == 1
    shifts = (np.arange(len(fits)) - (len(fits) - 1) / 2) * min(0.2, 0.6 / len(fits))
    artists = []
    legend = {}
    for k, one in enumerate(fits):
        parts = [(one.before, "held out before the treatment"), (one.after, "treated")]
        for frame, meaning in parts:
            if frame.empty:
                continue
            hollow = frame is one.before
            colour = "C1" if alone and hollow else f"C{k}"
            centre = frame["estimate"].to_numpy()
            bars = ax.errorbar(
                one.places(frame) + shifts[k],
                centre,
                np.array([centre - frame["lower"], frame["upper"] - centre]),
                fmt=MARKERS[k % len(MARKERS)],
                color=colour,
                markerfacecolor="white" if hollow else colour,
                markersize=4.5,
                elinewidth=1.2,
                capsize=2,
            )
            artists.append(bars)
            name = canvas.flagged(meaning if alone else one.label, one.converged)
            legend[meaning if alone else k] = bars, name
    if alone:
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)
        ax.axvline(0.5, color=GREY, linewidth=0.8, linestyle=":", zorder=1)
        artists.append(_count_cells(ax, fit))
    ax.wpcpanel_effects = fits, artists

    outcomes = ", ".join(dict.fromkeys(one.outcome for one in fits))
    levels = " and ".join(dict.fromkeys(canvas.level(one.alpha) for one in fits))
    ax.set_xlabel(EVENT_TIME)
    ax.set_ylabel(text(f"Effect on {outcomes}, with {levels} intervals"))
    canvas.whole_ticks(ax.xaxis)
    if fit.is_binned:
        leads = sorted({int(time) for one in fits for time in one.before.index})
        names = [*(str(time).replace("-", "−") for time in leads), *fit.after.index]
        ax.set_xticks([*leads, *fit.places(fit.after)], names)
    canvas.legend(ax, *zip(*legend.values(), strict=True))
    ax.get_legend().set_bbox_to_anchor((0, 0.18 * alone, 1, 1 - 0.18 * alone))
    return ax


def paths(
    frames: Mapping[str, pd.DataFrame],
    positions: NDArray[Any] | None,
    outcome: str,
    alpha: float,
    converged: bool,
    label: str,
    ax: Any,
) -> Any:
    """A panel for each frame, whose rows are periods at these `positions`, or else event times.

    Its columns are observed, effect, the band's reach below and above, and treated (a share). A
    prediction that joins others on one Axes gets the next colour, and the legend then names each.
    """
    axes, drawn_on = canvas.panels(ax, len(frames), (6.4, 4.0) if len(frames) == 1 else (4.0, 3.0))
    for panel, (title, frame) in zip(axes, frames.items(), strict=True):
        time = time_axis(
            panel, frame.index, frame.index.to_numpy() if positions is None else positions
        )
        observed = frame["observed"].to_numpy()
        # The prediction branches off the observed path in the period before a treatment.
        treated = frame["treated"].to_numpy() > 0
        shown = treated | np.append(treated[1:], False)
        predicted = np.where(shown, observed - frame["effect"], np.nan)
        earlier = [line for line in panel.lines if hasattr(line, "wpcpanel_label")]
        colour = f"C{1 + len(earlier)}"
        lower = predicted - frame["below"].to_numpy()
        upper = predicted + frame["above"].to_numpy()
        band = panel.fill_between(time, lower, upper, color=colour, alpha=0.2, linewidth=0)
        (path,) = panel.plot(time, observed, ".-", color="C0", markersize=3)
        (line,) = panel.plot(time, predicted, ".--", color=colour, markersize=3)
        line.wpcpanel_label = canvas.flagged(f"without treatment ({label})", converged)
        if panel is axes[0] and earlier:
            lines = [*earlier, line]
            canvas.legend(
                panel, [path, *lines], ["observed", *(one.wpcpanel_label for one in lines)]
            )
        elif panel is axes[0]:
            names = ["observed", canvas.flagged("without treatment", converged)]
            canvas.legend(panel, [path, line, band], [*names, f"{canvas.level(alpha)} band"])
        panel.set_title(text(title), fontsize="medium")
        panel.set_ylabel(text(outcome))
    return drawn_on


def status(cells: NDArray[Any], periods: pd.Index, entities: pd.Index, name: str, ax: Any) -> Any:
    """A row for each entity of a T x N grid that holds 1 (treated), 0 (untreated) or -1."""
    t, n = cells.shape
    ax = canvas.single(ax, (6.4, float(np.clip(1.5 + 0.12 * n, 3, 8)) if n <= MOST_LABELS else 5.0))
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    rows = np.linspace(0, n - 1, min(n, _MOST_ROWS)).round().astype(int)
    colours = ListedColormap(list(_STATUS.values()))
    extent = (-0.5, t - 0.5, n - 0.5, -0.5)
    ax.imshow(
        cells[:, rows].T,
        colours,
        vmin=-1.5,
        vmax=1.5,
        extent=extent,
        aspect="auto",
        interpolation="nearest",
    )
    ticks = np.arange(t)[:: -(-t // 8)]
    dates = periods[ticks].astype(str)
    tilt = {"rotation": 30, "ha": "right"} if max(map(len, dates)) > 6 else {}
    ax.set_xticks(ticks, map(text, dates), **tilt)
    if n <= MOST_LABELS:
        ax.set_yticks(range(n), map(text, entities), fontsize="x-small")
        ax.set_yticks(np.arange(1, n) - 0.5, minor=True)
        ax.grid(which="minor", axis="y", color="white", linewidth=0.6)
        ax.tick_params(which="minor", length=0)
    ax.set(xlabel=text(periods.name), ylabel=text(f"{entities.name}, in order of adoption"))
    present = [kind for code, kind in enumerate(_STATUS, start=-1) if (cells == code).any()]
    patches = [Patch(facecolor=_STATUS[k], edgecolor=GREY, label=k) for k in reversed(present)]
    ax.legend(
        handles=patches, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small"
    )
    ax.set_title(text(name), fontsize="medium", loc="left")
    return ax
