"""Weeks and other codes count in the calendar's steps; a guess is never used in silence."""

import numpy as np
import pandas as pd
import pytest
from frames import assert_same, no_data_warnings, read, warns

from wpcpanel import FactorModel, PanelDataError, event_bins
from wpcpanel._data.times import order_times

pytestmark = no_data_warnings
STEPS = np.array([0, 1, 2, 3, 4, 5, 7, 8])


def iso(start, form="{0}{1:02}"):
    days = pd.Timestamp(start) + pd.to_timedelta(7 * STEPS, "D")
    return [form.format(*day.isocalendar()) for day in days]


def stata(year, last_day=False):
    """Weeks that start on 1 January, 52 to the year."""
    pairs = [divmod(year * 52 + 49 + step + last_day, 52) for step in STEPS]
    days = [pd.Timestamp(y, 1, 1) + pd.Timedelta(days=7 * int(w) - last_day) for y, w in pairs]
    return pd.DatetimeIndex(days)


DAYS = pd.Timestamp("2020-12-29") + pd.to_timedelta(STEPS, "D")
HOURS = pd.Timestamp("2020-12-31 21:00") + pd.to_timedelta(STEPS, "h")
MONTHS = pd.period_range("2001-10", periods=9, freq="M")[STEPS]
QUARTERS = pd.period_range("2001Q3", periods=9, freq="Q")[STEPS]
CALENDARS = {
    "yyyyww": list(map(int, iso("2018-12-10"))),
    "yyyyww with a week 53": list(map(int, iso("2020-12-14"))),
    "yyyyww as floats": list(map(float, iso("2018-12-10"))),
    "yyyy.ww": list(map(float, iso("2018-12-10", "{0}.{1:02}"))),
    "a week 53 that isn't ISO's": [201451, 201452, 201453, *range(201501, 201504), 201505, 201506],
    "2018-W52": iso("2020-12-14", "{0}-W{1:02}"),
    "2018w52": iso("2018-12-10", "{0}w{1}"),
    "week 52, 2018": iso("2018-12-10", "Week {1}, {0}"),
    "Stata's weeks": stata(2019),
    "Stata's weeks in a leap year": stata(2020),
    "the ends of such weeks": stata(2020, True),
    "yyyyddd": DAYS.strftime("%Y%j").astype(int),
    "yyyymmdd": DAYS.strftime("%Y%m%d").astype(int),
    "yyyymmddhh": HOURS.strftime("%Y%m%d%H").astype("int64"),
    "yyyymm": MONTHS.year * 100 + MONTHS.month,
    "yyyy.mm": MONTHS.year + MONTHS.month / 100,
    "yyyyq": QUARTERS.year * 10 + QUARTERS.quarter,
    "quarters as yyyymm": QUARTERS.year * 100 + 3 * QUARTERS.quarter,
}
OTHER_TEXT = {"201852": iso("2018-12-10"), "2018-52": iso("2018-12-10", "{0}-{1:02}")}
GUESSES = {
    "52 weeks in ISO's long year": [*range(202049, 202053), *range(202101, 202105)],
    "week 0": [*range(201849, 201853), *range(201900, 201904)],
    "13 periods": [*range(201810, 201814), *range(201901, 201905)],
    "fortnights": [*range(201823, 201827), *range(201901, 201905)],
    "half-years": [10 * year + half for year in range(2001, 2005) for half in (1, 2)],
    "yyyy0mm": [*range(2018009, 2018013), *range(2019001, 2019005)],
    "yyww": [*range(1849, 1853), *range(1901, 1905)],
    "yymm": [*range(1809, 1813), *range(1901, 1905)],
}


def dated(frame, labels):
    return frame.assign(year=pd.Series(labels).iloc[frame.year - 2001].array)[::-1]


@pytest.mark.parametrize("kind", {**CALENDARS, **OTHER_TEXT})
def test_trends_and_lags(frame, kind):
    with warns("rows_dropped", "rows_dropped"):
        pair = [
            read("y ~ lag(x)", dated(frame, labels), trend="linear")
            for labels in ({**CALENDARS, **OTHER_TEXT}[kind], STEPS)
        ]
    assert_same(*pair)


@pytest.mark.parametrize("kind", CALENDARS)
@pytest.mark.parametrize("event", [1, 5])
def test_bins(kind, event):
    time = pd.Series(CALENDARS[kind])
    events = pd.Series(time[event], index=time.index).where(time.index != 3)
    expected = event_bins(STEPS, np.where(time.index != 3, STEPS[event], np.nan), width=1, leads=9)
    assert list(event_bins(time, events, width=1, leads=9)) == list(expected)


def test_an_event_in_another_year_than_all_the_periods():
    assert list(event_bins([201901, 201902], 201852, width=1)) == ["2", "3"]
    assert list(event_bins([201901, 201902], [-np.inf, 201811], width=1)) == ["15+", "4"]
    weeks = pd.Series([201901, 201902], name="week")
    assert list(event_bins(weeks, 201811, width=1, last=99)) == ["43", "44"]


@pytest.mark.parametrize("kind", GUESSES)
def test_a_guess_is_reported_and_never_used_for_lags_or_bins(frame, kind):
    labels = GUESSES[kind]
    data = dated(frame, labels)
    with warns("uncertain_timing", naming=["'year'"]):
        assert_same(read("y ~ x", data), read("y ~ x", frame))
    with warns("uncertain_timing"):
        FactorModel(data.pivot(index="year", columns="unit", values="y"))
    with pytest.raises(PanelDataError, match="'year' are a guess"):
        read("y ~ lag(x)", data)
    with warns("uncertain_timing"), pytest.raises(PanelDataError, match="A trend"):
        read("y ~ x", data, trend="linear")
    with pytest.raises(PanelDataError, match="are a guess"):
        event_bins(labels, labels[2])
    ordered = dated(frame, pd.Categorical(labels, ordered=True))
    assert_same(read("y ~ lag(x)", ordered), read("y ~ lag(x)", frame))


@pytest.mark.parametrize("start", [1808, 1848, 20_008, 201_848, 2_018_360])
def test_counts_stay_counts(frame, start):
    counts = start + 9 * STEPS
    assert_same(*(read("y ~ x", dated(frame, t), trend="linear") for t in (counts, STEPS)))


def test_bins_refuse_dates_without_a_usual_step():
    for dates in (
        ["2019-12-06", "2019-12-13", "2019-12-20", "2019-12-26", "2020-01-03"],
        ["2019-11-01", "2019-11-15", "2019-12-01", "2019-12-15", "2020-01-01"],
    ):
        with pytest.raises(PanelDataError, match="to_period"):
            event_bins(pd.to_datetime(dates), pd.Timestamp(dates[1]))


@pytest.mark.parametrize("epoch", ["1960", "1970"])
@pytest.mark.parametrize("months", [1, 3, 6, 12, 24, 48])
def test_counts_of_days_are_not_quarters(epoch, months):
    for start in pd.date_range("2004", "2020", freq="5MS"):
        dates = pd.date_range(start, periods=4, freq=f"{months}MS")
        days = pd.Index((dates - pd.Timestamp(epoch)).days)
        _, positions, doubt = order_times(days, "date")
        assert (positions.tolist(), doubt) == ([0, 1, 2, 3], ""), days


def test_counts_of_days_that_may_be_quarters_are_in_doubt():
    days = [18263, 18993, 20454]  # 2010, 2012 and 2016 in Stata
    assert "count of days" in order_times(pd.Index(days), "date")[2]
    for times in (days, [*days, 19724]):
        with pytest.raises(PanelDataError, match="of days"):
            event_bins(times, 19101)
