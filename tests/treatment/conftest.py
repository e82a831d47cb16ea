import numpy as np
import pandas as pd
import pytest

from wpcpanel import PanelATT


@pytest.fixture
def frame():
    """30 entities over 2001 to 2014. The first 12 adopt in 2009, 2010 or 2011, four at a time.

    The effect is half the event time.
    """
    rng = np.random.default_rng(0)
    t, i = np.indices((14, 30))
    event = np.where(i < 12, np.maximum(t - 7 - i % 3, 0), 0)
    x = rng.standard_normal(t.shape)
    y = np.outer(rng.standard_normal(14), rng.standard_normal(30)) + i + np.sin(t) + 2 * x
    y += 0.05 * rng.standard_normal(t.shape).cumsum(axis=0) + event / 2
    grids = {"id": i, "year": 2001 + t, "y": y, "x": x, "d": (event > 0) * 1, "effect": event / 2}
    return pd.DataFrame({name: grid.ravel() for name, grid in grids.items()})


@pytest.fixture
def build():
    def build(data, formula="y ~ x", **options):
        options = {"treatment": "d", "entity": "id", "time": "year"} | options
        return PanelATT.from_formula(formula, data, **options)

    return build
