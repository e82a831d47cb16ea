"""Data-generating processes: the paper's two designs, and two with strong factors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._results import options
from wpcpanel._solvers.records import Array
from wpcpanel._store import Stored

Seed = int | np.random.SeedSequence | np.random.Generator | None
_BURN_IN = 50


@dataclass(frozen=True, repr=False)
class SimulatedPanel(Stored):
    """One draw of a design, with the truth behind it.

    ``PanelIFE(draw.endog, draw.exog)`` and ``FactorModel(draw.endog)`` take it as it is.

    Attributes
    ----------
    name : str
        The design.
    endog : ndarray
        The outcome, T x N.
    exog : ndarray
        The regressors, d x T x N.
    params : ndarray
        The true β.
    factors, loadings : ndarray
        The true F (T x r) and Λ (N x r).
    errors : ndarray
        The true u, T x N.
    error_bands : ndarray
        3 x N: each entity's weights a, b and c on the shocks of the three entities before it.
    """

    name: str
    endog: Array
    exog: Array
    params: Array
    factors: Array
    loadings: Array
    errors: Array
    error_bands: Array

    @property
    def common(self) -> Array:
        """The true common component, T x N."""
        return self.factors @ self.loadings.T

    @property
    def error_cov(self) -> Array:
        """The true covariance of the errors, N x N and banded."""
        mixing = _mix(np.eye(self.error_bands.shape[1]), self.error_bands)
        return mixing.T @ mixing

    @property
    def frame(self) -> pd.DataFrame:
        """The data in long form: ``entity``, ``time``, ``y``, ``x1``, ``x2``, ..."""
        t, n = self.endog.shape
        columns = {"entity": np.repeat(np.arange(n), t), "time": np.tile(np.arange(t), n)}
        columns["y"] = self.endog.T.ravel()
        columns.update({f"x{k + 1}": x.T.ravel() for k, x in enumerate(self.exog)})
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        t, n = self.endog.shape
        truth = f", params = {self.params.tolist()}" if len(self.params) else ""
        return (
            f"<SimulatedPanel: {self.name}, N = {n}, T = {t}, r = {self.factors.shape[1]}{truth}>"
        )


def _mix(shocks: Array, bands: Array) -> Array:
    """u_it = ε_it + a_i ε_i-1,t + b_i ε_i-2,t + c_i ε_i-3,t."""
    errors = shocks.copy()
    for lag, band in enumerate(bands, start=1):
        errors[:, lag:] += band[lag:] * shocks[:, :-lag]
    return errors


def _autoregress(shocks: Array, rho: float, name: str) -> Array:
    """A stationary AR(1) along the first axis, with the shocks' own variance."""
    if not -1 < rho < 1:
        raise ValueError(f"{name}={rho!r} must lie strictly between -1 and 1.")
    if not rho:
        return shocks
    for s in range(1, len(shocks)):
        shocks[s] = rho * shocks[s - 1] + np.sqrt(1 - rho**2) * shocks[s]
    return shocks


def _feed_back(endog: Array, coef: float) -> Array:
    """Add `coef` times last period's outcome to each period's, in place, and return that lag."""
    for s in range(1, len(endog)):
        endog[s] += coef * endog[s - 1]
    return np.roll(endog, 1, axis=0)


def _check(n: int, t: int, scale: float) -> None:
    options.integer("n", n, 1)
    options.integer("t", t, 1)
    options.real("scale", scale, "a finite number, 0 or more")


def _strong(n: int, t: int, rng: Any, r: int, scale: float, rho: float) -> tuple[Array, ...]:
    """Strong factors, their loadings, the paper's errors as an AR(1), and those errors' bands."""
    bands = scale * rng.standard_normal((3, n))
    shocks = _autoregress(rng.standard_normal((t, n)), rho, "rho")
    errors = _mix(shocks, bands)
    factors = rng.standard_normal((t, r))
    loadings = 1.5 * rng.standard_normal((n, r))
    return factors, loadings, errors, bands


def _last(t: int, draw: SimulatedPanel) -> SimulatedPanel:
    """The draw's last `t` periods."""
    over_time = {name: getattr(draw, name)[-t:] for name in ("endog", "factors", "errors")}
    return replace(draw, exog=draw.exog[:, -t:], **over_time)


def _regressors(slopes: list[list[float]], factors: Array, loadings: Array, noise: Array) -> Array:
    """x_k = Σ_j slopes_kj c_j ∓ 1 + η_k, where c_j = λ_ij f_jt for the first two factors."""
    c = factors.T[:2, :, None] * loadings.T[:2, None, :]
    intercepts = np.array([-1.0, 1.0])[:, None, None]
    return np.tensordot(slopes, c, 1) + intercepts + noise


def design1(n: int, t: int, seed: Seed = 0, *, scale: float = 1.0) -> SimulatedPanel:
    """Bai and Liao's Design 1, a pure factor model: y = λ'f + u.

    There are two standard normal factors with loadings uniform on [0, 1]. Each error is its own
    standard normal shock plus a, b and c times those of the three entities before it.

    Parameters
    ----------
    n, t : int
        Entities and periods.
    seed : int, SeedSequence or Generator
        Seed of the draw.
    scale : float
        The standard deviation of a, b and c. The paper prints 1; its Table 2 is close to 0.7.
    """
    _check(n, t, scale)
    rng = np.random.default_rng(seed)
    bands = scale * rng.standard_normal((3, n))
    errors = _mix(rng.standard_normal((t, n)), bands)
    factors = rng.standard_normal((t, 2))
    loadings = rng.uniform(size=(n, 2))
    endog = factors @ loadings.T + errors
    exog = np.zeros((0, t, n))
    return SimulatedPanel("Design 1", endog, exog, np.zeros(0), factors, loadings, errors, bands)


