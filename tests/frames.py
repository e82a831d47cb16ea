"""A small frame, and ways to see through the public API what a model made of it."""

import warnings
from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wpcpanel import DataWarning, FactorModel, PanelIFE, WPCWarning

# A partial adds no frame, so the formula sees the names of the test that calls it.
read = partial(PanelIFE.from_formula, entity="unit", time="year")
no_data_warnings = pytest.mark.filterwarnings("error::wpcpanel.DataWarning")


def small_frame():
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


def fit(model, **options):
    """Least squares for a regression, and one principal component for a factor model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WPCWarning)
        if isinstance(model, FactorModel):
            return model.fit(1, **options)
        plain = {"method": "pc", "cov_type": "unadjusted", "bias_correction": False}
        return model.fit(0, **{**plain, **options})


def assert_same(model, expected, rtol=1e-8):
    """Two regressions have the same coefficients and residuals, whatever their labels."""
    got, expected = fit(model), fit(expected)
    assert_allclose(got.params, expected.params, rtol=rtol, atol=1e-12)
    assert_allclose(np.sort(got.resid), np.sort(expected.resid), rtol=rtol, atol=1e-9)


def assert_regressors(model, frame, **columns):
    """A model of y is the one on these columns, computed by hand."""
    formula = "y ~ " + " + ".join(columns)
    assert_same(model, read(formula, frame.assign(**columns), effects=model.effects))


def lagged_outcomes(model):
    """The regressors that the notes call a lagged outcome."""
    notes = " ".join(note for note in fit(model).notes if note.code == "lagged_outcome")
    return [name for name in model.exog_names if repr(name) in notes]


@contextmanager
def warns(*codes, naming=()):
    """Expect exactly these data warnings, which between them name each of `naming`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught
    found = [w.message for w in caught if issubclass(w.category, DataWarning)]
    assert [message.code for message in found] == list(codes)
    for name in naming:
        assert name in " ".join(map(str, found))
