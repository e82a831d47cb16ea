"""Entities, periods, dtypes and the limits of the grid."""

import decimal
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from frames import assert_same, fit, no_data_warnings, read, warns
from numpy.testing import assert_allclose

from wpcpanel import PanelDataError

pytestmark = no_data_warnings

# Eight periods with one gap, which run over the end of a year.
STEPS = np.array([0, 1, 2, 3, 5, 6, 7, 8])
MONTHS = pd.period_range("2001-08", periods=9, freq="M")[STEPS]
QUARTERS = pd.period_range("2001Q3", periods=9, freq="Q")[STEPS]
ENDS = MONTHS.to_timestamp(how="end").normalize()
TIMES = {
    "every fifth year": 1990 + 5 * STEPS,
    "negative": STEPS - 3,
    "float years": 1963.0 + STEPS,
    "float quarters": 2001.5 + STEPS / 4,
    "rounded twelfths": np.round(2001 + (7 + STEPS) / 12, 2),
    "float32 twelfths": (2001 + STEPS / 12).astype("float32"),
    "thousandths": STEPS / 1000,
    "year.quarter": QUARTERS.year + QUARTERS.quarter / 10,
    "year.month": MONTHS.year + MONTHS.month / 100,
    "yyyyq": QUARTERS.year * 10 + QUARTERS.quarter,
    "yyyyqq": QUARTERS.year * 100 + QUARTERS.quarter,
    "yyyymm": MONTHS.year * 100 + MONTHS.month,
    "yyyymmdd": ENDS.strftime("%Y%m%d").astype(int),
    "spreadsheet days": (ENDS - pd.Timestamp("1899-12-30")).days,
    "unix seconds": (ENDS - pd.Timestamp("1970")).days * 86_400,
    "periods": QUARTERS,
    "month starts": MONTHS.to_timestamp(),
    "month ends": ENDS,
    "last trading days": [pd.offsets.BDay().rollback(day) for day in ENDS],
    "leap years": pd.to_datetime([f"{1999 + s}-07-01" for s in STEPS]),
    "weeks": pd.Timestamp("2001-12-05") + pd.to_timedelta(7 * STEPS, "D"),
    "days over a clock change": pd.date_range("2021-03-25", periods=9, tz="Europe/Paris")[STEPS],
    "hours": pd.Timestamp("2001-12-31 20:00") + pd.to_timedelta(STEPS, "h"),
    "date objects": ENDS.date,
    "durations": pd.to_timedelta(STEPS, "D"),
    "text counts": [str(s + 7) for s in STEPS],
    "text floats": [f"{s + 7}.0" for s in STEPS],
    "waves": [f"wave {s + 7}" for s in STEPS],
    "school years": [f"{1996 + s}-{(97 + s) % 100:02}" for s in STEPS],
    "2001Q3": QUARTERS.astype(str),
    "Q3 2001": QUARTERS.strftime("Q%q %Y"),
    "2001m8": [f"{m.year}m{m.month}" for m in MONTHS],
    **{
        form: ENDS.strftime(form)
        for form in (
            *("%Y-%m-%d", "%Y-%m-%dT00:00:00+01:00", "%Y/%m/%d", "%Y-%m", "%m/%Y", "%d.%m.%Y"),
            *("%m/%d/%Y", "%m/%d/%Y 0:00", "%d%b%Y", "%B %d, %Y", "%b %Y"),
        )
    },
    "ordered": pd.Categorical(list("zyxwutsr"), list("zyxwvutsr"), ordered=True),
    "ordered as text": pd.Categorical([str(s + 7) for s in STEPS], ordered=True),
}


@pytest.mark.thorough
@pytest.mark.parametrize("kind", TIMES)
def test_time_labels(frame, kind):
    def trending(labels):
        data = frame.assign(year=pd.Series(labels).iloc[frame.year - 2001].array)
        data = data.sample(frac=1, random_state=1)
        return fit(read("y ~ x", data, trend="linear")), data

    (result, data), (expected, _) = trending(TIMES[kind]), trending(STEPS)
    assert_allclose(result.resid, expected.resid, atol=1e-10)
    assert_allclose(result.predict(data), expected.fittedvalues, atol=1e-10)
    labels = ENDS if kind == "date objects" else pd.Series(TIMES[kind])
    assert result.time_effects.index.tolist() == labels.tolist()


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([f"03/04/{2001 + s}" for s in STEPS], "'03/04/2001'.*format='%d/%m/%Y'"),
        (MONTHS.strftime("01/%m/%Y"), "day or the month"),
        (ENDS.strftime("%d/%m/%y"), "pd.to_datetime"),
        ([f"wave {c}" for c in "ABCDEFGH"], "'wave A'.*ordered=True"),
        (["1", "01", *"234567"], "'1', '01'"),
        ([*"1234567", "Total"], "'Total'"),
        ([*range(7), np.inf], "inf"),
        ([96, 97, 98, 99, 0, 1, 2, 3], "from 99 to 00"),
        (np.sqrt(STEPS), "no common step"),
    ],
)
def test_times_that_cant_be_ordered(frame, labels, message):
    with pytest.raises(PanelDataError, match=f"'year'.*{message}"):
        read("y ~ x", frame.assign(year=np.tile(labels, 5)))


