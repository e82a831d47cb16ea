"""Error correlations, and the cross-validation of their threshold."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wpcpanel._report.plots import canvas
from wpcpanel._report.plots.canvas import GREY, MOST_LABELS, text
from wpcpanel._report.table import percent


def _block_order(correlations: NDArray[Any]) -> NDArray[Any]:
    """An order that puts strongly correlated entities side by side, whatever the sign."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    if len(correlations) < 3:
        return np.arange(len(correlations))
    distances = 1 - np.abs(correlations[np.triu_indices(len(correlations), 1)])
    return leaves_list(linkage(distances, "average", optimal_ordering=len(correlations) <= 500))


def correlations(
    before: pd.DataFrame, after: pd.DataFrame, titles: tuple[str, str], reorder: bool, ax: Any
) -> Any:
    """Two heat maps, with one order and one scale. The diagonal is left out."""
    axes, drawn_on = canvas.panels(ax, 2, (5.0, 5.2), margin=0.8)
    n = len(before)
    order = _block_order(before.to_numpy()) if reorder else np.arange(n)
    maps = [
        np.ma.masked_array(frame.to_numpy()[np.ix_(order, order)], np.eye(n, dtype=bool))
        for frame in (before, after)
    ]
    reach = float(np.abs(maps[0].filled(0)).max()) or 1.0
    for panel, cells, title in zip(axes, maps, titles, strict=True):
        image = panel.imshow(cells, cmap="RdBu_r", vmin=-reach, vmax=reach, interpolation="none")
        names = [text(label) for label in before.index[order]] if n <= MOST_LABELS else []
        size = "small" if n <= 25 else "xx-small"
        panel.set_xticks(range(len(names)), names, rotation=90, fontsize=size)
        panel.set_yticks(range(len(names)), names, fontsize=size)
        panel.tick_params(length=0)
        panel.grid(False)
        panel.set_title(text(title), fontsize="medium")
    axes[1].figure.colorbar(image, cax=axes[1].inset_axes((1.03, 0, 0.04, 1)), label="Correlation")
    return drawn_on


def cv_path(path: pd.DataFrame, chosen: float, ax: Any) -> Any:
    """The ``loss`` at each C, the index, by whether it is ``admissible``."""
    ax = canvas.single(ax)
    constants = path.index.to_numpy()
    loss = path["loss"].to_numpy()
    admitted = path["admissible"].to_numpy()
    best = np.abs(constants - chosen).argmin()
    ax.plot(constants, loss, color=GREY, linewidth=0.8)
    handles = ax.plot(constants[admitted], loss[admitted], "o", color="C0", markersize=4)
    labels = ["admissible"]
    if not admitted.all():
        hollow = {"color": GREY, "markerfacecolor": "white", "markersize": 4}
        handles += ax.plot(constants[~admitted], loss[~admitted], "o", **hollow)
        labels.append("below the eigenvalue floor")
    handles.append(ax.axvline(chosen, color="C3", linestyle="--", linewidth=1))
    labels.append(f"C = {chosen:g} keeps {percent(path['share_kept'].iloc[best])} of the pairs")
    ax.set(xlabel="Threshold constant C", ylabel="Cross-validation loss")
    canvas.legend(ax, handles, labels)
    return ax
