"""Other estimates of a static fit's slopes, each with every cell's part in its error.

Since all are sums over the same cells, a difference of two has a standard error of its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from wpcpanel._inference.clusters import by_cluster, design_effect, effective_count
from wpcpanel._inference.pasts import LAGS, lags
from wpcpanel._instruments.kernels.neighbours import Centres, net_of_time_effects, own_instruments
from wpcpanel._solvers import pattern
from wpcpanel._solvers.faults import Absorbed, Collinear, Fault
from wpcpanel._solvers.linalg import blocks, flat
from wpcpanel._solvers.problem import set_up, unidentified
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._solvers.weights import Weight
from wpcpanel._wpc.kernels.leverage import MOST_LEVERAGE
from wpcpanel._wpc.kernels.recipe import WPCEstimate
from wpcpanel._wpc.kernels.step import least_squares

# With fewer periods, the total of three lags says little.
_LEAST_PERIODS = 11
# A variable with less than this share of its squares left repeats the others.
_NOTHING_LEFT = 1e-9
# Staiger and Stock's rule for the first stage's F.
_WEAK = 10


@dataclass(frozen=True)
class Slope:
    """An estimate, each cell's part in its error (T x N), and each entity's share in it."""

    estimate: float
    cells: Array
    shares: Array

    @classmethod
    def of(cls, fit: WPCEstimate, estimate: float, influence: Array, innovations: Array) -> Slope:
        """From T x N grids. Each period's regression on the loadings shrinks the residuals."""
        N = influence.shape[1]
        left = N - fit.r - fit.panel.n_time_terms
        cells = influence * innovations * np.sqrt(N / max(left, 1))
        shares = np.maximum(np.sum(influence * fit.times_covariance(influence), axis=0), 0)
        return cls(float(estimate), cells, shares / max(shares.sum(), np.finfo(float).tiny))

    def on_grid(self, shape: tuple[int, int], periods: Array, entities: Array) -> Slope:
        """The same, if its cells are these of a larger grid."""
        cells = np.zeros(shape)
        cells[np.ix_(periods, entities)] = self.cells
        return Slope(self.estimate, cells, np.bincount(entities, self.shares, shape[1]))

    def __sub__(self, other: Slope) -> Slope:
        shares = np.maximum(self.shares, other.shares)
        return Slope(self.estimate - other.estimate, self.cells - other.cells, shares)

    def effective_clusters(self, clusters: Array | None) -> float:
        """How many clusters of equal information it rests on."""
        return float(effective_count(by_cluster(self.shares, clusters)))

    def std_error(self, clusters: Array | None) -> float:
        """√(ρ Σ_g [s_g / (1 - γ_g)]²), with s_g and γ_g a cluster's sums of cells and shares."""
        s = by_cluster(self.cells.sum(axis=0), clusters)
        gamma = np.minimum(by_cluster(self.shares, clusters), MOST_LEVERAGE)
        (rho,) = design_effect(self.cells[None], clusters)
        return float(np.sqrt(rho * np.sum((s / (1 - gamma)) ** 2)))


def slope_of(fit: WPCEstimate, k: int) -> Slope:
    """A fit's own coefficient."""
    return Slope.of(fit, fit.params[k], fit.influence[k], fit.whiten(fit.resid))


def _scores(fit: WPCEstimate, stack: Array) -> Array:
    """The scores that these variables would have as regressors; zero for one that adds nothing."""
    panel = replace(fit.panel.for_least_squares(), values=np.concatenate([fit.resid[None], stack]))
    try:
        problem: Any = set_up(panel, fit.weight, coarse=True)
    except (Absorbed, Collinear) as fault:
        j = max(fault.where)
        rest = np.delete(stack, j, axis=0)
        return np.insert(_scores(fit, rest) if len(rest) else rest, j, 0, axis=0)
    del panel
    return np.tensordot(problem.basis.root.T, problem.scores(fit.final.parts)[0], 1)


