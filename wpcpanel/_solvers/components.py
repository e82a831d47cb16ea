"""Weighted principal components of a complete grid (the paper's section 3)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wpcpanel._solvers.effects import bases, filtered, orthonormal, trend_terms, unfiltered, within
from wpcpanel._solvers.linalg import SQUARING_LIMIT, spectrum
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.records import Array, Panel, Parts, Solution, SolverOptions, Starts
from wpcpanel._solvers.weights import Weight


def leading(cells: Array, r: int) -> tuple[Array, Array]:
    """Squared singular values of `cells` and its first r left vectors, from its shorter side."""
    if cells.shape[0] <= cells.shape[1]:
        values, vectors = spectrum(cells, r)
        return values, vectors[:, :r]
    values, vectors = spectrum(cells.T, r)
    return values, orthonormal(cells @ vectors[:, :r])


def decompose(cells: Array, panel: Panel, weight: Weight, r: int) -> Parts:
    """Split T x N `cells` into the panel's effects, r weighted components and a remainder.

    With E the cells net of the effects, F/√T holds the r leading eigenvectors of EWE' (T x T),
    and Λ = E'F/T. Under a weight over time the components are those of the filtered cells, and
    this normalisation is then applied to what they fit.
    """
    t, n = cells.shape
    if weight.over_time:
        white = within(cells[None], panel, weight)[0]
        values, vectors = leading(white, r)
        white -= vectors @ (vectors.T @ white)
        resid = unfiltered(weight.color(white), panel, weight)
        parts = decompose(cells - resid, panel, weight.with_time(TimeWeight()), r)
        return replace(parts, resid=resid, eigenvalues=values / (n * t))
    over_time, over_entities = bases(panel, weight)
    values, vectors = leading(within(cells[None], panel, weight)[0], r)
    factors = np.sqrt(t) * orthonormal(over_time, vectors)[:, over_time.shape[1] :]

    # Each period's GLS regression on G: α_t = (G'WG)⁻¹ G'W e_t.
    dummies = panel.group_terms
    weighted = weight.adjoint(over_entities.T)
    time_effects = cells @ np.linalg.solve(weighted @ dummies, weighted).T
    time_effects -= over_time @ (over_time.T @ time_effects)
    resid = cells - np.dot(time_effects, dummies.T)
    if panel.groups is None:
        time_effects = time_effects.sum(axis=1)
    # D goes first, so that a large level can't leak into the loadings through rounding.
    levels = over_time.T @ resid
    resid -= np.dot(over_time, levels)
    loadings = resid.T @ factors / t
    resid -= factors @ loadings.T
    entity_terms = np.linalg.solve(over_time.T @ trend_terms(panel), levels).T

    # Each factor takes the sign that makes its largest loading positive.
    largest = loadings[np.abs(loadings).argmax(axis=0), np.arange(r)]
    signs = np.where(largest < 0, -1.0, 1.0)
    return Parts(
        factors * signs, loadings * signs, entity_terms, time_effects, resid, values / (n * t)
    )


def systematic(parts: Parts, panel: Panel) -> Array:
    """The effects, the trends and the common component, on the whole grid."""
    # Without groups, indexing by None gives every entity the one column.
    additive = trend_terms(panel) @ parts.entity_terms.T + parts.time_effects[:, panel.groups]
    return additive + parts.factors @ parts.loadings.T


class ComponentsProblem:
    """A complete panel without regressors: principal components solve it in closed form."""

    def __init__(self, panel: Panel, weight: Weight) -> None:
        self.panel = panel
        self.weight = weight
        self._latest: Parts | None = None

    def solve(self, r: int, options: SolverOptions, starts: Starts = ()) -> Solution:
        """The objective: NT times the sum of all but the r largest eigenvalues."""
        known = self._latest.eigenvalues if self._latest and options.rough else None
        if known is not None and known[r:].sum() >= SQUARING_LIMIT * known[0]:
            objective = float(known[r:].sum() * self.panel.nobs)
        else:
            white = filtered(self.weight.whiten(self.parts(None, r).resid), self.panel, self.weight)
            objective = float(np.vdot(white, white))
        return Solution(np.zeros(0), objective, "converged", 0, ((objective, np.zeros(0)),))

    def parts(self, solution: Solution | None, r: int) -> Parts:
        """The effects, factors and residuals."""
        if self._latest is None or self._latest.factors.shape[1] != r:
            self._latest = decompose(self.panel.values[0], self.panel, self.weight, r)
        return self._latest
