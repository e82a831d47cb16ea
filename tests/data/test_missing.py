"""Missing values, lags and weights: which rows are used."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from wpcpanel._data import to_rows
from wpcpanel._errors import DataWarning, PanelDataError
from wpcpanel._formula import from_formula

pytestmark = pytest.mark.filterwarnings("error::wpcpanel._errors.WPCWarning")


@pytest.mark.parametrize(
    "term", ["x", "np.log(x)", "center(x)", "standardize(x)", "bs(x, 4)", "x:k", "C(x // 5)"]
)
def test_a_nan_drops_only_its_row(frame, read, term):
    holed = read(f"y ~ {term}", frame.assign(x=frame.x.drop(11)))
    short = read(f"y ~ {term}", frame.drop(11))
    assert_allclose(holed.values, short.values)
    assert_array_equal(holed.weights, short.weights)
    assert (holed.n_missing, short.n_missing) == (1, 0)


@pytest.mark.parametrize("dtype", [object, "boolean"])
def test_a_boolean_with_a_gap(frame, read, dtype):
    holed = frame.assign(flag=frame.flag.drop(3).astype(dtype))
    for formula in ("y ~ flag", "flag ~ x", "y ~ I(flag * x)"):
        assert_array_equal(read(formula, holed).values, read(formula, frame.drop(3)).values)


def test_a_lagged_boolean_as_a_condition(frame, read):
    assert_array_equal(
        read("y ~ np.where(lag(flag), x, 0)", frame).values,
        read("y ~ I(lag(flag) * x)", frame).values,
    )


def test_a_method_that_goes_by_row_is_reported(frame, read):
    with pytest.warns(DataWarning, match=r"cumsum\(\) goes by the order of the rows"):
        read("y ~ x.cumsum()", frame)


def test_blank_text_is_missing(frame, read):
    frame.loc[4, "k"] = " "
    assert read("y ~ k", frame).n_missing == 1


def test_raise_names_the_variable_and_the_row(frame, read):
    frame.loc[11, "x"] = np.nan
    with pytest.raises(PanelDataError, match=r"'x' is missing .* 'Maine', year 2004"):
        read("y ~ np.log(x)", frame, missing="raise")
    assert read("y ~ lag(z)", frame.drop(20), missing="raise").n_missing == 6


@pytest.mark.parametrize("term", ["np.log(x)", "lag(np.log(x))", "center(np.log(x))"])
@pytest.mark.parametrize(("value", "message"), [(-1.0, "is NaN"), (0.0, "infinite|-inf")])
def test_a_transform_that_fails_is_an_error(frame, read, term, value, message):
    frame.loc[11, "x"] = value
    with pytest.raises(PanelDataError, match=rf"np.log\(x\).*({message}).* on 1 row.*'Maine'"):
        read(f"y ~ {term}", frame)


def test_a_failed_transform_on_a_dropped_row_is_harmless(frame, read):
    frame.loc[11, ["x", "y"]] = 0.0, np.nan
    assert read("y ~ np.log(x)", frame).n_missing == 1


def test_a_comparison_doesnt_turn_nan_into_false(frame, read):
    assert read("y ~ I(lag(x) > 5)", frame).values.shape == (2, 7, 5)
    frame.loc[11, "x"] = np.nan
    with pytest.warns(DataWarning, match="taken as missing on 1 row"):
        assert read("y ~ I(x > 5)", frame).n_missing == 1


@pytest.mark.parametrize(
    "term",
    ["x.fillna(0)", "np.isnan(x)", "np.where(year == 2004, 0, x)", "I(z - x.mean())"],
)
def test_a_term_may_do_without_a_missing_input(frame, read, term):
    frame.loc[11, "x"] = np.nan
    assert read(f"y ~ {term}", frame).n_missing == 0


def test_an_own_function_that_hides_nan_is_reported(frame, read):
    def high(x):
        return x > 5

    frame.loc[11, "x"] = np.nan
    with pytest.warns(DataWarning, match="gives a value on 1 row"):
        assert read("y ~ high(x)", frame).n_missing == 0


def test_an_empty_entity_leaves_with_a_warning(frame, read):
    frame.loc[frame.unit == "Ohio", "y"] = np.nan
    with pytest.warns(DataWarning, match="'Ohio'") as caught:
        panel = read("y ~ x", frame)
    assert panel.weights is None
    assert panel.notes == (str(caught[0].message),)
    assert caught[0].filename.endswith("conftest.py")


def test_no_row_left(frame, read):
    with pytest.raises(PanelDataError, match="'x' is missing on 40 rows"):
        read("y ~ x", frame.assign(x=None))


def test_a_lag_keeps_the_panel_balanced(frame, read):
    panel = read("y ~ lag(x, 2) + lead(z)", frame)
    assert panel.weights is None
    assert panel.periods.tolist() == [2003, 2004, 2005, 2006, 2007]
    assert panel.positions.tolist() == [0, 1, 2, 3, 4]


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3))
def test_shifts_match_a_lookup(seed, k, step):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([range(6), range(0, 12 * step, step)])
    full = pd.DataFrame(rng.normal(size=(72, 2)), index, ["y", "x"])
    data = full.mask(rng.random(full.shape) < 0.1).sample(frac=0.85, random_state=seed)

    def at(shift):
        return np.array([data.x.get((i, t + shift * step), np.nan) for i, t in data.index])

    for term, values in (
        (f"lag(x, {k})", at(-k)),
        (f"lead(x, k={k})", at(k)),
        ("diff(np.exp(x))", np.exp(at(0)) - np.exp(at(-1))),
        (f"lag(diff(x), {k})", at(-k) - at(-k - 1)),
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            panel = from_formula(f"y ~ {term}", data)
        expected = pd.Series(values, data.index)[data.y.notna()].dropna()
        pd.testing.assert_series_equal(to_rows(panel, panel.values[1], None), expected)


@pytest.mark.parametrize("term", ["lag({})", "C(lag({}))", "lag(C({}))"])
@pytest.mark.parametrize("name", ["k", "flag", "c"])
def test_lags_of_categoricals(frame, read, design, term, name):
    frame["c"] = pd.Categorical(frame.k, ["none", "1-2", "3-4", "11-12"])
    by_hand = frame.assign(before=frame.groupby("unit")[name].shift()).dropna()
    assert_array_equal(
        design(read(f"y ~ {term.format(name)}", frame)), design(read("y ~ before", by_hand))
    )


def test_lag_of_integers(frame, read, design):
    expected = frame.groupby("unit").g.shift().dropna()
    assert_array_equal(design(read("y ~ lag(g)", frame))["lag(g)"], expected)


def test_a_lag_doesnt_cross_a_gap(frame, read):
    with pytest.warns(DataWarning, match="gap: 2005"):
        panel = read("y ~ lag(x)", frame[frame.year != 2004])
    assert panel.periods.tolist() == [2002, 2003, 2006, 2007, 2008]
    assert panel.positions.tolist() == [0, 1, 4, 5, 6]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("np.log(x) ~ lag(np.log(x)) + lag(z) + lead(x)", ("lag(np.log(x))",)),
        ("diff(y) ~ lag(y, 2):z + diff(x)", ("lag(y, 2):z",)),
        ("y ~ lag(diff(y)) + lead(lag(y, 1), 2)", ("lag(diff(y))",)),
        ("y ~ mine + x", ("mine",)),
        ("y ~ x + z", ()),
    ],
)
def test_lagged_outcome(frame, read, formula, expected):
    frame["mine"] = frame.groupby("unit").y.shift().fillna(0).astype("float32")
    assert read(formula, frame.drop(15)).lagged_outcome == expected


def test_weights(frame, read):
    panel = read("y ~ x", frame, weights="w")
    assert_allclose(to_rows(panel, panel.weights, None), frame.w / frame.w.mean())
    assert panel.weights_name == "w"
    for same in (frame.w[::-1] * 1e307, frame.w.to_numpy()):
        assert_allclose(read("y ~ x", frame, weights=same).weights, panel.weights)
    assert read("y ~ x", frame.assign(w=0.1), weights="w").weights is None


def test_a_row_without_weight_still_gives_its_lag(frame, read):
    frame.loc[[3, 12], "w"] = 0, np.nan
    panel = read("y ~ lag(x)", frame, weights="w")
    assert panel.n_missing == 7
    assert to_rows(panel, panel.values[1], None)[[4, 13]].tolist() == frame.x[[3, 12]].tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w: w.where(w.index != 9, -2), "-2.0 at unit 'Maine', year 2002"),
        (lambda w: w.where(w.index != 9, np.inf), "inf at"),
        (lambda w: w * 0, "all zero"),
        (lambda w: w.astype(str), "stored as text"),
        (lambda w: w[1:], "no value for the row 0"),
        (lambda w: w.to_numpy()[1:], "each of the 40 rows"),
        (lambda w: "ww", "nearest names are 'w'"),
    ],
)
def test_bad_weights(frame, read, change, message):
    with pytest.raises(PanelDataError, match=message):
        read("y ~ x", frame, weights=change(frame.w))
