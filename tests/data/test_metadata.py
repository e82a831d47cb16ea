"""Rows of codes, units or sources in a table of periods, and accountants' negative numbers."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from frames import fit, no_data_warnings, read, warns
from numpy.testing import assert_allclose

from wpcpanel import FactorModel, PanelDataError, PanelIFE, threshold_covariance

pytestmark = no_data_warnings
MONTHS = pd.period_range("2000-01", periods=14, freq="M")
VALUES = np.random.default_rng(0).normal(100, 1, (14, 4))
LABELS = {
    "ambiguous dates": [f"{m.month}/1/{m.year}" for m in MONTHS],
    "ISO dates": MONTHS.strftime("%Y-%m-%d"),
    "Jan 2000": MONTHS.strftime("%b %Y"),
    "Jan-00": MONTHS.strftime("%b-%y"),
    "yyyymm": MONTHS.strftime("%Y%m"),
    "quarters": [f"{2000 + k // 4}Q{k % 4 + 1}" for k in range(14)],
    "years": range(2000, 2014),
    "timestamps": list(MONTHS.to_timestamp()),
}


def table(labels, top=(), bottom=(), cell=5):
    rows = [*([cell] * 4 for _ in top), *VALUES.tolist(), *([cell] * 4 for _ in bottom)]
    return pd.DataFrame(rows, pd.Index([*top, *labels, *bottom], dtype=object), list("abcd"))


@pytest.mark.thorough
@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize(
    ("top", "bottom", "cell"),
    [
        (["Transform:"], [], 5),
        (["factors", "transform"], [], 1),
        (["Units"], [], "Percent"),
        ([], ["Source: BLS (2019)"], 0),
        ([], ["2000-2013 average"], 100.1),
        ([np.nan], [], 5),
    ],
)
def test_a_row_that_is_no_period(kind, top, bottom, cell):
    data = table(LABELS[kind], top, bottom, cell)
    names = ".*".join(re.escape(str(label)) for label in [*top, *bottom])
    for build in (FactorModel, threshold_covariance, PanelIFE):
        with pytest.raises(PanelDataError, match=f"The row '?{names}"):
            build(data)


def test_the_row_is_named_in_a_long_table():
    data = table(LABELS["Jan 2000"], bottom=["Total"]).rename_axis("month").reset_index()
    with pytest.raises(PanelDataError, match="'Total'"):
        FactorModel.from_long(data.melt("month"), value="value", entity="variable", time="month")


def test_years_below_months():
    data = table(map(int, LABELS["yyyymm"]), bottom=[2000])
    for dtype in (int, str):
        with pytest.raises(PanelDataError, match=r"The row '?2000'? "):
            FactorModel(data.set_axis(data.index.astype(dtype)))


def test_a_table_without_rows_or_series():
    data = table(LABELS["quarters"])
    for empty, message in ((data[:0], "two periods"), (data[[]], "sep=")):
        with pytest.raises(PanelDataError, match=message):
            FactorModel(empty)


def test_a_row_of_units_without_dates():
    text = table(range(14), ["units"], cell="US$ bn").to_csv(index=False)
    with pytest.raises(PanelDataError, match=r"The row 0 \('US\$ bn'.*skiprows"):
        FactorModel(pd.read_csv(io.StringIO(text)))


def test_a_footer_without_values_is_dropped():
    data = table(LABELS["quarters"], bottom=[np.nan, "Source: OECD"], cell=np.nan)
    with warns("too_few_observations", naming=["'Source: OECD'"]):
        model = FactorModel(data[::-1])
    assert fit(model).factors.index.tolist() == LABELS["quarters"]


@pytest.mark.parametrize(
    "labels",
    [
        [*map(str, range(2000, 2012)), "2012 (p)", "2013*"],
        [*MONTHS[:12].strftime("%Y-%m-%d"), "1/1/2001", "2/1/2001"],
        [*(f"firm {c}" for c in "ABCDEFGHIJKL"), "IBM", "3M"],
        [str(k) for k in range(-3, 11)],
        [*(f"wave {k}" for k in range(12)), "wave12", "wave_13"],
        [1, 1000, 1500, *range(1820, 1831)],
    ],
)
def test_other_labels_are_taken_as_they_come(labels):
    assert fit(FactorModel(table(labels))).factors.index.tolist() == labels


def european(text):
    return text.translate(str.maketrans(",.", ".,"))


@pytest.mark.parametrize(
    "spell",
    [
        lambda v: f"({-v:.2f})" if v < 0 else f"{v:.2f}",
        lambda v: f"({-v:.2f})" if v < 0 else v,
        lambda v: f"{-v:.2f}-" if v < 0 else f"{v:.2f}",
        lambda v: f"({-v:.2f}%)" if v < 0 else f"{v:.2f}%",
        lambda v: f"({-v:.2f})%" if v < 0 else f"{v:.2f}%",
        lambda v: f" $({-v:,.2f}) " if v < 0 else f" ${v:,.2f} ",
        lambda v: f"(${-v:,.2f})" if v < 0 else f"${v:,.2f}",
        lambda v: european(f"{-v:,.2f}-" if v < 0 else f"{v:,.2f}"),
        lambda v: f"({-v:.6e})" if v < 0 else f"{v:.6e}",
        lambda v: f"({-v:.2f})" if v < -900 else f"{v:.2f}".replace("-", "−"),
    ],
)
def test_the_advice_keeps_the_sign(frame, spell):
    x = (1000 * frame.z).round(2).drop(3).reindex(frame.index)
    data = frame.assign(x=x.map(spell, na_action="ignore"))
    with pytest.raises(PanelDataError, match="negative") as caught:
        read("y ~ x", data)
    advice = re.search(r"pd\.to_numeric\(.*\)\)", str(caught.value))[0]
    assert_allclose(eval(advice, {"pd": pd, "data": data}), x)
