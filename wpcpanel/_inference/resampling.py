"""Bootstrap draws of β. Each repeats the whole estimator, its weights included."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._inference.estimate import Estimate, Refit
from wpcpanel._inference.placebos import members
from wpcpanel._solvers.records import Array, Panel

SCHEMES = ("parametric", "wild", "recursive", "entity")


@dataclass(frozen=True)
class Draw:
    """The function from a seed to a draw of β, which is NaN if the fit fails."""

    panel: Panel
    refit: Refit

    def sample(self, rng: np.random.Generator) -> tuple[Panel, Array | None]:
        """A panel, and which of its entities to fit, if not all."""
        raise NotImplementedError

    def __call__(self, seed: np.random.SeedSequence) -> Array:
        """β*."""
        fit = self.refit(*self.sample(np.random.default_rng(seed)))
        return np.full(self.panel.n_regressors, np.nan) if fit is None else fit.params


@dataclass(frozen=True)
class _EntityDraw(Draw):
    """`members` holds each cluster's entities."""

    members: list[Array]

    def sample(self, rng: np.random.Generator) -> tuple[Panel, Array | None]:
        drawn = rng.integers(len(self.members), size=len(self.members))
        return self.panel, np.concatenate([self.members[g] for g in drawn])


def time_blocks(positions: Array, length: int) -> Array:
    """Each period's block: spans of real time, numbered in order."""
    return np.unique((positions - positions[0]) // length, return_inverse=True)[1]


def entity_draw(fit: Estimate, clusters: Array | None) -> Draw:
    """The entities, or their whole clusters, drawn with replacement."""
    return _EntityDraw(fit.panel, fit.refit(), members(fit, clusters))


def inflation(fit: Estimate) -> float:
    """√(nobs / df_resid): residuals are smaller than errors by what the fit has used."""
    return np.sqrt(fit.panel.nobs / fit.df_resid)
