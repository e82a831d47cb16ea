"""Back to the user's rows: results, clusters, new data and pickles."""

import gc
import pickle
import subprocess
import sys
import weakref

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wpcpanel._data import from_arrays, group_codes, to_rows
from wpcpanel._errors import DataWarning, PanelDataError
from wpcpanel._formula import capture_environment, from_formula, new_rows

FORMULA = "y ~ standardize(x) + bs(z, 4) + C(k, Treatment('none')):np.log(w) + flag"


def test_to_rows_has_the_users_index_and_order(frame, read):
    frame = frame.sample(frac=1, random_state=0).set_axis(list("ab") * 20)
    frame["x"] = frame.x.where(frame.x < 8)
    panel = read("y ~ x", frame)
    grid = panel.values[0].copy()
    pd.testing.assert_series_equal(to_rows(panel, grid, "y"), frame.dropna().y)
    grid[:, 2] = np.nan
    pd.testing.assert_series_equal(
        to_rows(panel, grid, "y"), frame[frame.unit != "Ohio"].dropna().y
    )


def test_group_codes(frame, read):
    frame.loc[0, ["y", "k"]] = np.nan
    panel = read("y ~ x", frame)
    labels = frame.k[1:].copy()
    expected = np.unique(labels.to_numpy(str), return_inverse=True)[1]
    frame.loc[:, "k"] = "changed"
    for groups in ("k", labels[::-1], np.r_[0, expected]):
        codes = group_codes(panel, groups)
        assert_array_equal(codes.T.ravel(), np.r_[0, expected])
    assert_array_equal(group_codes(panel, "entity"), group_codes(panel, "unit"))
    assert_array_equal(group_codes(panel, "time")[:, 1], np.arange(8))


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ("gg", "nearest names are 'g'"),
        ("z", "'z' is missing.*'Iowa', year 2004"),
        ("w", "two groups"),
    ],
)
def test_bad_groups(frame, read, groups, message):
    with pytest.raises(PanelDataError, match=message):
        group_codes(read("y ~ x", frame.assign(z=frame.z.drop(3), w=1)), groups)


def test_groups_for_arrays():
    y = np.arange(12.0).reshape(3, 4)
    y[:, 0] = np.nan
    with pytest.warns(DataWarning):
        panel = from_arrays(y, None)
    assert_array_equal(group_codes(panel, np.tile([9, 7, 7, 5], (3, 1))), [[1, 1, 0]] * 3)
    with pytest.raises(PanelDataError, match="'region'"):
        group_codes(panel, "region")


def test_new_rows_use_what_the_fit_learned(frame, read, design):
    panel = read(FORMULA, frame)
    new = frame[frame.k == "3-4"].drop(columns="y")[::-1]
    rows = new_rows(panel, new)
    assert_allclose(rows.exog, design(panel).loc[new.index])
    assert rows.index.equals(new.index)
    assert_array_equal(panel.entities[rows.entity], new.unit)
    assert_array_equal(panel.periods[rows.period], new.year)


@pytest.mark.filterwarnings("ignore::wpcpanel._errors.DataWarning")
def test_the_original_frame_can_always_be_predicted(frame, read, design):
    frame.loc[frame.unit == "Ohio", "y"] = np.nan
    frame.loc[3, "x"] = frame.loc[39, "unit"] = np.nan
    frame.loc[12, ["y", "k"]] = np.nan, "rare"
    frame.loc[28, ["y", "w"]] = np.nan, 0
    panel = read("y ~ lag(x) + k + np.log(w)", frame)
    rows, used = new_rows(panel, frame), design(panel)
    assert_array_equal(rows.exog, used.reindex(frame.index))
    assert_array_equal(np.flatnonzero(rows.valid), used.index)
    assert not rows.period[~rows.valid].any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"unit": "Guam"}, "entity 'Guam'"),
        ({"year": 2030}, "period 2030"),
        ({"k": "5-6"}, "level '5-6'"),
        ({"w": -1.0}, r"np.log\(w\)"),
        ({"x": "3,5"}, "decimal"),
    ],
)
def test_bad_new_rows(frame, read, change, message):
    with pytest.raises(PanelDataError, match=message):
        new_rows(read(FORMULA, frame), frame[:2].assign(**change))


def test_an_outside_variable_belongs_to_the_original_rows(frame, read):
    outside = frame.x.to_numpy().copy()
    panel = read("y ~ outside", frame)
    outside[:] = 0
    assert_array_equal(new_rows(panel, frame).exog[:, 0], frame.x)
    with pytest.raises(PanelDataError, match="Add a column 'outside'"):
        new_rows(panel, frame[::-1])


def test_new_rows_without_a_formula(frame):
    long = frame.set_index(["unit", "year"])
    panel = from_arrays(long.y, long[["x", "z"]])
    assert_array_equal(new_rows(panel, long[["z", "x"]][::-1]).exog, long[["x", "z"]][::-1])
    rows = new_rows(panel, panel.values[1:])
    assert_array_equal(rows.exog, long[["x", "z"]])
    assert rows.index.equals(long.index)
    with pytest.raises(PanelDataError, match="2 regressors"):
        new_rows(panel, panel.values)


def test_new_rows_in_another_process(frame, read, design, tmp_path):
    from numpy import sqrt  # noqa: F401
    from scipy import special  # noqa: F401

    panel = read(FORMULA + " + special.expit(z) + sqrt(x)", frame)
    path = tmp_path / "panel.pickle"
    path.write_bytes(pickle.dumps((panel, frame[5:20], design(panel)[5:20].to_numpy())))
    code = (
        "import pickle, sys, numpy; from wpcpanel._formula import new_rows\n"
        "panel, new, expected = pickle.load(open(sys.argv[1], 'rb'))\n"
        "panel = pickle.loads(pickle.dumps(panel))\n"
        "numpy.testing.assert_allclose(new_rows(panel, new).exog, expected)"
    )
    subprocess.run([sys.executable, "-c", code, str(path)], check=True)


def test_what_cant_be_pickled_stops_only_predict(frame, read):
    def local(x):
        return x + 1

    panel = read("y ~ local(x)", frame)
    loaded = pickle.loads(pickle.dumps(panel))
    assert_array_equal(group_codes(loaded, "g"), group_codes(panel, "g"))
    assert_array_equal(new_rows(panel, frame).exog[:, 0], frame.x + 1)
    with pytest.raises(PanelDataError, match="'local', which couldn't be pickled"):
        new_rows(loaded, frame)


def test_a_function_that_is_gone_stops_only_predict(frame, read, monkeypatch):
    from statistics import fmean  # noqa: F401

    stored = pickle.dumps(read("y ~ I(x - fmean(x))", frame))
    monkeypatch.delattr("statistics.fmean")
    loaded = pickle.loads(stored)
    with pytest.raises(PanelDataError, match="'fmean', which can't be loaded"):
        new_rows(loaded, frame)


def test_the_callers_other_variables_are_let_go(frame):
    def build():
        unrelated, power = np.zeros(3), 2  # noqa: F841
        env = capture_environment(0)
        panel = from_formula("y ~ I(x**power)", frame, entity="unit", time="year", eval_env=env)
        return panel, weakref.ref(unrelated)

    panel, reference = build()
    gc.collect()
    assert reference() is None
    assert_allclose(new_rows(panel, frame).exog[:, 0], frame.x**2)
