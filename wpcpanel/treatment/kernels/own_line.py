"""A line of the treated's own, which is carried forward to the degree that it is evident.

Let m_i count entity i's treated cells. b is the coefficient of m_i·t in the untreated cells, and s
its standard error by the jackknife. With t centred, Ω gains τ·tt', where

    τ = max(0, b² / 2s² − 1) · Σ m_i / Σ m_i t'P_i t

A line that isn't shrunk in this way has twice the error on real panels.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels import gls
from wpcpanel.treatment.kernels.linear import Linear
from wpcpanel.treatment.kernels.path_covariance import centred_time
from wpcpanel.treatment.kernels.predictor import Predictor
from wpcpanel.treatment.kernels.scoring import Scoring
from wpcpanel.treatment.kernels.study import LEAST_FOR_JACKKNIFE, Imputation, PolicyStudy


@dataclass(frozen=True)
class OwnLine:
    """τ, b/s, and how τ moves without each cluster."""

    variance: float
    t_ratio: float
    moves: Array

    def added_to(self, precision: Array, positions: Array) -> Array:
        """The Q of Ω + τ·tt', by Sherman and Morrison's formula."""
        t = centred_time(positions)
        Qt = precision @ t
        return precision - np.outer(Qt, Qt) * self.variance / (1 + self.variance * t @ Qt)


def own_line(
    study: PolicyStudy, stack: Array, predictor: Predictor, model: Imputation
) -> OwnLine | None:
    """The line, for a stack (y, X) that is net of the two-way effects. None if τ is zero.

    `model` holds the Ω of the `predictor`, whose own error counts in s.
    """
    m = np.count_nonzero(study.targets, axis=0)
    if np.count_nonzero(study.by_cluster.sums(m)) < LEAST_FOR_JACKKNIFE:
        return None
    t = centred_time(study.positions)
    with_line = replace(study, values=np.concatenate([stack, np.outer(t, m)[None]]))
    if not gls.independent(with_line, m >= 0)[0][-1]:
        return None

    with_line.values[-1:] = gls.within(with_line.values[-1:], study)
    fit = gls.predict(with_line.values, predictor, study.entity_weights, study.by_region)
    linear = Linear(with_line, predictor, study.entity_weights)
    b = fit.params[-1]
    b_without = b + (linear.beta_root.T @ linear.shifts(fit.deviations)[1])[-1]
    scoring = Scoring(study, replace(model, deviations=fit.deviations), predictor)
    b_without += scoring.moves(linear.slope_weights(-1))
    s2 = (len(b_without) - 1) * b_without.var()
    if not b**2 > 2 * s2 > 0:
        return None

    scale = m.sum() / (m @ predictor.traces(np.outer(t, t)))
    tau = (b**2 / (2 * s2) - 1) * scale
    tau_without = np.maximum(b_without**2 / (2 * s2) - 1, 0) * scale
    return OwnLine(float(tau), float(b / np.sqrt(s2)), tau_without - tau)
