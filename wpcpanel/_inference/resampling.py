"""Bootstrap draws of β. Each repeats the whole estimator, Σ̃ included, from the fitted β.

parametric   y*_t = ŷ_t + √(nobs / df_resid) · e_t,       e_t ~ N(0, Σ̃)
wild         y*_t = ŷ_t + √(nobs / df_resid) · η_t û_t,   η = ±1 for each block of periods
recursive    y*_t = y_t + Σ_{s ≤ t} ψ_{t-s} (√(nobs / df_resid) · η_s - 1) û_s,   and y*'s own lags
entity       the entities, or their whole clusters, drawn with replacement

The recursive scheme swaps the errors for wild ones, and lets the change run through the outcome's
fitted dynamics ψ. That is y*_t = Σ_ℓ ρ_ℓ y*_{t-ℓ} + ... from the observed first values.

Under a weight over time e and û are innovations, which are unfiltered, and Ω is estimated again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wpcpanel._dynamics.kernels.bias import fit_the_rest
from wpcpanel._dynamics.kernels.dynamic import responses
from wpcpanel._inference.estimate import Refit
from wpcpanel._inference.placebos import members
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._solvers.weights import Weight

SCHEMES = ("parametric", "wild", "recursive", "entity")


@dataclass(frozen=True)
class _Draw:
    panel: Panel
    refit: Refit

    def sample(self, rng: np.random.Generator) -> tuple[Panel, Array | None]:
        """A panel, and which of its entities to fit, if not all."""
        raise NotImplementedError

    def __call__(self, seed: np.random.SeedSequence) -> Array:
        fit = self.refit(*self.sample(np.random.default_rng(seed)))
        return np.full(self.panel.n_regressors, np.nan) if fit is None else fit.params


@dataclass(frozen=True)
class _EntityDraw(_Draw):
    """`members` holds each cluster's entities."""

    members: list[Array]

    def sample(self, rng: np.random.Generator) -> tuple[Panel, Array | None]:
        drawn = rng.integers(len(self.members), size=len(self.members))
        return self.panel, np.concatenate([self.members[g] for g in drawn])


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
class _ErrorDraw(_Draw):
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


@dataclass(frozen=True)
class _RecursiveDraw(_Draw):
    """`lags` holds each regressor's lag of the outcome, or zero, and `params` the fitted β."""

    lags: tuple[int, ...]
    params: Array
    resid: Array
    inflation: float

    def sample(self, rng: np.random.Generator) -> tuple[Panel, Array | None]:
        panel, values = self.panel, self.panel.values.copy()
        signs = rng.choice([-1.0, 1.0], panel.shape[0])[:, None]
        change = (self.inflation * signs - 1) * self.resid
        for k, lag in enumerate((0, *self.lags)):
            if lag or not k:
                response = responses(self.lags, self.params, panel.positions, lag)
                values[k] += response @ change * panel.observed
        return replace(panel, values=values), None


def time_blocks(positions: Array, length: int) -> Array:
    """Each period's block: spans of real time, numbered in order."""
    return np.unique((positions - positions[0]) // length, return_inverse=True)[1]


def draw(
    fit: Any, scheme: str, block_length: int, lags: tuple[int, ...], clusters: Array | None
) -> Callable[..., Array]:
    """The function from a seed to a draw of β, which is NaN if the fit fails.

    The entity scheme takes any `Estimate`, and the others a `WPCEstimate`.
    The recursive scheme needs `lags`: each regressor's lag of the outcome, or zero.
    """
    panel = fit.panel
    if scheme == "entity":
        return _EntityDraw(panel, fit.refit(), members(fit, clusters))
    # Residuals are smaller than errors by the degrees of freedom that the fit has used.
    inflation = np.sqrt(panel.nobs / fit.df_resid)
    if scheme == "recursive":
        _, parts = fit_the_rest(
            panel, Weight(panel.shape[1]), fit.params, fit.r, fit.recipe.solver, fit.first.solution
        )
        refit = fit.refit(same_threshold=True)
        return _RecursiveDraw(panel, refit, lags, fit.params, parts.resid, inflation)
    fitted = panel.with_outcome(panel.values[0] - fit.resid)
    noise: _Normal | _Signs
    if scheme == "wild":
        scale = fit.whiten(fit.first.parts.resid)
        noise = _Signs(time_blocks(panel.positions, block_length))
    else:
        order = fit.label_free_order()
        scale = np.sqrt(fit.errors.residual_share)
        noise = _Normal(fit.error_precision().take(order), np.argsort(order))
    return _ErrorDraw(fitted, fit.refit(), inflation * scale, noise, fit.weight.over_time)