def design2(n: int, t: int, seed: Seed = 0, *, scale: float = 1.0) -> SimulatedPanel:
    """Bai and Liao's Design 2: Design 1 plus x1 + 3·x2, with regressors that load on the factors.

    With c_j = λ_ij f_jt, x1 = 2.5c_1 - 0.2c_2 - 1 + η_1 and x2 = c_1 - 2c_2 + 1 + η_2.

    Parameters
    ----------
    n, t, seed, scale
        As in `design1`.
    """
    rng = np.random.default_rng(seed)
    params = np.array([1.0, 3.0])
    draw = design1(n, t, rng, scale=scale)
    noise = rng.standard_normal((2, t, n))
    exog = _regressors([[2.5, -0.2], [1, -2]], draw.factors, draw.loadings, noise)
    endog = np.tensordot(params, exog, 1) + draw.common + draw.errors
    return replace(draw, name="Design 2", endog=endog, exog=exog, params=params)


def strong_design(
    n: int,
    t: int,
    seed: Seed = 0,
    *,
    r: int = 2,
    scale: float = 0.7,
    rho: float = 0.0,
    exog_rho: float | None = None,
    lagged_outcome: float | None = None,
) -> SimulatedPanel:
    """A regression with strong factors and the paper's errors, to be fitted with two-way effects.

    λ ~ 1.5·N(0, I), f ~ N(0, I), c_j = λ_ij f_jt, x1 = 0.5c_1 - 0.2c_2 - 1 + η_1,
    x2 = 0.2c_1 - 0.5c_2 + 1 + η_2 and β = (1, 3).

    Parameters
    ----------
    n, t, seed, scale
        As in `design1`.
    r : int
        The number of factors, at least two.
    rho : float
        The errors' AR(1) coefficient. Their variances stay as they are.
    exog_rho : float, optional
        The AR(1) coefficient of η. By default 0.8 if `rho` isn't zero, and else 0.
    lagged_outcome : float, optional
        If given, last period's outcome is a third regressor, with this coefficient.
    """
    _check(n, t, scale)
    if options.integer("r", r) < 2:
        raise ValueError(f"r={r!r} is too few: the regressors load on two factors.")
    if lagged_outcome is not None and not -1 < lagged_outcome < 1:
        raise ValueError(f"lagged_outcome={lagged_outcome!r} must lie strictly between -1 and 1.")
    if exog_rho is None:
        exog_rho = 0.8 if rho else 0.0
    burn = 0 if lagged_outcome is None else _BURN_IN

    rng = np.random.default_rng(seed)
    params = np.array([1.0, 3.0])
    factors, loadings, errors, bands = _strong(n, t + burn, rng, r, scale, rho)
    noise = _autoregress(rng.standard_normal((t + burn, 2, n)), exog_rho, "exog_rho")
    exog = _regressors([[0.5, -0.2], [0.2, -0.5]], factors, loadings, noise.transpose(1, 0, 2))
    endog = np.tensordot(params, exog, 1) + factors @ loadings.T + errors
    if lagged_outcome is not None:
        lag = _feed_back(endog, lagged_outcome)
        exog = np.concatenate([exog, lag[None]])
        params = np.append(params, lagged_outcome)
    draw = SimulatedPanel("strong design", endog, exog, params, factors, loadings, errors, bands)
    return _last(t, draw)


def dynamic_design(
    n: int,
    t: int,
    seed: Seed = 0,
    *,
    lagged_outcome: float = 0.8,
    r: int = 2,
    scale: float = 0.7,
    rho: float = 0.0,
) -> SimulatedPanel:
    """A regression on the outcome's own past, in which that lag is hard to estimate.

    y_it = x_it + γ y_i,t-1 + λ_i'f_t + μ_i + α_t + u_it, after 50 periods that are dropped. λ, f
    and u are those of `strong_design`, x = 0.5c_1 - 0.2c_2 + 0.5μ_i + η, and μ, α and η are
    standard normal. The regressors are x and the lag, and x's long-run effect is 1 / (1 - γ).

    Parameters
    ----------
    n, t, seed, scale
        As in `design1`.
    lagged_outcome : float
        γ, above -1 and at most 1.
    r : int
        The number of factors. A c_j past the last factor is zero.
    rho : float
        The errors' AR(1) coefficient.
    """
    _check(n, t, scale)
    if not -1 < lagged_outcome <= 1:
        raise ValueError(f"lagged_outcome={lagged_outcome!r} must be above -1 and at most 1.")
    r = options.integer("r", r)
    whole = t + _BURN_IN

    rng = np.random.default_rng(seed)
    factors, loadings, errors, bands = _strong(n, whole, rng, r, scale, rho)
    mu = rng.standard_normal(n)
    alpha = rng.standard_normal((whole, 1))
    eta = rng.standard_normal((whole, n))

    slopes = np.array([0.5, -0.2])[:r]
    x = (factors[:, :2] * slopes) @ loadings[:, :2].T + 0.5 * mu + eta
    endog = x + factors @ loadings.T + mu + alpha + errors
    lag = _feed_back(endog, lagged_outcome)
    exog = np.array([x, lag])
    params = np.array([1.0, lagged_outcome])
    draw = SimulatedPanel("dynamic design", endog, exog, params, factors, loadings, errors, bands)
    return _last(t, draw)
