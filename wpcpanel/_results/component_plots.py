"""The plots that the results of both models offer."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import pandas as pd

from wpcpanel._errors import listing
from wpcpanel._fitting import options
from wpcpanel._report.plots import canvas, components

if TYPE_CHECKING:
    from wpcpanel._results.components import ComponentResults

Which = int | str | Sequence[int | str] | None


def _columns(results: ComponentResults, which: Any) -> list[str]:
    canvas.require()
    names = list(results.factors.columns)
    if not names:
        raise ValueError("This fit has no factors to plot: r = 0.")
    if which is None:
        return names
    asked = [which] if pd.api.types.is_scalar(which) else list(which)
    chosen = [f"factor_{k}" if isinstance(k, Integral) else k for k in asked]
    if not chosen or not set(chosen) <= set(names):
        raise ValueError(
            f"which={which!r} must name factors, by a number from 1 to {len(names)} or as "
            f"{listing(names, 3)}."
        )
    return list(dict.fromkeys(chosen))


def factors(results: ComponentResults, which: Which, alpha: float | None, ax: Any) -> Any:
    """Draw the factors, with normal bands."""
    from scipy.special import ndtri

    names, margins = _columns(results, which), None
    if alpha is not None:
        margins = ndtri(1 - options.level(alpha) / 2) * results.factors_se
    positions = results._fit.panel.positions
    return components.factors(results.factors[names], margins, positions, results.converged, ax)


def loadings(results: ComponentResults, which: Which, sort: bool, ax: Any) -> Any:
    """Draw the loadings."""
    values = results.loadings[_columns(results, which)]
    if options.flag("sort", sort):
        values = values.sort_values(values.columns[0], ascending=False, kind="stable")
    return components.loadings(values, results.converged, ax)
