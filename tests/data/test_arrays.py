"""Panels from arrays, MultiIndex objects and wide tables."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from frames import (
    assert_same,
    fit,
    lagged_outcomes,
    no_data_warnings,
    read,
    warns,
)
from numpy.testing import assert_allclose

from wpcpanel import FactorModel, PanelDataError, PanelIFE

pytestmark = no_data_warnings


@pytest.fixture
def cube():
    return np.random.default_rng(0).normal(size=(3, 6, 4))


@pytest.fixture
def wide(frame):
    return frame.pivot(index="year", columns="unit", values="y").iloc[:, ::-1]


def assert_holds(model, table):
    """A factor model was fitted to these values, with these labels."""
    result = fit(model)
    values = result.common + result.resid
    assert_allclose(values, table.astype(float), atol=1e-10)
    assert values.index.tolist() == table.index.tolist()
    assert values.columns.tolist() == table.columns.tolist()


def test_arrays_are_copied(cube):
    expected = np.linalg.lstsq(cube[1:].reshape(2, -1).T, cube[0].ravel(), rcond=None)[0]
    model = PanelIFE(cube[0], np.asfortranarray(cube[1:]), effects="none")
    cube[0] = 0
    assert_allclose(fit(model).params[["x1", "x2"]], expected)
    assert PanelIFE(cube[1], cube[2]).exog_names == ["x1"]
    assert PanelIFE(cube[1].tolist()).exog_names == []


@pytest.mark.parametrize("dtype", ["float32", "int16", "bool", "object"])
def test_arrays_of_any_dtype(cube, dtype):
    signs = cube > 0
    signs[2, 1:] = True
    y, x, w = signs.astype(dtype)
    signs = signs.astype(float)
    assert_same(PanelIFE(y, x, weights=w), PanelIFE(signs[0], signs[1], weights=signs[2]))


def test_nan_masks_and_zero_weights_are_missing(cube):
    exog = np.ma.masked_array(cube[1:].copy())
    exog[1, 2, 3] = np.ma.masked
    cube[0, 0, 0] = np.nan
    weights = np.full((6, 4), 3.0)
    weights[5, 1] = 0
    holed = cube[0].copy()
    holed[2, 3] = holed[5, 1] = np.nan
    model = PanelIFE(cube[0], exog, weights=weights)
    assert_same(model, PanelIFE(holed, cube[1:]))
    assert (fit(model).nobs, weights.max()) == (21, 3)
    with pytest.raises(PanelDataError, match=r"'y' is missing .* entity 0, time 0"):
        PanelIFE(cube[0], exog, missing="raise")


def test_empty_lines_keep_their_numbers(cube):
    whole = cube[0].copy()
    cube[1, 2] = cube[0, :, 1] = np.nan
    with warns("too_few_observations"):
        result = fit(PanelIFE(cube[0], cube[1:]))
    assert result.time_effects.index.tolist() == [0, 1, 3, 4, 5]
    assert (result.fittedvalues + result.resid)[3, 4] == pytest.approx(whole[4, 3])


def test_a_copy_of_the_lagged_outcome_is_noticed(cube):
    cube[2, 1:] = cube[0, :-1]
    assert lagged_outcomes(PanelIFE(cube[0], cube[1:])) == ["x2"]
    cube[2, -1, -1] += 1
    assert lagged_outcomes(PanelIFE(cube[0], cube[1:])) == []


def test_pandas_objects_are_aligned_by_label(frame):
    long = frame.set_index(["unit", "year"])
    exog = long[["x", "flag"]].iloc[:0:-1].swaplevel().convert_dtypes()
    model = PanelIFE(long.y, exog, weights=long.w.sample(frac=1, random_state=0))
    assert_same(model, read("y ~ x + I(flag * 1)", frame[1:], weights="w"))
    assert model.exog_names == ["x", "flag"]


def test_wide_frames_are_aligned_by_label(frame, wide):
    x, w = (frame.pivot(index="year", columns="unit", values=name) for name in "xw")
    y = wide.sample(frac=1, random_state=0)
    model = PanelIFE(y, {"x": x}, weights=w.reindex_like(y).to_numpy(), trend="linear")
    assert_same(model, read("y ~ x", frame, weights="w", trend="linear"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda c, m: (c[0], c[1:].T), "d x T x N"),
        (lambda c, m: (c[0, 0], c[1:]), "endog has shape"),
        (lambda c, m: (c[0], np.where(c[1:] > 1, np.inf, 0)), "'x1' is inf"),
        (lambda c, m: (c[0], c[1:] * 1j), "complex"),
        (lambda c, m: (c[0].astype(str), None), "as text"),
        (lambda c, m: (c[0, :1], None), "two periods"),
        (lambda c, m: (m.y, c[1:]), "exog doesn't"),
        (lambda c, m: (c[0], m.x), "endog doesn't"),
        (lambda c, m: (m[["y", "z"]], m.x), "one column"),
        (lambda c, m: (m.y, m[["x", "y"]]), "both the outcome"),
        (lambda c, m: (m.y, m[["x", "x"]]), "called 'x'"),
        (lambda c, m: (m.y, m[["x", "k"]]), "'k'.*from_formula"),
        (lambda c, m: (m.y, pd.concat([m.x, m.x[:1]])), "'Iowa', 2001"),
        (lambda c, m: (m.y, m.x.rename(str, level=1)), "share no"),
        (lambda c, m: (m.y, m.x / 0), "'x' is inf"),
    ],
)
def test_bad_arrays(cube, frame, make, message):
    with pytest.raises(PanelDataError, match=message):
        PanelIFE(*make(cube, frame.set_index(["unit", "year"])))


@pytest.mark.parametrize("build", [lambda a: PanelIFE(a[0], a[1:]), lambda a: FactorModel(a[0])])
def test_one_copy(build):
    array = np.random.default_rng(0).normal(size=(3, 60, 5000))
    tracemalloc.start()
    try:
        model = build(array)
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1.4 * kept < 1.5 * (array if isinstance(model, PanelIFE) else array[0]).nbytes


def test_wide_keeps_columns_and_orders_time(wide):
    assert_holds(FactorModel(wide.drop(2003).sample(frac=1, random_state=0)), wide.drop(2003))


@pytest.mark.parametrize(
    "index", [list("hgfedcba"), [1, 0] * 4, [list("bbbbaaaa"), [0, 1, 2, 3] * 2]]
)
def test_wide_rows_without_an_order_stay(wide, index):
    wide.index = index
    assert_holds(FactorModel(wide), wide)


def test_wide_missing_cells(wide):
    holed = wide.assign(empty=None)
    holed.iloc[0, 1] = np.nan
    holed.loc[2008] = np.nan
    with warns("too_few_observations", naming=["'empty'", "2008"]):
        model = FactorModel(holed.convert_dtypes())
    assert_holds(model, holed.iloc[:7, :5])


def test_wide_from_a_saved_index_and_polars(wide):
    plain = wide.reset_index(drop=True)
    with warns("columns_dropped"):
        assert_holds(FactorModel(plain.reset_index(names="Unnamed: 0")), plain)
    assert_holds(FactorModel(pytest.importorskip("polars").DataFrame(wide.to_dict("list"))), plain)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"flat": 2.5}, "constant.*'flat'.*2.5"),
        ({"name": "a"}, "'name' must hold real numbers.*'a'"),
        ({"p": ["1,5"] * 8}, "'p'.*decimal=','"),
        ({"big": [1.0] * 7 + [np.inf]}, "'big' is inf.*2008"),
        ({"when": pd.date_range("2001", periods=8)}, "'when' holds dates"),
        ({"when": [f"2001-01-0{d}" for d in range(1, 9)]}, "'when' holds dates"),
        ({"Year": [2003, 2001, 2002, 2004, 2005, 2006, 2007, 2008]}, "'Year' holds dates.*2003"),
        ({"quarter": [1, 2, 3, 4] * 2}, "'quarter' holds dates"),
        ({"date": 2001 + np.arange(8) / 12}, "'date' holds dates"),
        ({"t": range(8)}, "'t' holds dates"),
        ({"Unnamed: 0": range(2001, 2009)}, "set_index"),
    ],
)
def test_bad_series(wide, columns, message):
    with pytest.raises(PanelDataError, match=message):
        FactorModel(wide.assign(**columns))


def test_series_that_only_sound_like_time(wide):
    named = wide.assign(T=wide.Ohio, **{"cases per year": np.arange(8) ** 2})
    assert_holds(FactorModel(named), named)


def test_bad_wide_labels(wide):
    with pytest.raises(PanelDataError, match="repeat 'Ohio'"):
        FactorModel(wide[["Ohio", "Iowa", "Ohio"]])
    with pytest.raises(PanelDataError, match="2001-01-01"):
        FactorModel(wide.set_axis(pd.to_datetime(["2001", "2002"] * 4)))
    with pytest.raises(PanelDataError, match="max_cells"):
        FactorModel(wide, max_cells=39)


def test_long_equals_wide(frame):
    frame.loc[5, "y"] = np.nan
    long = FactorModel.from_long(frame[::-1], value="y", entity="unit", time="year")
    assert_holds(long, frame.pivot(index="year", columns="unit", values="y"))
    frame.loc[:4, "y"] = frame.loc[6:7, "y"] = 1.0
    with pytest.raises(PanelDataError, match=r"constant.*'Iowa'"):
        FactorModel.from_long(frame, value="y", entity="unit", time="year")


def test_new_periods_are_aligned_by_label(wide):
    result = fit(FactorModel(wide))
    factors = result.transform(wide.sort_index(axis=1).assign(note="a")[::-1])
    pd.testing.assert_frame_equal(factors, result.factors[::-1])
    for row in (wide.loc[2002][::-1], wide.loc[2002].to_numpy()):
        assert_allclose(result.transform(row), result.factors.loc[[2002]])
    for bad, message in (
        (wide.drop(columns="Ohio"), "lack 'Ohio'"),
        (np.ones((2, 4)), "5 series"),
        (wide / 0, "inf"),
    ):
        with pytest.raises(PanelDataError, match=message):
            result.transform(bad)


def test_a_weight_matrix_is_aligned_by_label(wide):
    model, matrix = FactorModel(wide), wide.cov()
    result = fit(model, weight_matrix=matrix.iloc[::-1, [1, 0, 2, 4, 3]])
    assert_allclose(result.common, fit(model, weight_matrix=matrix.to_numpy()).common)
    for bad, message in (
        (matrix.rename(index={"Ohio": "OH"}), "lack 'Ohio'"),
        (np.eye(4), "5 x 5"),
        (wide.assign(more=1).cov(), "5 x 5"),
        (matrix.mask(np.eye(5) == 1), r"nan at \('Utah', 'Utah'\)"),
        (np.triu(matrix) * 1e-12, "symmetric"),
    ):
        with pytest.raises(PanelDataError, match=message):
            fit(model, weight_matrix=bad)
