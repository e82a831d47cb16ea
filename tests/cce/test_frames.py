"""The frames that users bring give the same estimates, or an error that names the cause."""

import numpy as np
import pandas as pd
import pytest
from cce import naive_cce as naive
from numpy.testing import assert_allclose

from wpcpanel import IdentificationError, PanelCCE, PanelDataError, cd_test, cips_test

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
KEYS = {"entity": "i", "time": "t"}
BALANCED, HOLES = naive.simulate(), naive.simulate(holes=0.05)


def model(data, formula="y ~ x + w", **options):
    return PanelCCE.from_formula(formula, data, **KEYS, **options)


def numbers(data):
    results = model(data, trend="linear").fit(ar_order=2)
    dynamic = model(data, "y ~ lag(y) + x", average_lags=0)
    tests = [
        results.homogeneity_test(),
        results.cd_test(),
        dynamic.fit().homogeneity_test(),
        cd_test(data, "y", **KEYS),
        cips_test(data, "y", **KEYS, lags=1, reps=19),
    ]
    return [
        *results.tvalues,
        *dynamic.fit().tvalues,
        *dynamic.fit("pooled", cluster="group").tvalues,
        *(test.statistic for test in tests),
        *(test.pvalue for test in tests),
        float(dict(tests[-1].facts)["5% critical value"]),
    ]


SAME = {
    "shuffled": lambda d: d.sample(frac=1, random_state=0).set_axis([0] * len(d)),
    "relabelled": lambda d: d.assign(i=(100 - d["i"]).astype(str)),
    "periods": lambda d: d.assign(t=[pd.Period("1990Q1") + t for t in d["t"]]),
    "every other year": lambda d: d.assign(t=(1950 + 2 * d["t"]).astype(str)),
    "nullable": lambda d: d.convert_dtypes().assign(unused=np.nan),
    "units": lambda d: d.assign(x=d["x"] * 1e9, w=d["w"] * 1e-9, y=d["y"] * 1e6),
    "levels": lambda d: d.assign(x=d["x"] + 50 * np.sin(d["i"]), y=d["y"] + d["i"] ** 2),
    "offsets": lambda d: d.assign(x=d["x"] + 1e6, y=d["y"] - 1e6),
}


@pytest.fixture(scope="module")
def clean():
    return numbers(HOLES)


@pytest.mark.thorough
@pytest.mark.parametrize("change", SAME)
def test_the_same_data_give_the_same_numbers(change, clean):
    data = SAME[change](HOLES)
    before = data.copy()
    assert_allclose(numbers(data), clean, rtol=1e-5)
    pd.testing.assert_frame_equal(data, before)


def test_arrays_and_indexed_frames():
    expected, indexed = model(BALANCED).fit().params, BALANCED.set_index(["i", "t"])
    assert_allclose(PanelCCE(indexed["y"], indexed[["x", "w"]]).fit().params, expected)
    y, *exog = (indexed[name].unstack("i").to_numpy() for name in "yxw")
    assert_allclose(PanelCCE(y, exog).fit().params, expected)
    with pytest.raises(PanelDataError, match=r"'z'.*'x1', 'x2'"):
        PanelCCE(y, exog, averages=["z"])


def test_an_average_that_is_only_rounding_error_costs_nothing():
    demeaned = BALANCED.assign(x=lambda d: d["x"] - d.groupby("t")["x"].transform("mean"))
    ours, without = model(demeaned).fit(), model(demeaned, averages=["y", "w"]).fit()
    assert_allclose(ours.slopes, without.slopes)
    assert ours.df_resid == without.df_resid


def test_averages_are_named_as_in_the_formula():
    data = BALANCED.assign(kind=np.random.default_rng(0).choice(list("abc"), len(BALANCED)))
    built = model(data, "y ~ I(x / 2) + C(kind)", averages=["I(x/2)", "C(kind)", "x - w"])
    assert built.averages == ["I(x / 2)", "C(kind)[T.b]", "C(kind)[T.c]", "x - w"]
    listed = model(data.eval("z = x - w"), built.formula, averages=[*built.averages[:3], "z"])
    assert_allclose(built.fit().params, listed.fit().params)


