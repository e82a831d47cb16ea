"""Lags are recognised however they were made.

The maps are read from the model's own record: the estimators that use them are tested elsewhere.
"""

import numpy as np
import pandas as pd
import pytest
from frames import read

from wpcpanel import PanelIFE

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.DataWarning")  # emptied periods


@pytest.fixture
def long():
    rng = np.random.default_rng(0)
    unit, year = np.divmod(np.arange(240), 12)
    y, x, z = rng.normal(size=(3, 20, 12)).cumsum(axis=2).reshape(3, -1) + 100
    data = pd.DataFrame({"unit": unit, "year": year, "y": y, "x": x, "z": z})
    data["law"] = 1 * ((unit == 3) & (year >= 5))
    for name in ("y", "x", "law"):
        for k in (1, 2, 4):
            data[f"{name}{k}"] = data.groupby("unit")[name].shift(k)
    return data.drop([30, 77, 200])


def lags(model):
    return model._data.outcome_lags, model._data.lags_of


@pytest.mark.parametrize(
    ("formula", "of_outcome", "of_others"),
    [
        ("y ~ x + z", {}, {}),
        ("y ~ y1 + y2 + x + x1 + x4", {"y1": 1, "y2": 2}, {"x1": ("x", 1), "x4": ("x", 4)}),
        ("y ~ y4 + x2 + x1", {"y4": 4}, {"x2": ("x1", 1)}),
        ("y ~ lag(y, 8) + lag(x) + x2", {"lag(y, 8)": 8}, {"lag(x)": ("x", 1), "x2": ("x", 2)}),
        ("np.log(y) ~ np.log(lag(y)) + np.log(y2)", {"np.log(lag(y))": 1, "np.log(y2)": 2}, {}),
        ("y ~ lag(lag(np.log(x)), k=2)", {}, {"lag(lag(np.log(x)), k=2)": ("np.log(x)", 3)}),
        ("diff(y) ~ lag(y) + lag(diff(y))", {"lag(diff(y))": 1}, {"lag(y)": ("y", 1)}),
        ("y ~ lag(y):z + lead(z) + diff(x)", {}, {}),
        ("y ~ law + law2", {}, {"law2": ("law", 2)}),
        ("y ~ C(law * year) + I(1 * (year == 3)) + I(1 * (year == 4))", {}, {}),
        ("y ~ I(y1.round(1)) + I(y2.astype('float32'))", None, {}),
        ("y ~ I(y1 + 0.3 * x - 30) + I(2 * y1) + I(0 * y + 1)", {}, {}),
    ],
)
def test_from_a_formula(long, formula, of_outcome, of_others):
    model = read(formula, long)
    if of_outcome is None:
        of_outcome = dict(zip(model.exog_names, (1, 2), strict=True))
    assert lags(model) == (of_outcome, of_others)
    assert set(of_outcome) <= set(model._data.lagged_outcome)


def test_from_arrays(long):
    long = long.set_index(["unit", "year"]).dropna()
    model = PanelIFE(long.y, long[["x1", "y2", "x"]])
    assert lags(model) == ({"y2": 2}, {"x1": ("x", 1)})
    assert model._data.lagged_outcome == ("y2",)


def test_one_other_cell_is_enough_to_differ(long):
    long.loc[100, "y1"] += 1
    assert lags(read("y ~ y1", long)) == ({}, {})


def test_seasons_are_no_lags(long):
    seasons = " + ".join(f"I(1 * (year % 4 == {q}))" for q in range(3))
    assert lags(read(f"y ~ {seasons}", long, effects="entity")) == ({}, {})


@pytest.mark.parametrize(
    ("formula", "lagged"),
    [
        ("y ~ I(100 * y1) + x", ["I(100 * y1)"]),
        ("y ~ standardize(y1) + x1", ["standardize(y1)"]),
        ("I(y - y1) ~ y1 + y2 + x", ["y1", "y2"]),
        ("I(100 * (y / y1 - 1)) ~ np.log(y1) + x", ["np.log(y1)"]),
        ("I(y - y1) ~ x1 + z + law + I(1 * (year == 3)) + year:unit", []),
    ],
)
def test_the_outcomes_past_is_recognised_in_other_units_and_under_its_growth(long, formula, lagged):
    model = read(formula, long)
    assert list(model._data.lagged_outcome) == lagged
    assert model._data.outcome_lags == {}
