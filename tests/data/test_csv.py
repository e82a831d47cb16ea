"""Files as people save them: the clean panel, or an error that says how to read the file."""

import io
import re

import pandas as pd
import pytest
from frames import assert_same, no_data_warnings, read

from wpcpanel import PanelDataError

pytestmark = no_data_warnings
FORMULA = "y ~ np.log(x) + lag(größe) + k"


@pytest.fixture
def table(frame):
    return pd.DataFrame(
        {
            "unit": frame.unit.replace("Ohio", "Québec"),
            "year": pd.to_datetime(frame.year.astype(str) + "-03-31"),
            "y": frame.y.round(4),
            "x": frame.x,
            "größe": (1000 * frame.w).round(2),
            "k": frame.k,
        }
    )


@pytest.fixture
def check(table):
    def check(data):
        model, clean = read(FORMULA, data), read(FORMULA, table)
        assert_same(model, clean)
        assert model.exog_names == clean.exog_names

    return check


def save(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def load(content, **options):
    return pd.read_csv(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


@pytest.mark.parametrize(
    "write",
    [
        save,
        lambda t: t.to_csv(),
        lambda t: save(t).replace("\n", "\r\n"),
        lambda t: save(t).encode("utf-8-sig"),
        lambda t: save(t, quoting=1),
        lambda t: save(t) + ",,,,,\n" * 3,
        lambda t: save(t).replace("\n", ",\n"),
        lambda t: save(t.assign(unit=t.unit.str.upper())),
        lambda t: save(t, date_format="%d/%m/%Y"),
        lambda t: save(t, date_format="%m/%d/%Y"),
        lambda t: save(t, date_format="%d-%b-%Y"),
        lambda t: save(t, date_format="%Y%m%d"),
        lambda t: save(t, date_format="%Y-%m-%d %H:%M:%S"),
    ],
)
def test_files_that_read_as_they_are(table, check, write):
    check(load(write(table)))


@pytest.mark.parametrize(
    ("write", "first", "advice", "then"),
    [
        (lambda t: save(t, sep=";"), {}, "sep=';'", {"sep": ";"}),
        (lambda t: save(t, sep="\t"), {}, r"sep='\t'", {"sep": "\t"}),
        (lambda t: save(t, sep="|"), {}, "sep='|'", {"sep": "|"}),
        (lambda t: save(t, sep=" "), {}, r"sep=r'\s+'", {"sep": r"\s+"}),
        (lambda t: save(t, sep=";", decimal=","), {}, "sep=';'", {"sep": ";", "decimal": ","}),
        (lambda t: save(t, decimal=","), {}, "decimal=','", {"decimal": ","}),
        (
            lambda t: save(t.assign(größe=t.größe.map("{:,}".format))),
            {},
            "thousands=','",
            {"thousands": ","},
        ),
        (lambda t: save(t).replace(",", ", "), {}, "skipinitialspace", {"skipinitialspace": True}),
        (lambda t: "Sales by state,,,,,\n" + save(t), {}, "skiprows", {"skiprows": 1}),
        (lambda t: "Sales by state\n" + save(t), {}, "skiprows", {"skiprows": 1}),
        (lambda t: "sep=,\n" + save(t), {}, "skiprows=1", {"skiprows": 1}),
        (save, {"header": None}, "header", {}),
        (save, {"dtype": str}, "dtype=str", {}),
        (save, {"encoding": "latin-1"}, "encoding=", {"encoding": "utf-8-sig"}),
        (
            lambda t: save(t).encode("utf-16"),
            {"encoding": "latin-1"},
            "encoding=",
            {"encoding": "utf-16"},
        ),
        (
            lambda t: save(t.assign(größe=t.größe.where(t.year.dt.year < 2008)), na_rep="."),
            {},
            "na_values=['.']",
            {"na_values": ["."]},
        ),
    ],
)
def test_the_error_gives_the_option_that_works(table, check, write, first, advice, then):
    content = write(table)
    with pytest.raises(PanelDataError, match=re.escape(advice)):
        read(FORMULA, load(content, **first))
    check(load(content, **then))


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda t: save(t.rename(columns=str.title)), "'Unit'.*only in case"),
        (lambda t: save(t).replace("Utah", "UTAH", 1), "'UTAH', 'Utah'"),
        (lambda t: save(t).replace("none", "None.", 5), "'None.'"),
        (lambda t: save(t, date_format="03/04/%Y"), "format='%d/%m/%Y'"),
        (lambda t: save(t, date_format="%d/%m/%y"), "pd.to_datetime"),
        (lambda t: save(t[:20]) + save(t[20:]), "header 'year' is repeated"),
    ],
)
def test_the_error_names_the_cause(table, write, cause):
    with pytest.raises(PanelDataError, match=cause):
        read(FORMULA, load(write(table)))
