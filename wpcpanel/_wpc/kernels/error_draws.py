"""Bootstrap draws that hold the regressors, and give the fit new errors.

parametric   y*_t = ŷ_t + √(nobs / df_resid) · e_t,       e_t ~ N(0, Σ̃)
wild         y*_t = ŷ_t + √(nobs / df_resid) · η_t û_t,   η = ±1 for each block of periods

Under a weight over time e and û are innovations, which are unfiltered, and Ω is estimated again.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._inference.resampling import Draw, inflation, time_blocks
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._solvers.weights import Weight
from wpcpanel._wpc.kernels.recipe import WPCEstimate


@dataclass(frozen=True)
class _Normal:
    """Errors from N(0, Σ̃). `precision` is Σ̃⁻¹ with entity i at `places[i]`."""

    precision: Weight
    places: Array

    def __call__(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        return self.precision.color(rng.standard_normal(shape))[:, self.places]


@dataclass(frozen=True)
class _Signs:
    """A sign for each of the periods' `blocks`."""

    blocks: Array

    def __call__(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        return rng.choice([-1.0, 1.0], len(self.blocks))[self.blocks, None]


@dataclass(frozen=True)
class _ErrorDraw(Draw):
    """The panel's outcome is ŷ, and its innovations are `scale` times the `noise`."""

    scale: Array
    noise: _Normal | _Signs
    over_time: TimeWeight

    def sample(self, rng: np.random.Generator) -> tuple[Panel, Array | None]:
        panel = self.panel
        errors = self.over_time.color(self.scale * self.noise(rng, panel.shape), panel)
        roots = panel.weighted(np.ones(1))
        outcome = panel.values[0] + errors / np.where(roots > 0, roots, np.inf)
        return panel.with_outcome(outcome), None


def _around_fit(fit: WPCEstimate, scale: Array, noise: _Normal | _Signs) -> Draw:
    y_hat = fit.panel.with_outcome(fit.panel.values[0] - fit.resid)
    return _ErrorDraw(y_hat, fit.refit(), inflation(fit) * scale, noise, fit.weight.over_time)


def parametric_draw(fit: WPCEstimate) -> Draw:
    """Normal errors, dealt in an order that ignores the entities' labels."""
    order = fit.label_free_order()
    noise = _Normal(fit.error_precision().take(order), np.argsort(order))
    return _around_fit(fit, np.sqrt(fit.errors.residual_share), noise)


def wild_draw(fit: WPCEstimate, block_length: int) -> Draw:
    """PC's residuals, with a random sign for each block of periods."""
    signs = _Signs(time_blocks(fit.panel.positions, block_length))
    return _around_fit(fit, fit.whiten(fit.first.parts.resid), signs)
