"""The response by horizon, and the long run that it tends to."""

import pickle

import numpy as np
import pandas as pd
import pytest
from findings import codes, note
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from wpcpanel import IdentificationError, PanelIFE, compare, event_bins

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
N, T, TWO = 60, 24, 2


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, z, e = rng.standard_normal((3, N, T))
    y = lfilter([1, 0.5], [1, -0.4, -0.2], x) + lfilter([1], [1, -0.4, -0.2], z + e)
    i, t = np.divmod(np.arange(N * T), T)
    frame = pd.DataFrame({"i": i, "t": t, "y": y.ravel(), "x": x.ravel(), "z": z.ravel()})
    own = frame.groupby("i")
    return frame.assign(x1=own["x"].shift(), soon=own["x"].shift(-1), y2=own["y"].shift(2))


def fit(right, data, outcome="y"):
    model = PanelIFE.from_formula(f"{outcome} ~ {right}", data, entity="i", time="t")
    return model.fit(0, method="pc", cov_type="cluster", bias_correction=False)


def test_it_is_the_filter_s_impulse_response_with_the_delta_method(data):
    res = fit("lag(y, [1, 2]) + lag(x, range(2)) + lead(x) + z", data)

    def path(b):
        return lfilter([b[4], b[2], b[3]], [1, -b[0], -b[1]], np.arange(8) == 0)

    b = res.params.to_numpy()
    gradient = np.array([path(b + h) - path(b - h) for h in 1e-6 * np.eye(6)]).T / 2e-6
    for cumulative, sums in ((False, np.eye(8)), (True, np.tri(8))):
        found = res.response("x", horizon=6, cumulative=cumulative)
        assert list(found.params.index) == list(found.cov_params().columns) == [*range(-1, 7)]
        assert_allclose(found.params, sums @ path(b))
        expected = sums @ gradient @ res.cov_params() @ (sums @ gradient).T
        assert_allclose(found.cov_params(), expected, rtol=1e-6, atol=1e-12)
    assert res.response("x").params.index[-1] == 10


@pytest.mark.parametrize(
    "right",
    [
        "lead(x) + lag(x) + diff(x)",
        "x + x1 + soon",
        "x + lag(I(1 * x)) + lead(x)",
        "diff(lead(x)) + diff(x) + x",
        "lead(x, TWO - 1) + x + lag(x, k=1)",
        "lag(x, range(-1, 2))",
    ],
)
def test_every_spelling_of_one_model_gives_one_response(data, right):
    plain, other = (fit(f"lag(y) + {r}", data) for r in ("x + lag(x) + lead(x)", right))
    assert_allclose(
        other.response("x").table.astype(float), plain.response("x").table.astype(float)
    )
    assert_allclose(other.long_run().params, plain.long_run().params)
    assert "soon" in right or list(other.long_run().params.index) == ["x"]


def test_a_lead_inside_a_function_is_a_lead(data):
    inside = fit("np.exp(x) + np.exp(lead(x)) + np.exp(lag(x))", data)
    outside = fit("lag(np.exp(x), range(-1, 2))", data)
    assert_allclose(inside.response("np.exp(x)").params, outside.response("np.exp( x )").params)
    assert list(inside.long_run().params.index) == ["np.exp(x)"]


@settings(max_examples=15)
@given(
    st.sets(st.integers(-2, 4), min_size=1, max_size=3).map(sorted),
    st.sampled_from(["lag(y)", "lag(y, [1, 2])", "y2 + diff(z)", "lag(z)"]),
)
def test_its_limit_is_the_long_run(data, lags, others):
    res = fit(f"lag(x, {lags}) + {others}", data)
    far, long = res.response("x", horizon=300).table.iloc[-1], res.long_run().table.loc["x"]
    assert_allclose(far.astype(float), long.astype(float))


def test_a_variable_that_enters_only_in_changes_has_no_lasting_effect(data):
    res = fit("lag(diff(x), range(2))", data)
    long = res.long_run()
    assert long.params["x"] == 0 and "only through its changes" in note(long, "key")
    assert_allclose(long.params["diff(x)"], res.params.sum())
    assert_allclose(res.response("diff(x)").params, res.params.cumsum())
    assert_allclose(res.response("x").params, [*res.params, 0], atol=1e-12)


def test_for_a_treatment_that_stays_on_it_is_the_event_study(data):
    date = np.where(data["i"] % 3, 6 + data["i"] % 11, np.nan)
    frame = data.assign(
        law=np.where(data["t"] >= date, "yes", "no"),
        e=event_bins(data["t"], date, width=1, last=4),
    )
    found, bins = fit("lag(law, range(4))", frame).response("law"), fit("e", frame.query("t > 2"))
    assert_allclose(found.params, bins.params)
    assert_allclose(found.bse, bins.bse)


def test_it_is_shown_compared_and_stored(data):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    res = fit("lag(x, range(3)) + lead(x)", data)
    found = pickle.loads(pickle.dumps(res.response("x")))
    band, plain = found.simultaneous_conf_int(), found.conf_int()
    assert (band[0] < plain[0]).all() and (band[1] > plain[1]).all()
    assert_allclose(found.t_test("horizon 2 = horizon 1").effect, res.params["lag(x, 2)"])
    table = compare({"a": found, "b": fit("lag(x, range(2))", data).response("x")})
    assert_allclose(table.params["a"], found.params)
    assert table.params["b"].notna().tolist() == [False, True, True, False]
    assert "lasting rise in x" in str(found) and "horizon 2" in table.as_latex()
    ax = found.plot(simultaneous=True)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["-1", "0", "1", "2"]
    assert_allclose(ax.containers[0].lines[0].get_ydata().astype(float), found.params)
    pyplot.close("all")


def test_what_the_formula_assumes_is_said(data):
    assert "after horizon 0" in note(fit("x", data).response("x", horizon=3), "key")
    assert "key" not in codes(fit("lag(x, range(4))", data).response("x"))
    res = fit("lag(x, range(2)) + I(x**2) + x:z", data)
    for found in (res.response("x"), res.long_run()):
        assert "'I(x ** 2)', 'x:z'" in note(found, "key")


@pytest.mark.parametrize(
    ("name", "changed"),
    [
        ("y2", lambda c: c.clip(*c.quantile([0.05, 0.95]))),
        ("y2", lambda c: c.fillna(0).mask(c.index % 50 == 0, 0)),
        ("x1", lambda c: c.clip(-2, 2).astype("float32")),
    ],
)
def test_a_column_that_is_nearly_a_lag_is_named(data, name, changed):
    res = fit(f"lag(y) + x + {name}", data.assign(**{name: changed(data[name])}))
    for found in (res, res.long_run(), res.response("x")):
        assert f"{name!r} equals lag({name[0]}, {name[1]})" in note(found, "suspect_data")
    assert "suspect_data" not in codes(fit(f"lag(y) + x + {name} + z.round()", data))


def test_what_cannot_be_traced_is_refused(data):
    res = fit("lag(y) + lag(x, range(2))", data)
    for term in ("z", "lag(y)", "lag(x, 1)", 3):
        with pytest.raises(ValueError, match="Choose from 'x'"):
            res.response(term)
    with pytest.raises(ValueError, match="horizon=-1"):
        res.response("x", horizon=-1)
    with pytest.raises(IdentificationError, match="plain lags"):
        fit("lag(y):z + x", data).response("x")
