"""The same estimator with other numbers of factors, for a fit whose own number is unsettled."""

from __future__ import annotations

from dataclasses import replace

from wpcpanel._inference.estimate import Refit
from wpcpanel._solvers.pattern import can_carry
from wpcpanel._solvers.records import Array, Tick
from wpcpanel._wpc.kernels.recipe import WPCEstimate


def neighbours(fit: WPCEstimate, tick: Tick) -> dict[int, Array]:
    """β at each r near the fit's own, where there is a fit."""
    # With missing cells a search is dear, so each fit only goes on from this one.
    complete = fit.panel.cell_weights is None
    reach = 2 if complete else 1
    refit = fit.refit(search=complete)
    found = {}
    for r in range(max(fit.r - reach, 0), fit.r + reach + 1):
        tick("fitting other numbers of factors")
        if r == fit.r:
            found[r] = fit.params
        elif can_carry(fit.panel, r):
            recipe = replace(refit.recipe, n_factors=r)
            other = (Refit(recipe) if complete else replace(refit, recipe=recipe))(fit.panel)
            if other:
                found[r] = other.params
    return found
