import subprocess
import sys

import numpy as np
import pandas as pd
import patsy
import pytest
from frames import assert_regressors, assert_same, fit, no_data_warnings, read, warns
from numpy.testing import assert_allclose

from wpcpanel import PanelDataError

pytestmark = no_data_warnings


POWERS = [
    "y ~ x + x**2", "y ~ np.log(x) ** 2", "y ~ (x + z - z)**2", "y ~ (x / w)**2", "y ~ x**0.5",
    "y ~ k:x**3", "y ~ x + x*x", "y ~ x + x:x", "y ~ (x + x**2) * k",
]  # fmt: skip
INSTRUMENTS = [
    "y ~ w | x ~ z",
    "y ~ w | unit + year | x ~ z", "y ~ w | unit | (x ~ z)", "y ~ w + (x = z)", "y w (x g = z k)",
]  # fmt: skip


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
        "C(k) * flag",
        "C(k):flag:x",
        "C(k, Sum) + C(g, Poly)",
        "C(k, Helmert) + C(g, Diff)",
        "C(g, levels=[2, 0, 1]) + C(k, Treatment(2))",
        "C(g, [[1, 2], [3, 5], [0, 1]])",
        "center(x) + standardize(z, ddof=1) + center(np.log(x) - center(z))",
        "bs(x, df=4) + cr(z, df=3):flag:w",
        "te(cr(x, df=3), cr(z, df=3)) - 1",
        "halve(x) + Q('z') + I(x > 5) + C(year // 4 * 4)",
        "C(pd.cut(x, [0, 3, 6, 9])) + np.column_stack([x, z])",
        "(x + z) ** 1 + (x + w) * (x + w) + I(~flag) + np.round(w, decimals=1)",
        "(x + z + flag) ** 2 + k / w",
    ],
)
def test_columns_are_patsys(frame, right):
    frame = frame.sample(frac=1, random_state=0)
    columns = patsy.dmatrix(right, frame.astype({"k": object}), return_type="dataframe")
    result = fit(read(f"y ~ {right}", frame, effects="none"))
    assert sorted(result.params.index) == sorted(columns)
    expected = np.linalg.lstsq(columns, frame.y, rcond=None)[0]
    assert_allclose(result.params[columns.columns], expected, rtol=1e-6)
    tests = result.wald_test_terms().table
    for term, place in columns.design_info.term_name_slices.items():
        assert tests.loc[term, "df_constraint"] == place.stop - place.start


def test_entities_and_periods_are_sorted(frame):
    result = fit(read("y ~ x", frame[::-1]))
    pd.testing.assert_index_equal(result.entity_effects.index, pd.Index(frame.unit).unique())
    pd.testing.assert_index_equal(result.time_effects.index, pd.Index(frame.year).unique())


@pytest.mark.parametrize("effects", ["twoway", "entity", "time"])
def test_effects_absorb_the_intercept(frame, effects):
    with_it, without = (read(f, frame, effects=effects) for f in ("y ~ C(g)", "y ~ 0 + C(g)"))
    assert with_it.exog_names == without.exog_names == ["C(g)[T.1]", "C(g)[T.2]"]
    assert read("y ~ 1", frame, effects=effects).exog_names == []


def baselines(model):
    return " ".join(line for line in str(fit(model).summary()).splitlines() if "Baseline" in line)


def test_text_bins_keep_patsys_baseline_in_natural_order(frame):
    model = read("y ~ k", frame)
    assert model.exog_names == ["k[T.none]", "k[T.3-4]", "k[T.11-12]"]
    assert "1-2" in baselines(model)


@pytest.mark.parametrize(
    "levels",
    [["<5", "5-10", "11-20", ">20"], ["none", "-4 to -3", "-1", "1"], ["a2", "a10", "b", "c"]],
)
def test_natural_order(frame, levels):
    model = read("y ~ 0 + C(k)", frame.assign(k=np.tile(levels, 10)), effects="none")
    assert model.exog_names == [f"C(k)[{level}]" for level in levels]


def test_other_codings_have_no_baseline(frame):
    assert not baselines(read("y ~ C(k, Sum)", frame))
    assert not baselines(read("y ~ 0 + k", frame, effects="none"))


