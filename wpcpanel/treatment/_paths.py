"""The observed and predicted paths that a plot shows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import listing
from wpcpanel.treatment._analysis import Analysis
from wpcpanel.treatment._assignment import Assignment


def _groups(entities: pd.Index, treated: Any, asked: list[Any] | None) -> dict[str, Any]:
    """Each panel's title and the positions of its entities."""
    if asked is None:
        if len(places := np.flatnonzero(treated)) > 1:
            return {f"Mean of the {len(places):,} treated entities": places}
        asked = list(entities[places])
    if (unknown := [label for label in asked if label not in entities]) or not asked:
        raise ValueError(
            f"entities must name entities of the fit, such as {listing(entities, 3)}, "
            f"not {listing(unknown) or 'none'}."
        )
    return {f"{entities.name} {label}": [entities.get_loc(label)] for label in asked}


def paths(
    given: Assignment, analysis: Analysis, asked: list[Any] | None
) -> dict[str, pd.DataFrame]:
    """By period, the weighted mean of the outcome, of the effect, and of being treated."""
    treated, weights = analysis.study.targets > 0, analysis.cut(given.weights * given.observed)
    grids = {
        "observed": analysis.study.values[0],
        "effect": analysis.fit.gaps * treated,
        "treated": treated,
    }
    frames = {}
    for title, i in _groups(given.entities[analysis.entities], treated.any(axis=0), asked).items():
        total = weights[:, i].sum(axis=1, keepdims=True)
        shares = weights[:, i] / np.where(total > 0, total, np.nan)
        means = {name: np.sum(shares * grid[:, i], axis=1) for name, grid in grids.items()}
        frames[title] = pd.DataFrame(means, given.periods[analysis.periods])
    return frames
