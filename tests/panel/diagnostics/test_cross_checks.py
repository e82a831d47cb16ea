"""The cross-checks of a static fit, and the note on those that differ."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from findings import codes, note
from numpy.testing import assert_allclose

from wpcpanel import PanelATT, PanelIFE

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
KEYS = {"entity": "id", "time": "t"}
CHECKS = ["this fit", "free of noise", "after 3 periods", "two-way fixed effects"]


@pytest.fixture
def data():
    rng, (T, N) = np.random.default_rng(0), (20, 80)
    t, i = np.indices((T, N))
    x, w, u = rng.standard_normal((3, T, N)).cumsum(axis=1)
    start = np.where(i < 40, 8 + i % 6, np.nan)
    grids = {"t": t, "id": i, "x": x, "w": w, "u": u / 2, "law": t >= start, "start": start}
    grids |= {"seen": x + rng.standard_normal((T, N)), "white": rng.standard_normal((T, N))}
    grids |= {"late": np.mean([x[np.maximum(np.arange(T) - k, 0)] for k in range(4)], axis=0)}
    grids |= {f"x{k}": x[np.maximum(np.arange(T) - k, 0)] for k in (1, 2, 3)}
    return pd.DataFrame({name: grid.ravel() for name, grid in grids.items()})


def fit(formula, data, r=1, **options):
    return PanelIFE.from_formula(formula, data, **KEYS).fit(r, **{"ar_order": 1} | options)


@pytest.mark.parametrize("holes", [False, True])
def test_without_factors_each_check_is_a_plain_regression(data, holes):
    data = data.eval("y = late + w + u")
    rows = data.drop(range(1520, 1600, 3)) if holes else data
    res = fit("y ~ x", rows, 0, ar_order=0, method="pc")
    found = res.cross_checks().loc["x"]
    assert list(found.index) == CHECKS and list(found) == ["estimate", "std_error"]
    assert found.loc["this fit"].tolist() == [res.params["x"], res.bse["x"]]

    def ols(terms):
        model = smf.ols(f"y ~ {terms} + C(id) + C(t)", rows)
        return model.fit(cov_type="cluster", cov_kwds={"groups": rows["id"]})

    total = ols("x + x1 + x2 + x3").t_test("x + x1 + x2 + x3 = 0")
    assert_allclose(found["estimate"][2:], [total.effect.item(), ols("x").params["x"]])
    assert_allclose(found["std_error"][2:], [total.sd.item(), ols("x").bse["x"]], rtol=0.25)
    noisy = fit("y ~ noisy(x)", rows, 0, ar_order=0, method="pc")
    assert_allclose(found.loc["free of noise", "estimate"], noisy.params["x"], rtol=1e-6)


def test_checks_that_agree_leave_no_note(data):
    res = fit("I(x + w + u) ~ x + w", data)
    assert_allclose(res.cross_checks()["estimate"], 1, atol=0.15)
    assert not res.notes and "Cross-checks" in str(res.summary())
    assert "Cross-checks" not in str(res.summary(diagnostics=False))


def test_noise_is_not_told_from_delay_and_both_formulas_run(data):
    res = fit("I(x + u) ~ seen + w", data)
    text = note(res, "delayed_effect")
    assert "Noise in a regressor" in text and "comes later" not in text
    for_noise, for_delay = re.findall(r"fit '(.*?)'", text)
    assert abs(fit(for_noise, data).params["seen"] - 1) < (1 - res.params["seen"]) / 3
    assert fit(for_delay, data).response("seen").params.iloc[-1] > 1.5 * res.params["seen"]


def test_a_total_beyond_what_noise_explains_is_called_a_delay(data):
    res = fit("I(late + u) ~ x", data)
    assert res.cross_checks().loc[("x", "after 3 periods"), "estimate"] == pytest.approx(1, abs=0.1)
    assert "comes later" in note(res, "delayed_effect") and "oise" not in res.notes[0]


def test_a_step_dummy_gets_its_effect_by_imputation(data):
    data["y"] = data["w"] + data["u"] + np.where(data["law"], data["t"] - data["start"], 0)
    res = fit("y ~ law + w", data)
    found = res.cross_checks().loc["law[T.True]"]
    att = PanelATT.from_formula("y ~ w", data, treatment="law", **KEYS).fit()
    assert_allclose(found.loc["by imputation"], [att.params["ATT"], att.bse["ATT"]], rtol=1e-6)
    assert found.loc["free of noise"].isna().all() and "PanelATT" in res.notes[0]
    assert not fit("I(u + law) ~ law", data).notes


def test_two_way_effects_that_a_factor_confounds_are_noted(data):
    common = np.outer(np.arange(20), np.random.default_rng(1).standard_normal(80)).ravel()
    res = fit("y ~ z", data.assign(z=data["x"] + common, y=data["x"] + data["u"] - common))
    assert codes(res) == ["checks_differ"]


def test_a_check_that_cannot_be_made_is_blank(data):
    def blank(res, x):
        found = res.cross_checks().loc[x, "estimate"]
        return list(found.index[found.isna()])

    assert blank(fit("u ~ white", data), "white") == ["free of noise"]
    assert blank(fit("u ~ x", data[data["t"] < 8]), "x") == ["after 3 periods"]
    assert blank(fit("u ~ [seen ~ x]", data), "seen") == CHECKS[1:3]
    data["cycle"] = np.sin(data["t"] ** 2)
    pooled = PanelIFE.from_formula("u ~ x + cycle", data, effects="none", **KEYS).fit(0)
    assert "two-way fixed effects" in blank(pooled, "cycle") and not blank(pooled, "x")


@pytest.mark.parametrize(
    "right", ["lag(x, range(3))", "lag(u) + x", "event_bins(t, start, last=4)"]
)
def test_lags_and_event_bins_have_none(data, right):
    res = fit(f"u ~ {right}", data, ar_order=0)
    assert res.cross_checks().empty and "Cross-checks" not in str(res.summary())


def test_the_summary_shows_five_regressors_at_most(data):
    walks = np.random.default_rng(1).standard_normal((6, 20, 80)).cumsum(axis=1)
    data = data.assign(**{f"v{k}": walk.ravel() for k, walk in enumerate(walks)})
    res = fit("I(late + u) ~ v0 + v1 + v2 + v3 + v4 + v5 + x", data)
    shown = [row[0] for row in res.summary().tables[2].data[1::2]]
    assert shown == ["v0", "v1", "v2", "v3", "x"] and len(res.cross_checks()) == 28


def test_order_labels_and_units_never_matter(data):
    data = data.drop(range(5, 1600, 19)).eval("y = x + u + law")
    other = data.sample(frac=1, random_state=0).eval("y = 1e6 * y")
    other["id"] = "e" + (500 - other["id"]).astype(str)
    one, two = (fit("y ~ seen + law", rows).cross_checks() for rows in (data, other))
    assert_allclose(1e6 * one, two, rtol=1e-4)
