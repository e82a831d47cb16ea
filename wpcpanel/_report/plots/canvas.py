"""What all the plots share: the axes to draw on, and labels that stay text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wpcpanel._errors import import_extra
from wpcpanel._report import escape

GREY = "0.55"
# Past this many entities, their names would overlap.
MOST_LABELS = 60


def require() -> None:
    """Fail before any work is done if matplotlib is absent."""
    import_extra("Plotting", "matplotlib", "plot")


def text(label: object) -> str:
    """A user's label, which matplotlib must not read as mathematics."""
    from matplotlib import rcParams

    if rcParams["text.usetex"]:
        return escape.latex(str(label))
    return str(label).replace("$", r"\$") if rcParams["text.parse_math"] else str(label)


def panels(
    ax: Any,
    count: int,
    size: tuple[float, float],
    columns: int = 3,
    *,
    overlay: bool = False,
    margin: float = 0.0,
) -> tuple[list[Any], Any]:
    """An Axes for each of `count` panels, and what the plot is to return.

    Without `ax` a figure is made, with `size` inches a panel and `margin` more in width. If
    `overlay`, a single Axes may stand for all the panels.
    """
    require()
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        rows = math.ceil(count / columns)
        columns = math.ceil(count / rows)
        inches = size[0] * columns + margin, size[1] * rows
        figure = pyplot.figure(figsize=inches, layout="constrained")
        axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
        return axes, np.array(axes, dtype=object)
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(one, Axes) for one in axes):
        raise TypeError(f"ax must hold matplotlib Axes, as from plt.subplots(), not {ax!r:.60}.")
    if len(axes) == 1 and overlay:
        return axes * count, ax
    if len(axes) < count:
        raise ValueError(
            f"This plot has {count} panels, but ax holds {len(axes)}. "
            f"Pass the Axes of plt.subplots(1, {count}), or leave ax out."
        )
    return axes[:count], ax


def single(ax: Any, size: tuple[float, float] = (6.4, 4.0)) -> Any:
    """The one Axes of a plot."""
    return panels(ax, 1, size)[0][0]


def legend(ax: Any, handles: Sequence[Any], labels: Sequence[object]) -> None:
    """A legend that keeps labels with a leading underscore, which matplotlib would drop."""
    box = ax.legend(handles, ["?"] * len(handles), fontsize="small", framealpha=0.85)
    for entry, label in zip(box.get_texts(), labels, strict=True):
        entry.set_text(text(label))


def shade_failed(ax: Any, counts: Iterable[int]) -> list[Any]:
    """Grey out the numbers of factors at which the fit didn't converge; give a legend's handle."""
    return [ax.axvspan(k - 0.4, k + 0.4, color="0.88", zorder=0) for k in counts][:1]


def whole_ticks(axis: Any) -> None:
    """Put ticks on whole numbers only."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def flagged(label: str, converged: bool) -> str:
    """A label that says so if its fit didn't converge."""
    return label if converged else f"{label} (not converged)".lstrip()


def level(alpha: float) -> str:
    """The intervals' level, such as 95%."""
    return f"{100 * (1 - alpha):g}%"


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
                whole_ticks(ax.xaxis)
            ax.ticklabel_format(axis="x", useOffset=False, style="plain")
            return values
    shown = slice(None, None, -(-len(periods) // 6))
    ax.set_xticks(positions[shown], map(text, periods[shown]), rotation=30, ha="right")
    return positions
