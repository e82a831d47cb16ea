"""Outcomes that are mostly one value. An entity's variance then follows its level."""

from __future__ import annotations

import numpy as np

from wpcpanel._solvers.records import Array


def commonest_value(outcomes: Array) -> tuple[float, float] | None:
    """The value that over half of the outcomes have, if there is one, and its share."""
    outcomes = outcomes.ravel()
    # A value that fills over half of the sorted outcomes stands at their middle.
    middle = np.partition(outcomes, len(outcomes) // 2)[len(outcomes) // 2]
    share = float(np.mean(outcomes == middle))
    return (float(middle), share) if share > 0.5 else None
