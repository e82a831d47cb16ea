"""The observed and predicted paths that a plot shows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import listing
from wpcpanel._solvers.records import Array
from wpcpanel.treatment._analysis import Analysis
from wpcpanel.treatment._assignment import Assignment
from wpcpanel.treatment.kernels.cells import GroupedCells


def _groups(entities: pd.Index, treated: Any, asked: list[Any] | None) -> dict[str, Any]:
    """Each panel's title and the positions of its entities."""
    if asked is None:
        places = np.flatnonzero(treated)
        if len(places) > 1:
            return {f"Mean of the {len(places):,} treated entities": places}
        asked = list(entities[places])
    unknown = [label for label in asked if label not in entities]
    if unknown or not asked:
        raise ValueError(
            f"entities must name entities of the fit, such as {listing(entities, 3)}, "
            f"not {listing(unknown) or 'none'}."
        )
    return {f"{entities.name} {label}": [entities.get_loc(label)] for label in asked}


def _path(analysis: Analysis, weights: Array, times: Array, rows: Array, alpha: float) -> Any:
    """The weighted means at each of the times in `rows`, and the reach of the effect's interval."""
    study = analysis.study
    treated = analysis.study.targets > 0
    t, i = np.nonzero((weights > 0) & np.isin(times, rows))
    row = np.searchsorted(rows, times[t, i])
    w = weights[t, i]
    total = np.bincount(row, w, len(rows))
    grids = {"observed": study.values[0], "effect": analysis.fit.gaps * treated, "treated": treated}
    frame = pd.DataFrame({k: np.bincount(row, w * v[t, i], len(rows)) for k, v in grids.items()})
    frame = frame.div(np.where(total > 0, total, np.nan), axis=0)
    values, cells = GroupedCells.of(
        study, np.where((weights > 0) & np.isin(times, rows), times, np.nan)
    )
    # The band holds the predictions that the effect's interval allows.
    half_width = np.zeros(len(rows))
    means = analysis.means(analysis.groups(cells), alpha)
    half_width[np.searchsorted(rows, values)] = means.half_width
    if not analysis.fit.in_logs:
        reach = half_width * frame["treated"]
        return frame.assign(below=reach, above=reach)
    sums = np.bincount(row, w * (analysis.fit.completed * treated)[t, i], len(rows))
    predicted = sums / np.where(total > 0, total, np.nan)
    below = -predicted * np.expm1(-half_width)
    return frame.assign(below=below, above=predicted * np.expm1(half_width))


def paths(
    given: Assignment,
    analysis: Analysis,
    asked: list[Any] | None,
    window: tuple[float, float] | None,
    alpha: float,
) -> dict[str, pd.DataFrame]:
    """A frame for each panel: by period, or by event time within a `window`."""
    study = analysis.study
    treated = analysis.study.targets > 0
    weights = analysis.cut(given.weights * given.observed * (given.status == 0)) + study.targets
    times = np.broadcast_to(np.arange(len(treated))[:, None], treated.shape)
    if window is not None:
        times = np.where(
            treated, analysis.cut(given.spells.since), analysis.cut(given.spells.until)
        )
    frames = {}
    for title, i in _groups(given.entities[analysis.entities], treated.any(axis=0), asked).items():
        own = weights * np.isin(np.arange(treated.shape[1]), i)
        rows = np.arange(len(treated))
        index = given.periods[analysis.periods]
        if window is not None:
            rows = np.unique(times[(own > 0) & (window[0] <= times) & (times <= window[1])])
            index = pd.Index(rows.astype(int), name="Event time (1 is the first treated period)")
            if not len(rows):
                raise ValueError(f"{title} has no event time in the window. Use by='period'.")
        frames[title] = _path(analysis, own, times, rows, alpha).set_axis(index)
    return frames
