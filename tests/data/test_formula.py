import subprocess
import sys

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wpcpanel._data import Categorical
from wpcpanel._errors import DataWarning, PanelDataError
from wpcpanel._formula import from_formula

pytestmark = pytest.mark.filterwarnings("error::wpcpanel._errors.WPCWarning")


def halve(x):
    return x / 2


@pytest.mark.parametrize(
    "right",
    [
        "x + np.log(x) + I(x**2) + x:z",
        "k + flag + C(g)",
        "0 + C(k) + C(g)",
        "C(k, Treatment('none')) * x",
        "C(k):x + C(g):z - 1",
        "C(k) * C(g)",
        "C(k):flag:x",
        "C(k, Sum) + C(g, Poly)",
        "C(k, Helmert) + C(g, Diff)",
        "C(g, levels=[2, 0, 1]) + C(k, Treatment(2))",
        "C(g, [[1, 2], [3, 5], [0, 1]])",
        "center(x) + standardize(z, ddof=1) + center(np.log(x) - center(z))",
        "bs(x, df=4) + cr(z, df=3):flag",
        "te(cr(x, df=3), cr(z, df=3))",
        "halve(x) + Q('z') + I(x > 5) + C(year // 4 * 4)",
        "C(pd.cut(x, [0, 3, 6, 9])) + np.column_stack([x, z])",
        "(x + z + flag) ** 2 + k / w",
    ],
)
def test_columns_are_patsys(frame, read, design, right):
    frame = frame.sample(frac=1, random_state=0)
    expected = patsy.dmatrix(right, frame.astype({"k": object}), return_type="dataframe")
    panel = read(f"y ~ {right}", frame, effects="none")
    assert sorted(panel.exog_names) == sorted(expected.columns)
    assert_allclose(design(panel)[expected.columns], expected, atol=1e-12)
    for term, place in expected.design_info.term_name_slices.items():
        assert panel.terms[term] == tuple(range(place.start, place.stop))


def test_grid_is_time_by_sorted_entity(frame, read):
    panel = read("y ~ x", frame[::-1])
    assert_array_equal(panel.values[1], frame.pivot(index="year", columns="unit", values="x"))
    assert (panel.endog_name, panel.weights, panel.n_missing, panel.notes) == ("y", None, 0, ())
    assert (panel.entities.name, panel.periods.name) == ("unit", "year")


@pytest.mark.parametrize("effects", ["twoway", "entity", "time"])
def test_effects_absorb_the_intercept(frame, read, effects):
    with_it, without = (read(f, frame, effects=effects) for f in ("y ~ C(g)", "y ~ 0 + C(g)"))
    assert with_it.exog_names == without.exog_names == ("C(g)[T.1]", "C(g)[T.2]")
    assert with_it.terms == {"C(g)": (0, 1)}
    assert read("y ~ 1", frame, effects=effects).values.shape == (1, 8, 5)


def test_text_bins_keep_patsys_baseline_in_natural_order(frame, read):
    columns = {level: f"k[T.{level}]" for level in ("none", "3-4", "11-12")}
    panel = read("y ~ k", frame)
    assert panel.exog_names == tuple(columns.values())
    assert panel.categoricals == (
        Categorical("k", ("none", "1-2", "3-4", "11-12"), "1-2", columns, True),
    )


@pytest.mark.parametrize(
    "levels",
    [["<5", "5-10", "11-20", ">20"], ["none", "-4 to -3", "-1", "1"], ["a2", "a10", "b", "c"]],
)
def test_natural_order(frame, read, levels):
    frame["k"] = np.tile(levels, 10)
    assert read("y ~ C(k)", frame).categoricals[0].levels == tuple(levels)


def test_other_codings_have_no_baseline(frame, read):
    assert read("y ~ C(k, Sum)", frame).categoricals[0].baseline is None
    assert read("y ~ 0 + k", frame, effects="none").categoricals[0].baseline is None
    assert read("y ~ k:x", frame).categoricals[0].columns == {}


def test_levels_not_in_use_are_dropped(frame, read):
    frame["k"] = pd.Categorical(frame.k, ["unused", "none", "1-2", "3-4", "11-12"], ordered=True)
    frame.loc[frame.k == "3-4", "y"] = np.nan
    panel = read("y ~ k", frame)
    assert panel.exog_names == ("k[T.1-2]", "k[T.11-12]")
    assert panel.categoricals[0].baseline == "none"


