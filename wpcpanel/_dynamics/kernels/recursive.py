"""The recursive bootstrap's draws.

    y*_t = y_t + Σ_{s ≤ t} ψ_{t-s} (√(nobs / df_resid) · η_s - 1) û_s,   η_s = ±1

It swaps the errors for wild ones, and lets the change run through the outcome's fitted dynamics ψ,
and so into its lags. That is y*_t = Σ_ℓ ρ_ℓ y*_{t-ℓ} + ... from the observed first values.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._dynamics.kernels.bias import fit_the_rest
from wpcpanel._dynamics.kernels.dynamic import responses
from wpcpanel._inference.resampling import Draw, inflation
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._solvers.weights import Weight
from wpcpanel._wpc.kernels.recipe import WPCEstimate


@dataclass(frozen=True)
class _RecursiveDraw(Draw):
    """`lags` holds each regressor's lag of the outcome, or zero, and `params` the fitted β."""

    lags: tuple[int, ...]
    params: Array
    resid: Array
    inflation: float

    def sample(self, rng: np.random.Generator) -> tuple[Panel, Array | None]:
        panel = self.panel
        values = self.panel.values.copy()
        signs = rng.choice([-1.0, 1.0], panel.shape[0])[:, None]
        change = (self.inflation * signs - 1) * self.resid
        for k, lag in enumerate((0, *self.lags)):
            if lag or not k:
                response = responses(self.lags, self.params, panel.positions, lag)
                values[k] += response @ change * panel.observed
        return replace(panel, values=values), None


def recursive_draw(fit: WPCEstimate, lags: tuple[int, ...]) -> Draw:
    """`lags` holds each regressor's lag of the outcome, or zero."""
    panel = fit.panel
    identity = Weight(panel.shape[1])
    _, parts = fit_the_rest(
        panel, identity, fit.params, fit.r, fit.recipe.solver, fit.first.solution
    )
    refit = fit.refit(same_threshold=True)
    return _RecursiveDraw(panel, refit, lags, fit.params, parts.resid, inflation(fit))
