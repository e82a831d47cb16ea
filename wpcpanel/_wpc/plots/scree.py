"""The scree, and the criteria for the number of factors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from wpcpanel._report.plots import canvas


def _curves(ax: Any, curves: pd.DataFrame, chosen: Mapping[str, int], failed: pd.Index) -> None:
    handles = []
    labels = []
    for name, curve in curves.items():
        (line,) = ax.plot(curve.index.to_numpy(), curve.to_numpy(), linewidth=1.2)
        ax.plot(chosen[name], curve[chosen[name]], "o", color=line.get_color())
        handles.append(line)
        labels.append(f"{name}: {chosen[name]}")
    marks = canvas.shade_failed(ax, failed)
    if marks:
        handles += marks
        labels.append("not converged")
    ax.set_xlabel("Number of factors")
    canvas.legend(ax, handles, labels)


def selection(
    scree: pd.Series,
    minimised: pd.DataFrame,
    maximised: pd.DataFrame,
    chosen: Mapping[str, int],
    failed: pd.Index,
    ax: Any,
) -> Any:
    """Three panels. A dot marks each criterion's choice, and a band each k that `failed`."""
    axes, drawn_on = canvas.panels(ax, 3, (3.5, 4.0))
    axes[0].plot(scree.index.to_numpy(), scree.to_numpy(), "o-", markersize=4, linewidth=1)
    # The first eigenvalue often dwarfs those among which the choice lies.
    if scree.min() > 0:
        axes[0].set_yscale("log")
    axes[0].set(xlabel="Component", ylabel="Eigenvalue")
    _curves(axes[1], minimised, chosen, failed)
    _curves(axes[2], maximised, chosen, failed)
    titles = "Scree", "Criteria (lowest wins)", "Ratios (highest wins)"
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(title, fontsize="medium")
        canvas.whole_ticks(panel.xaxis)
    return drawn_on
