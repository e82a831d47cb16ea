"""Codes for missing and wild cells are named; ordinary data are left in peace."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from frames import fit, no_data_warnings, read, warns

from wpcpanel import FactorModel, PanelDataError, PanelIFE, threshold_covariance

pytestmark = no_data_warnings
N, T = 30, 20
ROW = "unit 7, year 2003"


@pytest.fixture
def long():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "unit": np.repeat(range(N), T),
            "year": np.tile(range(2000, 2000 + T), N),
            "y": rng.normal(size=N * T),
            "x": rng.lognormal(3, 1, N * T).round(1),
            "w": rng.uniform(1, 9, N * T),
        }
    )


def planted(long, name, value, count=1):
    long = long.copy()
    long.loc[7 * T + 3 + np.arange(count), name] = value
    return long


@contextmanager
def refused(naming):
    with pytest.raises(PanelDataError, match="looks like a code") as caught:
        yield
    assert all(name in str(caught.value) for name in naming), caught.value


def wide(long, name="y"):
    return long.pivot(index="year", columns="unit", values=name)


WAYS = {
    "formula": lambda d: read("y ~ x", d),
    "regressor": lambda d: read("x ~ y + lag(y) + I(y**2)", d),
    "series": lambda d: PanelIFE(*(d.set_index(["unit", "year"])[name] for name in "yx")),
    "blocks": lambda d: PanelIFE(wide(d, "x"), {"y": wide(d).astype("float32")}),
    "wide": lambda d: FactorModel(wide(d)),
    "long": lambda d: FactorModel.from_long(d, value="y", entity="unit", time="year"),
    "covariance": lambda d: threshold_covariance(wide(d), threshold=2.0),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_in_is_checked(long, way):
    with warns("suspect_data", naming=["123456", ROW]):
        WAYS[way](planted(long, "y", 123456))
    with refused(["-99.99", ROW]):
        WAYS[way](planted(long, "y", -99.99, 9))


def test_the_warning_is_a_note_and_the_value_is_still_used(long):
    with warns("suspect_data") as caught:
        result = fit(read("y ~ x", planted(long, "x", 99999999)))
    assert str(caught[0].message) in result.notes
    assert result.nobs == N * T


def test_a_cell_is_wild_once_it_carries_most_of_the_variation(long):
    half = np.sqrt(((long.y - long.y.mean()) ** 2).sum())
    read("y ~ x", planted(long, "y", 0.9 * half))
    with warns("suspect_data"):
        read("y ~ x", planted(long, "y", 1.1 * half))


def test_wild_cells_dont_hide_each_other(long):
    long.loc[[5, 50, 500], "y"] = 31415.0, 27182.0, -16180.0
    with warns("suspect_data", naming=["31415", "27182", "-16180"]):
        read("y ~ x", long)


@pytest.mark.parametrize("code", [-999, 9999, 999.9, -9, 99, 8888, 9998, -32768, 1e20, 54321])
@pytest.mark.parametrize("count", [2, 40])
def test_codes(long, code, count):
    name = "y" if abs(code) > 9 else "w"
    with refused([f"'{name}' is {code:g}", f"{count} rows"]):
        read("y ~ w", planted(long, name, code, count))


def test_several_codes_and_a_code_on_most_rows(long):
    long["y"] = np.select([long.x < 25, long.x < 30], [999, 998], long.y)
    with refused(["998 or 999"]):
        read("y ~ w", long)


@pytest.mark.parametrize(
    ("values", "code"),
    [(lambda d: 1000 * d.x, -999), (lambda d: 1000 * d.x, -1), (lambda d: 1 * (d.y > 0), 9)],
)
def test_codes_that_are_not_far_in_standard_deviations(long, values, code):
    with refused([f"'x' is {code}"]):
        read("y ~ x", planted(long.assign(x=values(long)), "x", code, 20))


@pytest.mark.parametrize("term", ["np.log(x)", "lag(np.log1p(x))", "np.log(w / x)"])
def test_a_logarithm_hides_nothing(long, term):
    with refused(["'x' is 9999"]):
        read(f"y ~ {term}", planted(long, "x", 9999, 5))
    with warns("suspect_data", naming=["'x' is 12345678", ROW]):
        read(f"y ~ {term}", planted(long, "x", 12345678))


def test_a_negative_code_under_a_logarithm(long):
    with pytest.raises(PanelDataError, match=r"x = -999.*codes for missing"):
        read("y ~ np.log(x)", planted(long, "x", -999, 5))


def test_a_code_among_the_weights(long):
    with refused(["'w' is 9999"]):
        read("y ~ x", planted(long, "w", 9999, 5), weights="w")


@pytest.mark.parametrize(("value", "count"), [(-99.99, 3), (5000, 1)])
def test_a_series_in_small_units_is_judged_by_itself(long, value, count):
    table = wide(long) * np.where(np.arange(N) == 7, 1, 1e4)
    table.iloc[3 : 3 + count, 7] = value
    naming = ["series 7", "2003"]
    with refused(naming) if count > 1 else warns("suspect_data", naming=naming):
        FactorModel(table)


def test_long_variables_are_checked_too():
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(2, 20, 2000))
    PanelIFE(np.exp(y), [1.0 * (x > 2), rng.poisson(0.1, x.shape)])
    for value, cells, code in ((400, 1, "suspect_data"), (-9, 9, None)):
        x[3, :cells] = value
        with warns(*[code] if code else []):
            PanelIFE(y, x)
    x[3, :900] = -777.5
    with refused(["-777.5"]):
        PanelIFE(y, x)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ np.where(x == 9999, 0, x)",
        "y ~ x.replace(9999, 0)",
        "y ~ I(w * (x < 9999))",
        "y ~ C(x == 9999)",
    ],
)
def test_a_code_that_the_formula_handles(long, formula):
    read(formula, planted(long, "x", 9999, 5))


@pytest.mark.parametrize("term", ["{}", "np.log({})", "lag({})", "{}.fillna(0)", "I(w / {}) + {}"])
def test_a_formula_can_declare_a_value_real(long, term):
    data = planted(long, "x", 9999, 5)
    with refused(["write I(x) in place of x"]):
        read(f"y ~ {term.replace('{}', 'x')}", data)
    assert fit(read(f"y ~ {term.replace('{}', 'I(x)')}", data)).nobs >= N * (T - 1)


def test_any_pandas_object_can_declare_a_value_real(long):
    data = planted(long, "y", -99.99, 9)
    table, series = wide(data).astype("float32"), data.set_index(["unit", "year"]).y
    weighted = planted(long, "w", 9999, 5)
    for given, model in (
        (table, FactorModel),
        (table, lambda y: PanelIFE(y, wide(data, "x").to_numpy())),
        (table, lambda x: PanelIFE(wide(data, "x"), {"x": x})),
        (series, PanelIFE),
        (data, WAYS["long"]),
        (data, WAYS["formula"]),
        (weighted, lambda d: read("y ~ x", d, weights="w")),
    ):
        given = given.copy()
        given.attrs = {"real_values": [999]}
        with pytest.raises(PanelDataError, match="looks like a code"):
            model(given)
        given.attrs = {"real_values": [-99.99, 9999]}
        model(given)


def test_the_error_spells_the_declaration(long):
    with refused([".attrs['real_values'] = [-999]"]):
        FactorModel(wide(planted(long, "y", -999, 3)).to_numpy())
    long.attrs["real_values"] = "-999"
    with pytest.raises(PanelDataError, match="must list numbers"):
        read("y ~ x", long)


def test_a_wild_series_hides_no_code_in_another(long):
    table = wide(long) * np.where(np.isin(np.arange(N), [3, 7]), 1, 1e4)
    table.iloc[0, 3], table.iloc[:3, 7] = 5000, -99.99
    with warns("suspect_data"), refused(["series 7"]):
        FactorModel(table)


@pytest.mark.parametrize(
    "values",
    [
        lambda d: np.maximum(2 * d.unit - 4, -1),  # as age - schooling - 6 can be
        lambda d: np.where(d.unit == 0, 999, 940 + d.w),
    ],
)
def test_a_value_that_may_well_be_real_only_warns(long, values):
    with warns("suspect_data"):
        read("y ~ v", long.assign(v=values(long)))


def test_a_computed_value_is_no_code(long):
    with warns("suspect_data", naming=["is 999"]):
        read("y ~ np.where(unit == 0, 999, w)", long)


def test_a_code_on_dropped_rows(long):
    read("y ~ x", planted(planted(long, "x", 9999, 5), "y", np.nan, 5))


ORDINARY = {
    "one event": lambda d, rng: 1 * (d.index == 50),
    "rare counts": lambda d, rng: rng.poisson(0.01, len(d)),
    "overdispersed counts": lambda d, rng: rng.negative_binomial(0.2, 0.05, len(d)),
    "a giant entity": lambda d, rng: 1.3**d.unit * np.where(d.unit == N - 1, 4, 1) * (50 + d.y),
    "constant in entities": lambda d, rng: 2.0**d.unit,
    "top-coded": lambda d, rng: np.minimum(20 * d.x, 999),
    "top-coded age": lambda d, rng: np.minimum(rng.integers(18, 105, len(d)), 99),
    "zero or large": lambda d, rng: (d.y > -1) * (1000 + d.w),
    "event time": lambda d, rng: np.maximum(d.year - 2005, -3),
    "signs": lambda d, rng: np.sign(d.y.round()),
    "fat tails": lambda d, rng: rng.standard_t(4, len(d)),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_variables(long, kind):
    long["v"] = ORDINARY[kind](long, np.random.default_rng(1))
    with warns():
        read("y ~ v", long)
