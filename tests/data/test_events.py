import numpy as np
import pandas as pd
import pytest
from frames import assert_regressors, fit, read

from wpcpanel import PanelDataError, event_bins
from wpcpanel._data import event_span


def test_default_bins():
    time = pd.Series(range(1968, 1987), index=range(100, 119))
    bins = event_bins(time, 1970)
    pairs = ["1-2", "3-4", "5-6", "7-8", "9-10", "11-12", "13-14"]
    assert bins.tolist() == [*np.repeat(["none", *pairs], 2), "15+", "15+", "15+"]
    assert bins.cat.categories.tolist() == ["none", *pairs, "15+"]
    assert bins.cat.ordered
    assert bins.index.equals(time.index)


def test_leads_and_uneven_bins():
    bins = event_bins(range(-4, 5), np.zeros(9), last=4, leads=3)
    assert list(bins) == ["none", "-3", "-2 to -1", "-2 to -1", "1-2", "1-2", "3", "4+", "4+"]
    assert list(bins.categories) == ["none", "-3", "-2 to -1", "1-2", "3", "4+"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"width": 1, "leads": 2, "reference": -1}, ["-3 or earlier"] * 3 + ["-2", "none"]),
        ({"reference": -1}, ["-2 or earlier"] * 4 + ["none"]),
        ({"leads": 4, "reference": -1}, ["-5 or earlier", "-4 to -3", "-4 to -3", "-2", "none"]),
        ({"width": 3, "leads": 3, "reference": -2}, ["-4 or earlier"] * 2 + ["-3", "none", "-1"]),
        ({"reference": -3}, ["-4 or earlier"] * 2 + ["none"] + ["-2 to -1"] * 2),
    ],
)
def test_a_reference_period_joins_the_never_treated(options, expected):
    bins = event_bins([*range(5, 11), 5, 5], [10] * 6 + [np.nan, np.inf], last=1, **options)
    assert list(bins) == [*expected, "1+", "none", "none"]
    assert list(bins.categories) == list(dict.fromkeys(["none", *expected, "1+"]))


def test_a_reference_gives_the_usual_event_study(frame):
    frame["adopted"] = frame.unit.map({"Ohio": 2004, "Iowa": 2006})
    model = read("y ~ event_bins(year, adopted, width=1, last=2, leads=2, reference=-1)", frame)
    k = frame.year - frame.adopted
    dummies = {"a": k < -2, "b": k == -2, "c": k == 0, "d": k > 0}
    assert_regressors(model, frame, **dummies)


@pytest.mark.parametrize("reference", [None, -1, -2, -6])
def test_labels_read_back_as_their_periods(frame, reference):
    periods = np.r_[-9:0, 1:9]
    options = {"width": 3, "last": 5, "leads": 4, "reference": reference}
    bins = event_bins(periods - (periods > 0), 0, **options)
    for label in bins.categories[1:]:
        first, last = event_span(label)
        assert ((bins == label) == ((periods >= first) & (periods <= last))).all()
    assert (event_span("none"), event_span("low")) == (None, None)
    model = read("y ~ k", frame.assign(k=event_bins(frame.year, 2003, **options)))
    assert model._data.categoricals[0].reference == reference


def test_never_always_and_unknown():
    bins = event_bins([2000, 2000, 2000, 2000, np.nan], [np.nan, np.inf, None, -np.inf, 1], leads=2)
    assert list(bins[:4]) == ["none", "none", "none", "15+"]
    assert pd.isna(bins[4])


def test_series_are_matched_by_label():
    time = pd.Series([2000, 2010], index=["a", "b"])
    assert event_bins(time, pd.Series({"b": 2010, "a": 2005})).tolist() == ["none", "1-2"]


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "W", "D"])
@pytest.mark.parametrize("as_dates", [False, True])
def test_the_period_of_the_event_is_the_first(frequency, as_dates):
    periods = pd.period_range("2001-01-01", periods=5, freq=frequency)
    time = periods.to_timestamp(how="end").floor("s") if as_dates else periods
    for event in (periods[2], periods[2].start_time, periods[2].end_time.floor("s")):
        bins = event_bins(time, [event] * 4 + [pd.NaT], width=1, leads=1)
        assert list(bins) == ["none", "-1", "1", "2", "none"]


def test_dates_at_the_start_of_the_year():
    time = pd.to_datetime(["1969", "1970", "1972"])
    assert list(event_bins(time, pd.Timestamp("1970-06-15"), width=1)) == ["none", "1", "3"]


def test_in_a_formula(frame):
    frame["adopted"] = frame.unit.map({"Ohio": 2004, "Iowa": 2006})
    term = "event_bins(year, adopted, last=3, leads=2)"
    result = fit(read(f"y ~ {term}", frame))
    assert list(result.params.index) == [f"{term}[T.{b}]" for b in ("-2 to -1", "1-2", "3+")]
    assert result.nobs == 40


@pytest.mark.parametrize(
    ("time", "event", "message"),
    [
        ([2000, 2001], pd.Timestamp("2001"), "both numbers"),
        (["2000", "2001"], 2001, "stored as text"),
        ([2000, 2001], [2001], "each of the 2 rows"),
        ([2000, 2001], [0, 2001], "replace it with NaN"),
        ([200012, 200101], 2001, "holds 2001"),
        ([200104, 200201, 200202, 200203], 200107, "holds 200107"),
        ([36_556, 36_585, 36_616], 36_585, "counts of days"),
        (pd.to_datetime(["2001"]), pd.Timestamp("2001"), "one date"),
        ("year", "adopted", "must be a column"),
    ],
)
def test_bad_input(time, event, message):
    with pytest.raises(PanelDataError, match=message):
        event_bins(time, event)


def test_zero_may_mean_never():
    with pytest.raises(PanelDataError, match=r"replace it with NaN.*subtract 1 from both"):
        event_bins([1, 2], [0, 2])
    assert list(event_bins([1, 2], [np.nan, 2], width=1)) == ["none", "1"]
    assert list(event_bins([0, 1], [-1, 1], width=1)) == ["2", "1"]


@pytest.mark.parametrize("option", [{"width": 0}, {"last": 1.5}, {"leads": -1}, {"reference": 0}])
def test_bad_options(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        event_bins([1, 2], 1, **option)
