"""Common correlated effects (Pesaran 2006; "Slopes that differ" in the manual).

    y_it = x_it'β_i + λ_i'f_t + μ_i + u_it

The period averages of y and x stand in for the factors. They are the H of `by_entity`, beside a
constant and any trend. The mean group is the mean of the β̂_i, and the pooled estimate is
(Σ_i Q_i)⁻¹ Σ_i Q_i β̂_i.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wpcpanel._inference.estimate import Estimate, Estimator
from wpcpanel._inference.persistence import estimate_persistence
from wpcpanel._solvers.faults import Fault
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.records import Array, Panel, Parts
from wpcpanel.cce.kernels import by_entity, entity_bias
from wpcpanel.cce.kernels.averages import Averages
from wpcpanel.cce.kernels.by_entity import EntityFits, earlier, on_cells, with_past

# The errors' few AR coefficients need no more entities than this.
_ENOUGH = 2000


class TooFewEntities(Fault):
    """Under three entities have slopes. `where` holds the regressors at fault, if it isn't T."""


class TooShortToCorrect(Fault):
    """Most entities are too short for the bias of a lagged outcome to be removed."""


@dataclass(frozen=True)
class CCE(Estimator):
    """The estimator of `PanelCCE`.

    Attributes
    ----------
    averaged : tuple of int
        The variables whose averages are in H: 0 is the outcome, then the regressors, then `others`.
    average_lags : int
        How many of their lags are in H too (Chudik and Pesaran 2015).
    others : ndarray or None
        q x T x N variables that are only averaged.
    outcome_lags : tuple of int
        Each regressor's lag of the outcome, or zero, if their bias is to be removed.
    """

    pooled: bool = False
    averaged: tuple[int, ...] = ()
    average_lags: int = 0
    ar_order: int = 0
    others: Array | None = None
    outcome_lags: tuple[int, ...] = ()

    @property
    def label(self) -> str:  # type: ignore[override]
        """Its name."""
        name = "pooled" if self.pooled else "mean group"
        return f"CCE {name}" if self.averaged else name

    @property
    def least_df(self) -> int:
        """How many periods an entity needs beyond its coefficients."""
        return entity_bias.LEAST_DF if self.outcome_lags else 1

    def fit(self, panel: Panel) -> CCEEstimate:
        """Estimate the errors' autoregression, if asked to, and then the slopes."""
        phi = self._persistence(panel) if self.ar_order else np.zeros(0)
        return self.fit_filtered(panel, phi)

    def fit_filtered(self, panel: Panel, phi: Array) -> CCEEstimate:
        """Filter by these AR coefficients, fit each entity, and combine the slopes."""
        filtered, common = self._regressions(panel, phi)
        every = by_entity.fit_each(filtered, common)
        is_long = every.df >= self.least_df
        entities = self._with_slopes(every, is_long)
        periods = np.flatnonzero(filtered.observed[:, entities].any(axis=1))
        fits = every.take(periods, entities)

        biases = entity_bias.Biases()
        if self.outcome_lags:
            lags = np.array(self.outcome_lags)
            in_use = filtered.take(periods, entities)
            biases = entity_bias.simulate(in_use, common[periods], fits, lags, self.seed)
        slopes = fits.slopes - biases.own
        if self.pooled:
            # β̂ = (Σ_i Q_i)⁻¹ Σ_i Q_i β̂_i
            params = _pool(fits, fits.slopes - biases.pooled).sum(axis=0)
        else:
            # β̂ = Σ_i β̂_i / N
            params = slopes.mean(axis=0)

        # The user sees the rows in use, and their residuals, in the data's own terms.
        used = filtered
        net = fits.net
        if len(phi):
            used = on_cells(panel, panel.values, filtered.observed)
            unfiltered_common = self._regressions(panel, np.zeros(0))[1]
            net, _ = by_entity.partial_out(used, unfiltered_common)
            net = net[:, periods[:, None], entities]
        return CCEEstimate(
            recipe=self,
            panel=used.take(periods, entities),
            kept=(periods, entities),
            params=params,
            resid=by_entity.residuals(net, params if self.pooled else slopes),
            fits=fits,
            common=common[periods],
            ar_params=phi,
            too_short=np.flatnonzero(~is_long),
            unidentified=~every.identified & is_long[:, None],
            own_bias=biases.own,
            pooled_bias=biases.pooled,
            excess_autocorrelation=biases.autocorrelation,
        )

    def _with_slopes(self, every: EntityFits, is_long: Array) -> Array:
        """The entities that have slopes of their own, if there are enough of them."""
        if self.outcome_lags and is_long.mean() < 0.5:
            raise TooShortToCorrect
        entities = np.flatnonzero(every.usable & is_long)
        if len(entities) >= 3:  # two mirror each other around their averages
            return entities
        if is_long.sum() < 3:
            raise TooFewEntities(())
        always_identified = every.identified[is_long].all(axis=0)
        raise TooFewEntities(np.flatnonzero(~always_identified))

    def _regressions(self, panel: Panel, phi: Array) -> tuple[Panel, Array]:
        """The variables v_t - Σ_l φ_l v_t-l, on the rows that have every lag, and H."""
        positions = panel.positions
        stack = panel.values
        if self.others is not None:
            stack = np.concatenate([stack, self.others])
        complete = with_past(panel.observed, positions, len(phi))
        if len(phi):
            past = sum(coef * earlier(stack, positions, lag) for lag, coef in enumerate(phi, 1))
            stack = (stack - past) * complete

        trends = by_entity.trends(panel)
        means = Averages(complete, trends).scaled(stack[list(self.averaged)])
        lagged = [earlier(means, positions, lag) for lag in range(self.average_lags + 1)]
        has_cells = np.max(complete, axis=1, keepdims=True)
        has_means = with_past(has_cells, positions, self.average_lags)
        rows = on_cells(panel, stack[: len(panel.values)], complete & has_means)
        return rows, np.hstack([trends, *lagged])

    def _persistence(self, panel: Panel) -> Array:
        """φ, by restricted likelihood, from what effects and trends leave of the pooled y - Xβ.

        CCE's own residuals would understate it: each entity's fit takes up the slow movements.
        """
        first = replace(self, pooled=True, ar_order=0).fit(panel)
        two_way = Averages(panel.observed, by_entity.trends(panel))
        errors = two_way.residuals(panel.net_outcome(first.params)[None])[0]

        # The entities are taken evenly by the size of their errors, so that labels can't matter.
        _, entities = first.kept
        sizes = by_entity.dot(errors, errors)[entities]
        by_size = entities[np.argsort(sizes)]
        step = math.ceil(len(by_size) / _ENOUGH)
        entities = by_size[step // 2 :: step]

        some = panel.take(np.arange(len(errors)), entities)
        none = np.zeros((len(errors), 0))
        parts = Parts(
            factors=none,
            loadings=none,
            entity_terms=none,
            time_effects=none,
            resid=errors[:, entities],
            eigenvalues=none,
        )
        equal = np.ones(len(entities))
        omega = estimate_persistence(some, parts, equal, self.ar_order, TimeWeight())
        return omega.predictors()[-1]


def _pool(fits: EntityFits, values: Array) -> Array:
    """(Σ_j Q_j)⁻¹ Q_i times each entity's row of N x d values."""
    Q = by_entity.grams(fits.net[1:])
    return np.einsum("ikl,il->ik", Q, values) @ _inverse(Q.sum(axis=0))


def _inverse(gram: Array) -> Array:
    """The inverse, whatever the regressors' units."""
    units = np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
    return np.linalg.inv(gram / units) / units


@dataclass(frozen=True)
class CCEEstimate(Estimate):
    """What `CCE` gave.

    Attributes
    ----------
    fits, common
        The regressions of the entities in use, on the filtered data, and their T x m series H.
    too_short, unidentified : ndarray
        Among the entities given: the positions of those with too few periods, and N x d, the
        regressors that have no slope in each of the others.
    own_bias, pooled_bias, excess_autocorrelation
        The `Biases` that the correction for a lagged outcome found. `fits` is uncorrected.
    """

    recipe: CCE
    panel: Panel
    kept: tuple[Array, Array]
    params: Array
    resid: Array
    fits: EntityFits
    common: Array
    ar_params: Array
    too_short: Array
    unidentified: Array
    own_bias: Array | float = 0.0
    pooled_bias: Array | float = 0.0
    excess_autocorrelation: Array | float = 0.0

    @property
    def slopes(self) -> Array:
        """N x d: the β̂_i, less any bias."""
        return self.fits.slopes - self.own_bias

    def deviations(self) -> Array:
        """N x d: each entity's part in the error of the estimate, P_i (β̂_i - mean(β̂_i)).

        Each β̂_i is corrected by its own draws, so these hold the correction's error too.
        """
        mean = self.slopes.mean(axis=0)
        if not self.recipe.pooled:
            return (self.slopes - mean) / len(self.slopes)
        return _pool(self.fits, self.fits.slopes - self.pooled_bias - mean)

    @property
    def df_resid(self) -> int:  # type: ignore[override]
        """The entities' degrees of freedom, and those that sharing the slopes gives back."""
        n, d = self.fits.slopes.shape
        given_back = (n - 1) * d if self.recipe.pooled else 0
        return int(self.fits.df.sum()) + given_back

    @cached_property
    def influence(self) -> Array:  # type: ignore[override]
        """Q_i⁻¹ (M_iX_i)_t / N for the mean group, and (Σ_i Q_i)⁻¹ (M_iX_i)_t if pooled."""
        MX = self.fits.net[1:]
        if self.recipe.pooled:
            sum_Q = by_entity.grams(MX).sum(axis=0)
            return np.tensordot(_inverse(sum_Q), MX, 1)
        n = MX.shape[2]
        return np.einsum("ikl,lti->kti", self.fits.inverses, MX) / n

    def contributions(self) -> Array:
        """`influence` times the residuals at the mean slope, before any correction."""
        return self.influence * self.fits.resid(self.fits.slopes.mean(axis=0))

    @property
    def fitted_slopes(self) -> Array:
        """N x d: the slopes behind each entity's residuals."""
        own = self.slopes
        return np.broadcast_to(self.params, own.shape) if self.recipe.pooled else own

    def predict(self, exog: Array, period: Array, entity: Array) -> Array:
        """The fit at other regressors. The averages stand for the factors, so they stay."""
        rest = by_entity.residuals(self.panel.values, self.fitted_slopes) - self.resid
        rest = np.where(self.panel.observed, rest, np.nan)
        return np.sum(exog * self.fitted_slopes[entity], axis=1) + rest[period, entity]