@pytest.mark.parametrize(
    "options", [{"entity": None, "time": None}, {}, {"entity": None}, {"time": None}]
)
def test_keys_from_the_index(frame, options):
    model = read("y ~ x + x:year", frame.set_index(["unit", "year"])[::-1], **options)
    assert_same(model, read("y ~ x + x:year", frame))


def test_uneven_dates_are_reported(frame):
    dates = pd.to_datetime([f"{2001 + s}-05-{3 * s + 1:02}" for s in range(8)])
    frame["year"] = np.tile(dates, 5)
    with warns("uncertain_timing", naming=["368"]):
        read("y ~ x", frame)
    with pytest.raises(PanelDataError, match=r"No row has all its lags.*rank"):
        read("y ~ lag(x)", frame)


def test_an_index_with_time_first(frame):
    swapped = frame.set_index(["year", "unit"])
    assert_same(
        read("y ~ x", swapped, entity=None, trend="linear"), read("y ~ x", frame, trend="linear")
    )
    with pytest.raises(PanelDataError, match="swaplevel"):
        read("y ~ x", swapped, entity=None, time=None)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: pd.concat([f, f[9:10]]), {}, "unit 'Maine', year 2002"),
        (lambda f: f.replace({"unit": {"Iowa": "ohio "}}), {}, "'ohio ', 'Ohio'"),
        (lambda f: f.assign(unit=np.repeat(np.array([1, "1", 2, 3, 4], object), 8)), {}, "1, '1'"),
        (lambda f: f.replace({"unit": {"Iowa": "Ohio."}}), {}, "'Ohio.', 'Ohio'"),
        (lambda f: f.replace({"unit": {"Iowa": "e\u0301", "Utah": "\xe9"}}), {}, "u0301.*NFKC"),
        (lambda f: f[f.unit == "Ohio"], {}, "two entities.*'Ohio'"),
        (lambda f: f[f.year == 2003], {}, "two periods.*2003"),
        (lambda f: f[:0], {}, "no rows"),
        (lambda f: f.assign(year=np.nan), {}, "No row has both"),
        (lambda f: pd.concat([f, f.x], axis=1), {}, "2 columns are called 'x'"),
        (lambda f: f, {"time": "unit"}, "both name 'unit'"),
        (lambda f: f, {"time": "yeer"}, "nearest names are 'year'"),
        (lambda f: f, {"time": ["year"]}, "name of one column"),
        (lambda f: f, {"entity": None}, "entity="),
        (lambda f: "panel.csv", {}, "read_csv"),
    ],
)
def test_bad_keys(frame, change, options, message):
    with pytest.raises(PanelDataError, match=message):
        read("y ~ x", change(frame), **options)


def test_rows_without_labels(frame):
    blank = read("y ~ center(x):z", frame.reindex(range(-2, 43)), missing="raise")
    assert fit(blank).time_effects.index.dtype == np.int64
    total = pd.concat([frame, pd.DataFrame({"unit": "All", "x": 99.0, "y": 1.0}, index=[77])])
    with warns("rows_dropped", naming=["'year'", "77"]):
        assert_same(read("y ~ center(x):z", total), blank)
    with pytest.raises(PanelDataError, match="'year' is missing"):
        read("y ~ x", total, missing="raise")


