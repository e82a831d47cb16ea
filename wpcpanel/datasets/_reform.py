"""A simulated stand-in for the divorce-law panel."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wpcpanel.datasets._divorce import BINS

_EFFECTS = (0.0, 0.10, 0.08, 0.06, 0.04, 0.02, 0.0, -0.02, -0.04)


def simulate_reform_panel(seed: int = 0) -> pd.DataFrame:
    """A simulated panel with the columns of `load_divorce`, and known effects.

    No number in it is real. There are two factors, errors that are correlated between
    neighbouring states, and reforms that come early where the first loading is large, so that
    two-way fixed effects are biased.

    Parameters
    ----------
    seed : int
        Seed of the draw.

    Returns
    -------
    DataFrame
        48 states, ``sim01`` to ``sim48``, by 33 years. ``attrs["simulated"]`` is True,
        ``attrs["true_effects"]`` maps each bin to its effect on ``divorce`` (0.10 in years 1-2,
        then 0.02 less in each bin), and ``attrs["n_factors"]`` is 2.
    """
    rng = np.random.default_rng(seed)
    n = 48
    years = np.arange(1956, 1989)
    t = len(years)
    loadings = rng.standard_normal((n, 2))
    wave = np.linspace(0, 1, t)
    factors = 0.12 * np.column_stack([np.tanh(6 * wave - 3), np.sin(9 * wave)])
    factors += 0.03 * rng.standard_normal((t, 2))

    reform = np.round(1972 - 2 * loadings[:, 0] + 2 * rng.standard_normal(n))
    never = loadings[:, 0] + rng.standard_normal(n) < -0.5
    reform[never] = np.inf
    years_since = years - reform[:, None] + 1
    codes = np.clip(np.ceil(years_since / 2), 0, 8).astype(int)

    shocks = rng.standard_normal((n + 1, t))
    sizes = rng.uniform(0.015, 0.05, (n, 1))
    errors = sizes * (shocks[1:] + 0.7 * shocks[:-1])
    additive = rng.normal(1.0, 0.3, (n, 1)) + 0.7 * wave
    divorce = additive + np.take(_EFFECTS, codes) + loadings @ factors.T + errors
    population = np.round(rng.lognormal(14.8, 0.9, (n, 1)) * np.exp(0.3 * wave))
    frame = pd.DataFrame(
        {
            "state": [f"sim{i + 1:02d}" for i in range(n) for _ in years],
            "year": np.tile(years, n),
            "divorce_rate": np.exp(divorce).ravel(),
            "divorce": divorce.ravel(),
            "population": population.ravel(),
            "unilateral": (codes > 0).astype(int).ravel(),
            "reform_bin": pd.Categorical.from_codes(codes.ravel(), BINS, ordered=True),
        }
    )
    effects = dict(zip(BINS[1:], _EFFECTS[1:], strict=True))
    frame.attrs = {"simulated": True, "true_effects": effects, "n_factors": 2}
    return frame
