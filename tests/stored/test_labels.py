"""Whatever pandas can hold comes back as it was."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from stored.cases import awkward_table
from stored.opcodes import foreign_names

from wpcpanel import Interval


def again(value):
    stored = pickle.dumps(Interval(value, None))
    assert not foreign_names(stored)
    return pickle.loads(stored).lower


TABLE = awkward_table()


@pytest.mark.parametrize("name", TABLE.columns)
def test_a_column_and_an_index_of_every_dtype(name):
    frame = TABLE[[name]].set_axis(pd.Index(TABLE[name], tupleize_cols=False))
    for rows in (frame, frame[:0]):
        assert_frame_equal(again(rows), rows, check_exact=True, check_index_type=True)


def test_nested_and_repeated_labels():
    frame = TABLE.set_index(["text", "zoned", "months"]).iloc[:, [0, 0, 1]].rename_axis(columns=3)
    assert_frame_equal(again(frame), frame)
    assert_frame_equal(again(frame.iloc[:, :0]), frame.iloc[:, :0])


@pytest.mark.parametrize(
    "freq",
    [
        pd.offsets.YearEnd(2, month=6),
        pd.offsets.QuarterBegin(startingMonth=2),
        pd.offsets.Week(weekday=2),
        pd.offsets.Hour(6),
        pd.offsets.BusinessHour(start="08:00"),
        pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue", holidays=["2001-03-26"]),
        pd.DateOffset(months=2),
    ],
    ids=lambda freq: type(freq).__name__,
)
def test_frequencies(freq):
    index = pd.date_range("2001-03-20", periods=6, freq=freq, name="time")
    assert again(index).identical(index) and again(index).freq == freq


def test_single_labels():
    noon = pd.Timestamp("2001-10-28 12:00:00.000000001")
    labels = [
        *(noon, noon.tz_localize("Asia/Tokyo"), noon.tz_localize(datetime.timezone.utc)),
        *(pd.Timestamp("1500-01-01"), pd.Period("2001Q3", "Q-MAR"), pd.Timedelta(days=2)),
        *(pd.Interval(0, 1, "left"), pd.NA, pd.NaT, np.float32(0.1), np.str_(""), np.bool_(True)),
        np.datetime64("2001-01"),
    ]
    assert [*map(repr, again(labels))] == [*map(repr, labels)]
    assert again({noon: {noon}}) == {noon: {noon}}


def test_arrays_keep_their_order_and_every_bit():
    cells = np.arange(24.0).reshape(2, 3, 4) / 7
    sums = np.array([1, np.inf], np.longdouble) / 3
    for array in (cells, cells.T, cells[:, ::2], cells[:0], cells.astype(">i2"), sums):
        loaded = again(array)
        assert np.array_equal(loaded, array) and loaded.dtype == array.dtype
        assert loaded.flags.writeable and np.isfortran(loaded) == np.isfortran(array)