@pytest.mark.parametrize("data", [BALANCED, HOLES], ids=["balanced", "holes"])
@pytest.mark.parametrize(
    ("z", "options", "message"),
    [
        ("i ** 2", {}, "no variation in 'z'"),
        ("sin(t)", {}, "'z' follows the same path"),
        ("sin(t) + i", {}, "'z' follows the same path"),
        ("sin(t)", {"averages": ["y", "x"]}, "'z' follows the same path"),
        ("sin(t)", {"averages": ["x"]}, "'z' follows the same path"),
        ("sin(t) * i", {"averages": ["y"]}, "'z' follows the same path"),
        ("1.0 * ((t > 9) & (i > 5))", {}, "'z' follows the same path"),
        ("x - 2 * w + sin(t)", {}, "'x', 'w', 'z' are collinear"),
        ("i * t", {"trend": "linear"}, "no variation in 'z'"),
        ("i ** 2", {"averages": False}, "'z' is constant, or collinear"),
        ("x - w", {"averages": False}, "'x', 'w', 'z' is constant, or collinear"),
    ],
)
def test_a_regressor_without_a_slope_is_named(data, z, options, message):
    with pytest.raises(IdentificationError, match=message):
        model(data.eval(f"z = {z}"), "y ~ x + w + z", **options).fit()


def test_the_remedies_for_a_common_regressor_work():
    data = BALANCED.eval("z = sin(t)")
    moved = data.eval("y = y + (2 + cos(i)) * z")
    without, controlled = (model(d, averages=["y", "x", "w", "z"]).fit() for d in (data, moved))
    assert_allclose(controlled.slopes, without.slopes)
    no_factors = data.eval("y = x + 2 * z")
    assert_allclose(model(no_factors, "y ~ x + z", averages=False).fit().params, [1, 2])


def test_a_policy_that_starts_at_different_dates_has_a_slope():
    data = HOLES.eval("z = 1.0 * (t > 5 + i)").eval("y = y + 3 * z")
    lower, upper = model(data, "y ~ x + w + z").fit().conf_int().loc["z"]
    assert 0 < lower < 3 < upper


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda d: model(d, "y ~ 1"), IdentificationError, "needs a regressor"),
        (lambda d: model(d.assign(y=d["i"])).fit(), IdentificationError, "no variation in 'y'"),
        (lambda d: model(d[d["t"] < 6]).fit(), IdentificationError, "needs 7 periods"),
        (lambda d: model(d[d["t"] < 8]).fit(ar_order=2), IdentificationError, "9 periods in a row"),
        (lambda d: model(d, average_lags=40).fit(), IdentificationError, "periods in a row"),
        (lambda d: model(d[d["i"] < 2]).fit(), IdentificationError, "three entities.*have 2"),
        (lambda d: model(d, averages=["yy"]), PanelDataError, "yy"),
        (lambda d: model(d, averages=["lag(x)"]), PanelDataError, r"'lag\(x\)', which is missing"),
        (lambda d: model(d, "y ~ x | i + t"), PanelDataError, "averages take the place"),
        (lambda d: model(d, "y ~ x + C(i)"), PanelDataError, "the model already includes"),
        (lambda d: model(d, averages=2), ValueError, "averages=2"),
        (lambda d: model(d, averages=False, average_lags=1), ValueError, "needs averages"),
        (lambda d: model(d, trend="cubic"), ValueError, "trend='cubic'"),
        (lambda d: model(d).fit(bias_correction="no"), ValueError, "bias_correction='no'"),
        (lambda d: model(d).fit("pmg"), ValueError, "method='pmg'"),
        (lambda d: model(d).fit(cluster="t"), PanelDataError, "constant within"),
        (lambda d: model(d.assign(x=np.inf)), PanelDataError, "'x'"),
        (lambda d: model(d.assign(x=d["x"].shift()), missing="raise"), PanelDataError, "'x'"),
        (
            lambda d: model(d.eval("t = t + 9999 * (t > 11)")).fit(ar_order=1),
            PanelDataError,
            "span",
        ),
    ],
)
def test_errors(call, error, message):
    with pytest.raises(error, match=message):
        call(BALANCED)


@pytest.mark.parametrize("ar_order", [0, 2])
@pytest.mark.parametrize(("trend", "power"), [(None, 0), ("linear", 1), ("quadratic", 2)])
def test_the_entities_own_levels_and_trends_change_nothing(trend, power, ar_order):
    own = HOLES.eval(f"x = x + 9 * sin(i) * t ** {power}").eval(f"y = y + i * t ** {power}")
    first, second = (model(data, trend=trend).fit(ar_order=ar_order) for data in (HOLES, own))
    assert_allclose(first.slopes, second.slopes, rtol=1e-5)
    assert_allclose(first.bse, second.bse, rtol=1e-5)


def test_groups_that_share_no_period_are_fitted_as_if_alone():
    later = naive.simulate(seed=1, holes=0.05).eval("i = i + 100").eval("t = t + 24")
    both = model(pd.concat([HOLES, later])).fit().slopes
    assert_allclose(both, pd.concat(model(data).fit().slopes for data in (HOLES, later)))


@pytest.mark.parametrize("more", ["lead(x)", "lag(x)", "diff(x)"])
def test_beside_a_lagged_outcome_only_the_present_is_averaged(more):
    assert model(BALANCED, f"y ~ lag(y) + x + {more}").averages == ["y", "x"]