def test_long_identifiers_stay_apart(frame):
    frame["unit"] = pd.array([None, *(2**60 + np.arange(1, 40) // 8).tolist()], dtype="Int64")
    with warns("rows_dropped"):
        result = fit(read("y ~ x", frame))
    assert result.entity_effects.index.tolist() == [2**60 + i for i in range(5)]


def to_arrow(frame):
    return pytest.importorskip("pyarrow").Table.from_pandas(frame)


def to_polars(frame):
    columns = frame.astype(object).where(frame.notna(), None).to_dict("list")
    return pytest.importorskip("polars").DataFrame(columns)


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f.convert_dtypes(),
        lambda f: to_arrow(f).to_pandas(types_mapper=pd.ArrowDtype),
        lambda f: to_arrow(f.astype({"k": "category"})).to_pandas(types_mapper=pd.ArrowDtype),
        lambda f: f.astype(object),
        lambda f: f.astype({"unit": "category", "year": "category", "k": "string"}),
        lambda f: f.assign(x=[decimal.Decimal(str(v)) for v in f.x]),
        lambda f: f.assign(z=pd.arrays.SparseArray(f.z)),
        lambda f: f.to_dict("list"),
        to_arrow,
        to_polars,
        lambda f: to_polars(f).lazy(),
    ],
)
def test_dtypes_and_libraries(frame, change):
    frame.loc[3, "z"] = frame.loc[20, "k"] = np.nan
    formula = "y ~ np.log(x) + lag(z) + k + flag + C(g)"
    model, clean = read(formula, change(frame), weights="w"), read(formula, frame, weights="w")
    assert model.exog_names == clean.exog_names
    assert_same(model, clean)
    assert fit(model).entity_effects.index.tolist() == frame.unit.unique().tolist()


def test_polars_types(frame, monkeypatch):
    pl = pytest.importorskip("polars")
    table = to_polars(frame).with_columns(
        pl.col("k").cast(pl.Enum(["none", "1-2", "3-4", "11-12"])),
        pl.col("unit").cast(pl.Categorical),
        year=pl.datetime("year", 1, 1, time_zone="Asia/Tokyo"),
    )
    monkeypatch.delattr(pl.DataFrame, "to_pandas")  # it needs pyarrow
    result = fit(read("y ~ k", table))
    assert result.params.index.tolist() == ["k[T.1-2]", "k[T.3-4]", "k[T.11-12]"]
    assert result.time_effects.index.year.tolist() == list(range(2001, 2009))


@pytest.mark.parametrize(
    "formula", ["y ~ x", "y ~ np.log(x)", "y ~ I(x * 2)", "x ~ y", "y ~ lag(x)"]
)
@pytest.mark.parametrize(
    ("spell", "remedy"),
    [
        (lambda v: f"{v:.1f}", "pd.to_numeric"),
        (lambda v: f"{v:.1f}".replace(".", ","), "decimal=','"),
        (lambda v: f"{v * 1000:,.1f}", "thousands=','"),
        (lambda v: f"{v * 1000:,.0f}", "if the comma separates"),
        (lambda v: f"{v:.0f}%", "rstrip"),
        (lambda v: f"${v:.2f}", "symbols"),
        (lambda v: "." if v > 8 else v, r"na_values=\['.'\]"),
    ],
)
def test_numbers_as_text(frame, formula, spell, remedy):
    with pytest.raises(PanelDataError, match=f"'x' holds numbers stored as text.*{remedy}"):
        read(formula, frame.assign(x=frame.x.map(spell)))


def test_text_that_is_meant_as_levels(frame):
    assert len(read("y ~ C(g)", frame.astype({"g": str})).exog_names) == 2
    assert (
        len(read("y ~ k", frame.assign(k=np.tile(["<5", "5-9", "10", ">10"], 10))).exog_names) == 3
    )


@pytest.mark.parametrize("kind", ["month ends", "date objects", "periods", "%Y-%m-%d"])
def test_dates_dont_become_dummies(frame, kind):
    frame["d"] = pd.Series(TIMES[kind]).iloc[frame.g].array
    with pytest.raises(PanelDataError, match="'d' holds dates"):
        read("y ~ d", frame)
    assert len(read("y ~ C(d)", frame).exog_names) == 2


def test_a_row_number_as_time(frame):
    frame["row"] = np.arange(40)
    with pytest.raises(PanelDataError, match=r"Is 'row'.*max_cells="):
        read("y ~ x", frame, time="row")
    assert "T = 40" in repr(read("y ~ x", frame, time="row", max_cells=400))
    with pytest.raises(PanelDataError, match=r"400 values.*limit of 399.*max_cells="):
        read("y ~ x", frame, time="row", max_cells=399)


@pytest.mark.parametrize(("formula", "time"), [("y ~ 1", "row"), ("y ~ C(row)", "year")])
def test_refusals_come_before_the_allocation(formula, time):
    row = np.arange(20_000)
    data = pd.DataFrame({"unit": row // 10, "year": row % 10, "row": row, "y": 1.0})
    tracemalloc.start()
    try:
        with pytest.raises(PanelDataError, match="max_cells="):
            read(formula, data, time=time)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
