"""Effects by event time, observed against predicted paths, and who is treated when."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wpcpanel._report.plots import canvas
from wpcpanel._report.plots.canvas import GREY, MOST_LABELS, text, time_axis

# More rows than this can't be told apart, so a larger panel shows entities evenly spaced among all.
_MOST_ROWS = 2000
_ABOVE: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "ncols": 3,
    "frameon": False,
    "fontsize": "small",
}
_STATUS = {"missing": "white", "untreated": "0.82", "treated": "C0"}


def effects(
    after: pd.DataFrame,
    before: pd.DataFrame | None,
    outcome: str,
    alpha: float,
    converged: bool,
    ax: Any,
) -> Any:
    """Frames indexed by event time, with the columns estimate, lower, upper and count.

    Bins, whose labels are text, stand one step apart.
    """
    ax = canvas.single(ax)
    series = {
        "held out before the treatment": (before, "C1", "white"),
        "treated": (after, "C0", "C0"),
    }
    counts = ax.twinx()
    handles = []
    labels = []
    ticks: dict[int, str] = {}
    for label, (frame, colour, fill) in series.items():
        if frame is None or frame.empty:
            continue
        times = frame.index.to_numpy()
        centre = frame["estimate"].to_numpy()
        times = times if times.dtype.kind == "i" else np.arange(1, len(frame) + 1)
        ticks |= dict(zip(times, map(str, frame.index), strict=True))
        reach = np.array([centre - frame["lower"], frame["upper"] - centre])
        style = {"color": colour, "markerfacecolor": fill, "markersize": 4.5, "elinewidth": 1.2}
        handles.append(ax.errorbar(times, centre, reach, fmt="o", capsize=2, **style))
        labels.append(canvas.flagged(label, converged))
        counts.bar(times, frame["count"], color="0.85")
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    ax.axvline(0.5, color=GREY, linewidth=0.8, linestyle=":", zorder=1)
    # The bars keep to a strip under the estimates.
    most = max((bar.get_height() for bar in counts.patches), default=1)
    low, high = ax.get_ylim()
    counts.set(ylim=(0, 6 * most), yticks=[0, most], zorder=ax.get_zorder() - 1)
    counts.set_ylabel("Cells", loc="bottom")
    ax.patch.set_visible(False)
    ax.set(ylim=(low - (high - low) / 5, high), xlabel="Event time (1 is the first treated period)")
    ax.set_ylabel(text(f"Effect on {outcome}, with {canvas.level(alpha)} intervals"))
    canvas.whole_ticks(ax.xaxis)
    if after.index.dtype.kind != "i":
        ax.set_xticks(
            list(ticks), [label.replace("-", "−", label[0] == "-") for label in ticks.values()]
        )
    ax.legend(handles, labels, **_ABOVE)
    return ax


def paths(
    frames: Mapping[str, pd.DataFrame],
    positions: NDArray[Any] | None,
    outcome: str,
    alpha: float,
    converged: bool,
    ax: Any,
) -> Any:
    """A panel for each frame, which has the columns observed, effect, reach and treated (a share).

    Its rows are the periods at these `positions`, or else event times.
    """
    axes, drawn_on = canvas.panels(ax, len(frames), (6.4, 4.0) if len(frames) == 1 else (4.0, 3.0))
    for panel, (title, frame) in zip(axes, frames.items(), strict=True):
        time = time_axis(
            panel, frame.index, frame.index.to_numpy() if positions is None else positions
        )
        observed = frame["observed"].to_numpy()
        reach = frame["reach"].to_numpy()
        # The prediction branches off the observed path in the period before a treatment.
        treated = frame["treated"].to_numpy() > 0
        shown = treated | np.append(treated[1:], False)
        predicted = np.where(shown, observed - frame["effect"], np.nan)
        band = panel.fill_between(
            time, predicted - reach, predicted + reach, color="C1", alpha=0.2, linewidth=0
        )
        lines = panel.plot(time, observed, ".-", color="C0", markersize=3)
        lines += panel.plot(time, predicted, ".--", color="C1", markersize=3)
        if panel is axes[0]:
            names = ["observed", canvas.flagged("without treatment", converged)]
            canvas.legend(panel, [*lines, band], [*names, f"{canvas.level(alpha)} band"])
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
    ax.legend(handles=patches, **_ABOVE)
    ax.set_title(text(name), fontsize="medium", loc="left")
    return ax