class Extended:
    """One step of least squares from a fit, with more variables and the same filter and weight.

    A tilde marks a variable with the effects, the factors and the loadings projected off. The
    variables are the regressors, then z for each of the `noisy` columns, and then three lags for
    each of the `lagged` ones. All are scaled to a length of one.
    """

    def __init__(self, fit: WPCEstimate, noisy: list[int], lagged: list[int]) -> None:
        panel = fit.panel
        if panel.nobs / panel.shape[1] < _LEAST_PERIODS or not pattern.can_carry(panel, fit.r):
            lagged = []
        d = panel.n_regressors
        self.fit = fit
        self.z = {k: d + j for j, k in enumerate(noisy)}
        first_lag = d + len(noisy)
        self.lags = {k: first_lag + LAGS * j + np.arange(LAGS) for j, k in enumerate(lagged)}

        count = first_lag + LAGS * len(lagged)
        c = Centres(panel, fit.weight.over_time)(fit.final.parts.factors) if noisy else np.zeros(0)

        def variables() -> Iterator[Array]:
            yield from panel.values[1:]
            for k in noisy:
                x = net_of_time_effects(panel.values[[1 + k]], panel)
                yield own_instruments(x, panel, c)[0]
            for k in lagged:
                yield from lags(panel, np.array([k]))[:, 0]

        # The scores are the variables with a tilde, filtered and times W. Few are made at a time.
        self.scores = np.empty((count, *panel.shape))
        made = variables()
        for part in blocks(count, panel.values[0].size, 1 << 20):
            self.scores[part] = _scores(fit, np.array(list(islice(made, part.stop - part.start))))
        gram = np.array([flat(self.scores) @ fit.times_covariance(s).ravel() for s in self.scores])
        self.units = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        self.scores /= self.units[:, None, None]
        self.gram = gram / np.outer(self.units, self.units)
        self.u = fit.whiten(fit.resid)
        self.moments = flat(self.scores) @ self.u.ravel()

    def _mixed(self, places: Array, coefs: Array) -> Array:
        """That combination of the scores."""
        return np.tensordot(np.bincount(places, coefs, len(self.scores)), self.scores, 1)

    def _slope(self, k: int, X: Array, V: Array, summed: Array) -> Slope:
        """β_k plus the `summed` entries of the step ⟨Ṽ, X̃⟩⁻¹⟨Ṽ, Û⟩, where V instruments X."""
        inverse = np.linalg.pinv(self.gram[np.ix_(V, X)], _NOTHING_LEFT)
        step = inverse @ self.moments[V]
        resid = self.u - self.fit.times_covariance(self._mixed(X, step))
        weights = np.isin(X, summed) / self.units[X]
        estimate = self.fit.params[k] + weights @ step
        return Slope.of(self.fit, estimate, self._mixed(V, weights @ inverse), resid)

    def free_of_noise(self, k: int) -> Slope | None:
        """One round of noisy(x), with z in the place of x. None if z is a weak instrument."""
        if k not in self.z:
            return None
        X = np.arange(self.fit.panel.n_regressors)
        V = np.where(k == X, self.z[k], X)
        on_V = np.linalg.pinv(self.gram[np.ix_(V, V)], _NOTHING_LEFT)
        Pi = on_V @ self.gram[V, k]
        left = self.fit.times_covariance(self.scores[k] - self._mixed(V, Pi))
        stage = Slope.of(self.fit, Pi[k], self._mixed(V, on_V[k]), left)
        if not stage.estimate**2 > _WEAK * stage.std_error(None) ** 2 + _NOTHING_LEFT:
            return None
        return self._slope(k, X, V, np.array([k]))

    def after_three_periods(self, k: int) -> Slope | None:
        """The sum of the coefficients of x and its three lags. None if that isn't identified."""
        if k not in self.lags:
            return None
        X = np.concatenate([np.arange(self.fit.panel.n_regressors), *self.lags.values()])
        summed = np.append(k, self.lags[k])
        values, vectors = np.linalg.eigh(self.gram[np.ix_(X, X)])
        weights = np.isin(X, summed) / self.units[X]
        unknown = weights @ vectors[:, values < _NOTHING_LEFT * values[-1]]
        too_many = len(X) - self.fit.panel.n_regressors >= self.fit.df_resid / 2
        if too_many or np.linalg.norm(unknown) > 1e-4 * np.linalg.norm(weights):
            return None
        return self._slope(k, X, X, summed)


class TwoWay:
    """The fit to `panel` with entity and time effects, and no trends, factors or filter."""

    def __init__(self, fit: WPCEstimate, panel: Panel) -> None:
        self.shape = panel.shape
        panel = replace(panel, n_entity_terms=1, time_effects=True, groups=None)
        part, self.periods, self.entities = pattern.trim(panel, 0)
        self.kept = list(range(panel.n_regressors))
        weight = Weight(len(self.entities))
        try:
            if not ((fit.panel.n_entity_terms and fit.panel.time_effects) or panel.endogenous):
                absorbed, collinear = unidentified(part)
                self.kept = [k for k in self.kept if k not in absorbed + collinear]
                part = replace(part, values=part.values[[0, *(k + 1 for k in self.kept)]])
            if not (self.kept and pattern.can_carry(part, 0)):
                raise Fault
            step = least_squares(fit.recipe.set_up(part, weight), 0, fit.recipe.solver, ())
            self.fit = replace(fit, panel=part, weight=weight, final=step)
        except Fault:
            self.kept = []

    def slope(self, k: int) -> Slope | None:
        """None if the effects absorb the regressor."""
        if k not in self.kept:
            return None
        own = slope_of(self.fit, self.kept.index(k))
        return own.on_grid(self.shape, self.periods, self.entities)
