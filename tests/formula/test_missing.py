"""Missing values, lags and weights: which rows are used."""

import warnings

import numpy as np
import pandas as pd
import pytest
from frames import (
    assert_regressors,
    assert_same,
    fit,
    lagged_outcomes,
    no_data_warnings,
    read,
    warns,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from wpcpanel import DataWarning, PanelDataError, PanelIFE

pytestmark = no_data_warnings


@pytest.mark.parametrize(
    "term", ["x", "np.log(x)", "center(x)", "standardize(x)", "bs(x, 4)", "x:k", "C(x // 5)"]
)
def test_a_nan_drops_only_its_row(frame, term):
    holed = read(f"y ~ {term}", frame.assign(x=frame.x.drop(11)), effects="none")
    assert_same(holed, read(f"y ~ {term}", frame.drop(11), effects="none"))


@pytest.mark.parametrize("dtype", [object, "boolean"])
def test_a_boolean_with_a_gap(frame, dtype):
    holed = frame.assign(flag=frame.flag.drop(3).astype(dtype))
    for formula in ("y ~ flag", "flag ~ x", "y ~ I(flag * x)"):
        assert_same(read(formula, holed), read(formula, frame.drop(3)))


def test_a_lagged_boolean_as_a_condition(frame):
    assert_same(read("y ~ np.where(lag(flag), x, 0)", frame), read("y ~ I(lag(flag) * x)", frame))


def test_blank_text_is_missing(frame):
    frame.loc[4, "k"] = " "
    assert fit(read("y ~ k", frame)).nobs == 39


def test_raise_names_the_variable_and_the_row(frame):
    frame.loc[11, "x"] = np.nan
    with pytest.raises(PanelDataError, match=r"'x' is missing .* 'Maine', year 2004"):
        read("y ~ np.log(x)", frame, missing="raise")
    assert fit(read("y ~ lag(z)", frame.drop(20), missing="raise")).nobs == 33


@pytest.mark.parametrize("term", ["np.log(x)", "lag(np.log(x))", "center(np.log(x))"])
@pytest.mark.parametrize(("value", "message"), [(-1.0, "is NaN"), (0.0, "infinite|-inf")])
def test_a_transform_that_fails_is_an_error(frame, term, value, message):
    frame.loc[11, "x"] = value
    with pytest.raises(PanelDataError, match=rf"np.log\(x\).*({message}).* on 1 row.*'Maine'"):
        read(f"y ~ {term}", frame)


def test_a_failed_transform_on_a_dropped_row_is_harmless(frame):
    frame.loc[11, ["x", "y"]] = 0.0, np.nan
    assert fit(read("y ~ np.log(x)", frame)).nobs == 39


def test_a_comparison_doesnt_turn_nan_into_false(frame):
    assert fit(read("y ~ I(lag(x) > 5)", frame)).nobs == 35
    frame.loc[11, "x"] = np.nan
    with warns("rows_dropped", naming=["1 row"]):
        assert fit(read("y ~ I(x > 5)", frame)).nobs == 39


@pytest.mark.parametrize(
    "term",
    ["x.fillna(0)", "np.isnan(x)", "np.where(year == 2004, 0, x)", "I(z - x.mean())"],
)
def test_a_term_may_do_without_a_missing_input(frame, term):
    frame.loc[11, "x"] = np.nan
    assert fit(read(f"y ~ {term}", frame)).nobs == 40


def test_an_own_function_that_hides_nan_is_reported(frame):
    def high(x):
        return x > 5

    frame.loc[11, "x"] = np.nan
    with warns("suspect_data", naming=["1 row"]):
        assert fit(read("y ~ high(x)", frame)).nobs == 40


def test_an_empty_entity_leaves_with_a_warning(frame):
    frame.loc[frame.unit == "Ohio", "y"] = np.nan
    with warns("too_few_observations", naming=["'Ohio'"]) as caught:
        result = fit(read("y ~ x", frame))
    assert result.n_entities == 4
    assert str(caught[0].message) in result.notes
    assert caught[0].filename == __file__


def on_rows(model):
    return [note for note in fit(model).notes if note.code == "rows_dropped"]


def test_lags_and_leads_cost_an_entity_s_ends_without_a_note(frame):
    assert not on_rows(read("y ~ lag(x, 2) + lead(z)", frame))
    assert not on_rows(read("diff(y) ~ lead(z)", frame.drop([0, 1, 15])))


def test_rows_lost_within_an_entity_are_counted(frame):
    assert on_rows(read("y ~ lag(x)", frame.drop(3))) == ["1 row was dropped for a missing value."]
    frame.loc[3, "x"] = np.nan
    assert "2 rows" in on_rows(read("y ~ lag(x, range(2))", frame))[0]


def test_all_dropped_rows_share_one_note(frame):
    frame.loc[11, "x"] = frame.loc[20, "year"] = frame.loc[30, "y"] = np.nan
    with warns("rows_dropped", naming=["3 rows were", "'year' is missing", "fillna"]) as caught:
        model = read("y ~ I(x > 5)", frame)
    assert on_rows(model) == [str(caught[0].message)]


def test_no_row_left(frame):
    with pytest.raises(PanelDataError, match="'x' is missing on 40 rows"):
        read("y ~ x", frame.assign(x=None))


def test_a_lag_keeps_the_panel_balanced(frame):
    result = fit(read("y ~ lag(x, 2) + lead(z)", frame))
    assert result.time_effects.index.tolist() == [2003, 2004, 2005, 2006, 2007]
    assert result.nobs == 25


@pytest.mark.thorough
@settings(max_examples=10, derandomize=True, deadline=None, database=None)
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
            model = PanelIFE.from_formula(f"y ~ {term}", data, effects="none")
            assert_same(
                model, PanelIFE.from_formula("y ~ x", data.assign(x=values), effects="none")
            )


@pytest.mark.parametrize("term", ["lag({})", "C(lag({}))", "lag(C({}))"])
@pytest.mark.parametrize("name", ["k", "flag", "c"])
def test_lags_of_categoricals(frame, term, name):
    frame["c"] = pd.Categorical(frame.k, ["none", "1-2", "3-4", "11-12"])
    before = frame.groupby("unit")[name].shift()
    model = read(f"y ~ {term.format(name)}", frame)
    assert_regressors(model, frame[frame.year > 2001], before=before)


def test_lag_of_integers(frame):
    assert_regressors(read("y ~ lag(g)", frame), frame[frame.year > 2001], before=frame.g.shift())


def test_a_lag_doesnt_cross_a_gap(frame):
    with warns("rows_dropped", naming=["2005"]):
        result = fit(read("y ~ lag(x)", frame[frame.year != 2004]))
    assert result.time_effects.index.tolist() == [2002, 2003, 2006, 2007, 2008]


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
def test_lagged_outcome(frame, formula, expected):
    frame["mine"] = frame.groupby("unit").y.shift().fillna(0).astype("float32")
    assert lagged_outcomes(read(formula, frame.drop(15))) == list(expected)


def test_weights(frame):
    model = read("y ~ x", frame, weights="w", effects="none")
    expected = np.polyfit(frame.x, frame.y, 1, w=np.sqrt(frame.w))[::-1]
    assert_allclose(fit(model).params, expected)
    for same in (frame.w[::-1] * 1e307, frame.w.to_numpy()):
        assert_same(read("y ~ x", frame, weights=same, effects="none"), model)
    assert_same(read("y ~ x", frame.assign(w=0.1), weights="w"), read("y ~ x", frame))


def test_a_row_without_weight_still_gives_its_lag(frame):
    frame["w"] = 1.0
    frame.loc[[3, 12], "w"] = 0, np.nan
    used = frame[frame.year > 2001].drop([3, 12])
    assert_regressors(read("y ~ lag(x)", frame, weights="w"), used, before=frame.x.shift())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w: w.where(w.index != 9, -2), "-2.0 at unit 'Maine', year 2002"),
        (lambda w: w.where(w.index != 9, np.inf), "inf at"),
        (lambda w: w * 0, "all zero"),
        (lambda w: w.astype(str), "stored as text"),
        (lambda w: w[1:], "weights lack 0"),
        (lambda w: w.to_numpy()[1:], "each of the 40 rows"),
        (lambda w: "ww", "nearest names are 'w'"),
    ],
)
def test_bad_weights(frame, change, message):
    with pytest.raises(PanelDataError, match=message):
        read("y ~ x", frame, weights=change(frame.w))
