import numpy as np
import pandas as pd
import pytest

from wpcpanel import _data, _formula


@pytest.fixture
def frame():
    """Five entities by eight years, sorted by entity."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "unit": np.repeat(["Iowa", "Maine", "Ohio", "Texas", "Utah"], 8),
            "year": np.tile(np.arange(2001, 2009), 5),
            "y": rng.normal(size=40),
            "x": rng.uniform(1, 9, size=40).round(2),
            "z": rng.normal(size=40),
            "k": rng.permutation(np.tile(["none", "1-2", "3-4", "11-12"], 10)),
            "g": rng.permutation(np.arange(40) % 3),
            "flag": rng.permutation(np.arange(40) % 2 == 0),
            "w": rng.uniform(1, 2, size=40),
        }
    )


@pytest.fixture
def read():
    """from_formula on the columns of `frame`, which also checks that the input is left alone."""

    def read(formula, data, **options):
        before = data.copy() if isinstance(data, pd.DataFrame) else None
        options = {"entity": "unit", "time": "year", **options}
        env = _formula.capture_environment(1)
        panel = _formula.from_formula(formula, data, eval_env=env, **options)
        if before is not None:
            pd.testing.assert_frame_equal(data, before)
        assert panel.values.flags.c_contiguous
        assert np.isfinite(panel.values).all()
        if panel.weights is not None:
            assert not panel.values[:, panel.weights == 0].any()
            assert panel.weights[panel.weights > 0].mean() == pytest.approx(1)
        return panel

    return read


@pytest.fixture
def design():
    """A panel's regressors on the user's rows."""

    def design(panel):
        pairs = zip(panel.exog_names, panel.values[1:], strict=True)
        return pd.DataFrame({name: _data.to_rows(panel, grid, name) for name, grid in pairs})

    return design