def test_levels_not_in_use_are_dropped(frame):
    frame["k"] = pd.Categorical(frame.k, ["unused", "none", "1-2", "3-4", "11-12"], ordered=True)
    frame.loc[frame.k == "3-4", "y"] = np.nan
    assert read("y ~ k", frame).exog_names == ["k[T.1-2]", "k[T.11-12]"]


def test_a_lost_baseline_is_not_read_as_a_position(frame):
    frame.loc[frame.g == 1, "y"] = np.nan
    with pytest.raises(PanelDataError, match="baseline 1"):
        read("y ~ C(g, Treatment(1))", frame)


def test_columns_dont_hide_functions(frame):
    renamed = frame.rename(columns={"g": "C", "x": "lag", "z": "I"})
    assert_same(read("y ~ C(C) + lag(lag) + I(I)", renamed), read("y ~ C(g) + lag(x) + z", frame))


def test_callers_diff_doesnt_hide_ours(frame):
    diff = pd.Series.diff  # noqa: F841
    model = read("y ~ diff(x)", frame)
    assert_regressors(model, frame[frame.year > 2001], change=frame.x.diff())


def test_numpy_needs_no_import(frame):
    model = eval("read('y ~ np.log(x)', frame)", {"read": read, "frame": frame})
    assert_regressors(model, frame, logs=np.log(frame.x))


def test_variables_of_the_caller(frame):
    power, name, outside = 3, "z", frame.w.to_numpy().copy()  # noqa: F841
    outside[5] = np.nan
    frame.loc[2, "year"] = np.nan
    with warns("rows_dropped"):
        model = read("y ~ I(x**power) + Q(name) + outside", frame)
    assert_regressors(model, frame.drop([2, 5]), cube=frame.x**3, z=frame.z, w=frame.w)


def test_a_series_in_another_order_is_refused(frame):
    outside = frame.x[::-1]  # noqa: F841
    with pytest.raises(PanelDataError, match="another index"):
        read("y ~ outside", frame)


def test_a_function_cant_change_other_terms(frame):
    def spoil(x):
        x -= 1
        return x

    assert_regressors(
        read("y ~ spoil(x):z + x", frame), frame, a=(frame.x - 1) * frame.z, x=frame.x
    )


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int64", "Int16"])
def test_integers_dont_overflow(frame, dtype):
    n = np.random.default_rng(0).integers(80, 120, 40)
    model = read("y ~ I(n**12) + I(n + n) + I(g - n)", frame.assign(n=pd.array(n, dtype)))
    assert_regressors(model, frame, a=n**12.0, b=2 * n, c=frame.g - n)


def test_boolean_outcome_is_one_column(frame):
    assert_same(read("flag ~ x", frame), read("y ~ x", frame.assign(y=1.0 * frame.flag)))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x | unit + year", "effects="),
        ("y ~ x + (1 | unit)", "effects="),
        ("y ~ x + EntityEffects", "effects="),
        ("y ~ x + TimeEffects", "effects="),
        ("y ~ x + C(unit)", "entity effects that the model"),
        ("y ~ x + unit", "entity effects that the model"),
        ("y ~ x + C(year)", "time effects that the model"),
        ("y ~ g^2", r"I\(x \*\* 2\)"),
        *((f, r"I\(x \*\* 2\)") for f in POWERS),
        *((f, "asks for instruments") for f in INSTRUMENTS),
        ("y ~ w (x = z)", "pair of brackets"),
        ("y**2 ~ x", r"I\(y\*\*2\)"),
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
def test_bad_formulas(frame, formula, message):
    with pytest.raises(PanelDataError, match=message):
        read(formula, frame)


def test_dummies_that_the_effects_dont_hold_are_allowed(frame):
    assert len(read("y ~ C(year)", frame, effects="entity").exog_names) == 7
    assert len(read("y ~ C(unit):x", frame).exog_names) == 5


@pytest.mark.thorough
def test_importing_is_light():
    code = (
        "import sys; from wpcpanel import PanelIFE, event_bins\n"
        "assert not {'patsy', 'statsmodels'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
