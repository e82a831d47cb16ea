"""Panels from arrays, MultiIndex objects and wide tables."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wpcpanel._data import (
    align_weight_matrix,
    align_wide,
    from_arrays,
    from_long,
    from_wide,
    to_rows,
)
from wpcpanel._errors import DataWarning, PanelDataError

pytestmark = pytest.mark.filterwarnings("error::wpcpanel._errors.WPCWarning")


@pytest.fixture
def cube():
    return np.random.default_rng(0).normal(size=(3, 6, 4))


@pytest.fixture
def wide(frame):
    return frame.pivot(index="year", columns="unit", values="y").iloc[:, ::-1]


def test_arrays_are_copied(cube):
    panel = from_arrays(cube[0], np.asfortranarray(cube[1:]))
    assert_array_equal(panel.values, cube)
    assert panel.values.flags.c_contiguous
    assert not np.shares_memory(panel.values, cube)
    assert (panel.weights, panel.terms) == (None, {"x1": (0,), "x2": (1,)})
    assert from_arrays(cube[0], cube[1]).exog_names == ("x1",)
    assert from_arrays(cube[0].tolist(), None).values.shape == (1, 6, 4)


def test_nan_masks_and_zero_weights_are_missing(cube):
    exog = np.ma.masked_array(cube[1:].copy())
    exog[1, 2, 3] = np.ma.masked
    cube[0, 0, 0] = np.nan
    weights = np.full((6, 4), 3.0)
    weights[5, 1] = 0
    panel = from_arrays(cube[0], exog, weights=weights)
    assert np.argwhere(panel.weights == 0).tolist() == [[0, 0], [2, 3], [5, 1]]
    assert_array_equal(panel.values, np.where(panel.weights == 1, cube, 0))
    assert (panel.n_missing, weights.max()) == (3, 3)
    with pytest.raises(PanelDataError, match=r"'y' is missing .* entity 0, time 0"):
        from_arrays(cube[0], exog, missing="raise")


def test_empty_lines_keep_their_numbers(cube):
    cube[1, 2] = cube[0, :, 1] = np.nan
    with pytest.warns(DataWarning):
        panel = from_arrays(cube[0], cube[1:])
    assert panel.weights is None
    assert panel.values.flags.c_contiguous
    assert panel.positions.tolist() == [0, 1, 3, 4, 5]
    assert to_rows(panel, panel.values[2], "x")[3, 4] == cube[2, 4, 3]


def test_a_copy_of_the_lagged_outcome_is_noticed(cube):
    cube[2, 1:] = cube[0, :-1]
    assert from_arrays(cube[0], cube[1:]).lagged_outcome == ("x2",)
    cube[2, -1, -1] += 1
    assert from_arrays(cube[0], cube[1:]).lagged_outcome == ()


def test_pandas_objects_are_aligned_by_label(frame, read):
    long = frame.set_index(["unit", "year"])
    exog = long[["x", "flag"]].iloc[:0:-1].swaplevel().convert_dtypes()
    panel = from_arrays(long.y, exog, weights=long.w.sample(frac=1, random_state=0))
    expected = read("y ~ x + I(flag * 1)", frame[1:], weights="w")
    assert_array_equal(panel.values, expected.values)
    assert_allclose(panel.weights, expected.weights)
    assert (panel.exog_names, panel.n_missing) == (("x", "flag"), 1)


def test_wide_frames_are_aligned_by_label(wide):
    panel = from_arrays(wide[::-1], {"twice": 2 * wide.sort_index(axis=1)})
    assert_array_equal(panel.values, [wide, 2 * wide])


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
        from_arrays(*make(cube, frame.set_index(["unit", "year"])))


@pytest.mark.parametrize("build", [lambda a: from_arrays(a[0], a[1:]), lambda a: from_wide(a[0])])
def test_one_copy(build):
    array = np.random.default_rng(0).normal(size=(3, 60, 5000))
    tracemalloc.start()
    try:
        size = build(array).values.nbytes
        assert tracemalloc.get_traced_memory()[1] < 1.3 * size
    finally:
        tracemalloc.stop()


def test_wide_keeps_columns_and_orders_time(wide):
    panel = from_wide(wide.drop(2003).sample(frac=1, random_state=0))
    assert_array_equal(panel.values[0], wide.drop(2003))
    assert panel.entities.equals(wide.columns)
    assert panel.positions.tolist() == [0, 1, 3, 4, 5, 6, 7]


@pytest.mark.parametrize(
    "index", [list("hgfedcba"), [1, 0] * 4, [list("bbbbaaaa"), [0, 1, 2, 3] * 2]]
)
def test_wide_rows_without_an_order_stay(wide, index):
    wide.index = index
    panel = from_wide(wide)
    assert_array_equal(panel.values[0], wide)
    assert panel.periods.equals(wide.index)
    assert panel.positions.tolist() == list(range(8))


def test_wide_missing_cells(wide):
    holed = wide.assign(empty=None)
    holed.iloc[0, 1] = np.nan
    holed.loc[2008] = np.nan
    with pytest.warns(DataWarning) as caught:
        panel = from_wide(holed.convert_dtypes())
    assert [str(w.message).split(": ")[1] for w in caught] == ["'empty'.", "2008."]
    assert_array_equal(panel.weights, holed.iloc[:7, :5].notna())


def test_wide_from_a_saved_index_and_polars(wide):
    saved = wide.reset_index(drop=True).reset_index(names="Unnamed: 0")
    with pytest.warns(DataWarning, match="row numbers"):
        assert_array_equal(from_wide(saved).values[0], wide)
    table = pytest.importorskip("polars").DataFrame(wide.to_dict("list"))
    assert_array_equal(from_wide(table).values[0], wide)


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
        from_wide(wide.assign(**columns))


def test_series_that_only_sound_like_time(wide):
    named = wide.assign(T=wide.Ohio, **{"cases per year": np.arange(8) ** 2})
    assert from_wide(named).values.shape == (1, 8, 7)


def test_bad_wide_labels(wide):
    with pytest.raises(PanelDataError, match="repeat 'Ohio'"):
        from_wide(wide[["Ohio", "Iowa", "Ohio"]])
    with pytest.raises(PanelDataError, match="2001-01-01"):
        from_wide(wide.set_axis(pd.to_datetime(["2001", "2002"] * 4)))
    with pytest.raises(PanelDataError, match="max_cells"):
        from_wide(wide, max_cells=39)


def test_long_equals_wide(frame):
    frame.loc[5, "y"] = np.nan
    long = from_long(frame[::-1], value="y", entity="unit", time="year")
    wide = from_wide(frame.pivot(index="year", columns="unit", values="y"))
    assert_array_equal(long.values, wide.values)
    assert_array_equal(long.weights, wide.weights)
    frame.loc[:4, "y"] = frame.loc[6:7, "y"] = 1.0
    with pytest.raises(PanelDataError, match=r"constant.*'Iowa'"):
        from_long(frame, value="y", entity="unit", time="year")


def test_align_wide(wide):
    panel = from_wide(wide)
    values, index = align_wide(panel, wide.sort_index(axis=1).assign(note="a")[::-1])
    assert_array_equal(values, wide[::-1])
    assert index.equals(wide.index[::-1])
    for row in (wide.loc[2002][::-1], wide.loc[2002].to_numpy()):
        assert_array_equal(align_wide(panel, row)[0], wide.loc[[2002]])
    for bad, message in (
        (wide.drop(columns="Ohio"), "lack 'Ohio'"),
        (np.ones((2, 4)), "5 series"),
        (wide / 0, "inf"),
    ):
        with pytest.raises(PanelDataError, match=message):
            align_wide(panel, bad)


def test_align_weight_matrix(wide):
    matrix, entities = wide.cov(), wide.columns
    assert_allclose(align_weight_matrix(matrix.iloc[::-1, [1, 0, 2, 4, 3]], entities), matrix)
    for bad, message in (
        (matrix.rename(index={"Ohio": "OH"}), "lack 'Ohio'"),
        (np.eye(4), "5 x 5"),
        (wide.assign(more=1).cov(), "5 x 5"),
        (matrix.mask(np.eye(5) == 1), r"nan at \('Utah', 'Utah'\)"),
        (np.triu(matrix) * 1e-12, "symmetric"),
    ):
        with pytest.raises(PanelDataError, match=message):
            align_weight_matrix(bad, entities)