def test_a_lost_baseline_is_not_read_as_a_position(frame, read):
    frame.loc[frame.g == 1, "y"] = np.nan
    with pytest.raises(PanelDataError, match="baseline 1"):
        read("y ~ C(g, Treatment(1))", frame)


def test_columns_dont_hide_functions(frame, read, design):
    renamed = frame.rename(columns={"g": "C", "x": "lag", "z": "I"})
    assert_array_equal(
        design(read("y ~ C(C) + lag(lag) + I(I)", renamed)),
        design(read("y ~ C(g) + lag(x) + z", frame)),
    )


def test_callers_diff_doesnt_hide_ours(frame, read, design):
    diff = pd.Series.diff  # noqa: F841
    expected = frame.groupby("unit").x.diff().dropna()
    assert_allclose(design(read("y ~ diff(x)", frame))["diff(x)"], expected)


def test_numpy_needs_no_import(frame):
    panel = from_formula("y ~ np.log(x)", frame, entity="unit", time="year")
    assert panel.values[1, 0, 0] == np.log(frame.x[0])


def test_variables_of_the_caller(frame, read, design):
    power, name, outside = 3, "z", frame.w.to_numpy().copy()  # noqa: F841
    outside[5] = np.nan
    frame.loc[2, "year"] = np.nan
    with pytest.warns(DataWarning, match="'year' is missing"):
        got = design(read("y ~ I(x**power) + Q(name) + outside", frame))
    assert_allclose(got, np.delete(np.c_[frame.x**3, frame.z, frame.w], [2, 5], axis=0))


def test_a_series_in_another_order_is_refused(frame, read):
    outside = frame.x[::-1]  # noqa: F841
    with pytest.raises(PanelDataError, match="another index"):
        read("y ~ outside", frame)


def test_a_function_cant_change_other_terms(frame, read, design):
    def spoil(x):
        x -= 1
        return x

    assert_allclose(design(read("y ~ spoil(x) + x", frame)), np.c_[frame.x - 1, frame.x])


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int64", "Int16"])
def test_integers_dont_overflow(frame, read, design, dtype):
    n = np.arange(40) + 80
    got = design(read("y ~ I(n**12) + I(n + n) + I(g - n)", frame.assign(n=pd.array(n, dtype))))
    assert_allclose(got, np.c_[n**12.0, 2 * n, frame.g - n])


def test_boolean_outcome_is_one_column(frame, read):
    assert_array_equal(read("flag ~ x", frame).values[0].T.ravel(), frame.flag)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x | unit + year", "effects="),
        ("y ~ x + (1 | unit)", "effects="),
        ("y ~ x + EntityEffects", "effects="),
        ("y ~ x + TimeEffects", "effects="),
        ("y ~ x + C(unit)", "entity effects that effects="),
        ("y ~ x + unit", "entity effects that effects="),
        ("y ~ x + C(year)", "time effects that effects="),
        ("y ~ g^2", r"I\(x \*\* 2\)"),
        ("y + z ~ x", "one outcome"),
        ("x + z", "one outcome"),
        ("y ~ y + x", "both sides"),
        ("y ~ x +", "can't be read"),
        ("y ~ np.log(x", "can't be read"),
        ("y ~ net price", "Q\\("),
        ("y ~ log(x)", "np.log"),
        ("y ~ flags", "nearest names are 'flag'"),
        ("y ~ id", "'id', which isn't a column"),
        ("y ~ Q('X')", "only in case"),
        ("k ~ x", "'k' must hold real numbers"),
        ("y ~ I(2)", "a value for each"),
        ("y ~ np.log(k)", "can't be evaluated"),
        ("y ~ C(x > 0)", "on every row"),
        ("y ~ C(k, Treatment('never'))", "baseline 'never'"),
        ("y ~ C(g, levels=[0, 1])", "holds 2"),
        ("y ~ C(g, [[1], [2]])", "contrast"),
        ("y ~ x.shift(1)", r"use lag\(\)"),
        ("y ~ lag('x')", "unquoted"),
        ("y ~ lag(x, 1.5)", "whole number"),
        ("y ~ I(x * 1e200):I(w * 1e200)", "is inf"),
    ],
)
def test_bad_formulas(frame, read, formula, message):
    with pytest.raises(PanelDataError, match=message):
        read(formula, frame)


def test_dummies_that_the_effects_dont_hold_are_allowed(frame, read):
    assert len(read("y ~ C(year)", frame, effects="entity").exog_names) == 7
    assert len(read("y ~ C(unit):x", frame).exog_names) == 5


def test_importing_is_light():
    code = "import sys, wpcpanel._data; assert not {'patsy', 'statsmodels'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
