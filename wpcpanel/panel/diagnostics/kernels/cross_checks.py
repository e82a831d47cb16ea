"""Other estimates of a static fit's slopes, each with every cell's part in its error.

The first two keep the fit's filter and weights, so they cost little. Since all are sums over the
same cells, a difference of two has a standard error of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._inference.clusters import by_cluster, design_effect, effective_count
from wpcpanel._inference.pasts import LAGS, lags
from wpcpanel._instruments.kernels.neighbours import Centres, net_of_time_effects, own_instruments
from wpcpanel._solvers import pattern
from wpcpanel._solvers.faults import Absorbed, AbsorbedByFactors, Collinear, Fault
from wpcpanel._solvers.linalg import inner
from wpcpanel._solvers.problem import set_up, unidentified
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._solvers.weights import Weight
from wpcpanel._wpc.kernels.leverage import MOST_LEVERAGE
from wpcpanel._wpc.kernels.recipe import WPCEstimate
from wpcpanel._wpc.kernels.step import least_squares

# The lags cost three periods, and with fewer than these left their total says little.
_LEAST_PERIODS = 8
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


def slope_of(fit: WPCEstimate, weights: Array) -> Slope:
    """The sum of a fit's coefficients with these `weights`."""
    influence = np.tensordot(weights, fit.influence, 1)
    return Slope.of(fit, weights @ fit.params, influence, fit.whiten(fit.resid))


def free_of_noise(fit: WPCEstimate, columns: list[int]) -> dict[int, Slope]:
    """One round of noisy(x) for each x in turn, with the filter, the factors and the weight held.

    With V the regressors with z in the place of x, and a tilde for the projections,
    the slopes move by ⟨Ṽ, X̃⟩⁻¹⟨Ṽ, Û⟩. A slope that z identifies only weakly is left out.
    """
    panel = fit.panel
    d = panel.n_regressors
    parts = fit.final.parts
    c = Centres(panel, fit.weight.over_time)(parts.factors)
    z = own_instruments(net_of_time_effects(panel.values[1:][columns], panel), panel, c)
    try:
        problem = set_up(replace(panel, values=np.concatenate([panel.values, z])), fit.weight)
    except (Absorbed, Collinear) as fault:
        return _without(fit, columns, max(*fault.where, d) - d)
    scores, gram = problem.scores(parts)  # type: ignore[union-attr]
    root = problem.basis.root  # type: ignore[union-attr]
    scores = np.tensordot(root.T, scores, 1)
    gram = root.T @ gram @ root
    # The scores are the projected variables, filtered and times W.
    projected = fit.times_covariance(scores)
    u = fit.whiten(fit.resid)
    moments = inner(scores, u[None])[:, 0]
    units = np.sqrt(np.maximum(np.diag(gram), np.finfo(float).tiny))
    gram /= np.outer(units, units)

    found = {}
    for j, k in enumerate(columns):
        V = np.where(np.arange(d) == k, d + j, np.arange(d))
        on_V = np.linalg.pinv(gram[np.ix_(V, V)]) / np.outer(units[V], units[V])
        V_X = gram[V, :d] * np.outer(units[V], units[:d])
        Pi = on_V @ V_X[:, k]
        left = projected[k] - np.tensordot(Pi, projected[V], 1)
        stage = Slope.of(fit, Pi[k], np.tensordot(on_V[k], scores[V], 1), left)
        if not stage.estimate**2 > _WEAK * stage.std_error(None) ** 2:
            continue
        inverse = np.linalg.pinv(gram[V, :d]) / np.outer(units[:d], units[V])
        move = inverse @ moments[V]
        resid = u - np.tensordot(move, projected[:d], 1)
        influence = np.tensordot(inverse[k], scores[V], 1)
        found[k] = Slope.of(fit, fit.params[k] + move[k], influence, resid)
    return found


def _without(fit: WPCEstimate, columns: list[int], j: int) -> dict[int, Slope]:
    rest = columns[:j] + columns[j + 1 :]
    return free_of_noise(fit, rest) if rest else {}


def _after_entry(panel: Panel) -> Panel:
    """The panel without the cells whose lags reach before their entity's first period."""
    first = panel.positions[panel.observed.argmax(axis=0)]
    late = panel.positions[:, None] >= first + LAGS
    weights = late * (1.0 if panel.cell_weights is None else panel.cell_weights)
    return replace(panel, values=panel.values * late, cell_weights=weights)


def after_three_periods(fit: WPCEstimate, columns: list[int]) -> dict[int, Slope]:
    """The sum of the coefficients of x and its three lags, with the fit's r, filter and weight."""
    panel = fit.panel.for_least_squares()
    d = panel.n_regressors
    if not columns or panel.nobs / panel.shape[1] < LAGS + _LEAST_PERIODS:
        return {}
    earlier = lags(panel, np.array(columns)).reshape(-1, *panel.shape)
    larger = _after_entry(replace(panel, values=np.concatenate([panel.values, earlier])))
    periods = np.flatnonzero(larger.observed.any(axis=1))
    larger = larger.take(periods, np.arange(panel.shape[1]))
    larger, kept, entities = pattern.trim(larger, fit.r)
    periods = periods[kept]
    if not pattern.can_carry(larger, fit.r):
        return {}

    weight = fit.weight if len(entities) == fit.weight.n else fit.weight.take(entities)
    options = replace(fit.recipe.solver, n_starts=1, tol=1e-6, rough=True, coarse=True)
    parts = fit.final.parts
    start = replace(
        fit.final.solution,
        params=np.append(fit.params, np.zeros(len(earlier))),
        common=(parts.factors[periods], parts.loadings[entities]),
    )
    try:
        step = least_squares(set_up(larger, weight, coarse=True), fit.r, options, [start])
        recipe = replace(fit.recipe, solver=options)
        with_lags = replace(fit, recipe=recipe, panel=larger, weight=weight, final=step)
        owners = np.concatenate([np.arange(d), np.tile(columns, LAGS)])
        totals = {k: slope_of(with_lags, 1.0 * (owners == k)) for k in columns}
    except (Absorbed, AbsorbedByFactors, Collinear) as fault:
        j = (max(*fault.where, d) - d) % len(columns)  # this regressor's lags add nothing
        return after_three_periods(fit, columns[:j] + columns[j + 1 :])
    except Fault:
        return {}
    if step.solution.status != "converged":
        return {}
    return {k: total.on_grid(panel.shape, periods, entities) for k, total in totals.items()}


def two_way(fit: WPCEstimate, panel: Panel, columns: list[int]) -> dict[int, Slope]:
    """The slopes on `panel` with entity and time effects, and no trends, factors or filter."""
    panel = replace(panel, n_entity_terms=1, time_effects=True, groups=None)
    part, periods, entities = pattern.trim(panel, 0)
    kept = list(range(panel.n_regressors))
    weight = Weight(len(entities))
    try:
        if not ((fit.panel.n_entity_terms and fit.panel.time_effects) or panel.endogenous):
            absorbed, collinear = unidentified(part)
            kept = [k for k in kept if k not in absorbed + collinear]
            part = replace(part, values=part.values[[0, *(k + 1 for k in kept)]])
        if not kept or not pattern.can_carry(part, 0):
            return {}
        step = least_squares(fit.recipe.set_up(part, weight), 0, fit.recipe.solver, ())
        plain = replace(fit, panel=part, weight=weight, final=step)
        slopes = {k: slope_of(plain, np.equal(kept, k) * 1.0) for k in columns if k in kept}
    except Fault:
        return {}
    return {k: slope.on_grid(panel.shape, periods, entities) for k, slope in slopes.items()}
