"""PanelCCE against a transcription of its formulas, and its results."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from cce import naive_cce as naive
from findings import codes, note, warned
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from wpcpanel import PanelCCE, PanelIFE, compare
from wpcpanel._inference.moderation import moderated_variances
from wpcpanel.cce.kernels import by_entity, cce
from wpcpanel.cce.kernels.checks import shared_ratios

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
NAMES = ["x", "w"]


def model(data, formula="y ~ x + w", **options):
    return PanelCCE.from_formula(formula, data, entity="i", time="t", **options)


def fact(results, label):
    facts = results._facts({})
    return {line.name: line.text for line in (*facts.left, *facts.right) if line.text}.get(label)


def assert_same(ours, theirs):
    assert_allclose(ours.params, theirs.params, rtol=1e-7)
    assert_allclose(ours.cov_params(), theirs.cov, rtol=1e-6)
    assert ours.slopes.index.tolist() == list(theirs.fits)
    assert_allclose(ours.slopes, [fit.b for fit in theirs.fits.values()], rtol=1e-6)
    assert ours.nobs == sum(len(fit.t) for fit in theirs.fits.values()) == len(ours.resid)


@settings(max_examples=20)
@given(
    seed=st.integers(0, 99),
    holes=st.sampled_from([0, 0.1]),
    gap=st.sampled_from([None, 9]),
    method=st.sampled_from(["mg", "pooled"]),
    terms=st.integers(1, 3),
    order=st.integers(0, 2),
    lags=st.integers(0, 1),
    robust=st.booleans(),
    by=st.sampled_from([None, "group"]),
)
def test_the_formulas(seed, holes, gap, method, terms, order, lags, robust, by):
    data = naive.simulate(n=8, t=30, seed=seed, holes=holes, gap=gap)
    built = model(data, trend=[None, "linear", "quadratic"][terms - 1], average_lags=lags)
    cov_type = "panel-robust" if robust else "nonparametric"
    ours = built.fit(method, ar_order=order, cov_type=cov_type, cluster=by)
    how = {"terms": terms, "lags": lags, "phi": ours.ar_params, "robust": robust, "by": by}
    assert_same(ours, naive.cce(data, NAMES, method, **how))
    assert ours.df_inference == (5 if by else ours.n_entities) - 1


def test_blocks_of_entities_change_nothing(monkeypatch):
    data = naive.simulate(holes=0.02)
    whole = model(data).fit()
    monkeypatch.setattr(by_entity, "blocks", lambda n, _: [slice(0, 1), slice(1, 4), slice(4, n)])
    assert_allclose(model(data).fit().slopes, whole.slopes)


@pytest.mark.parametrize("holes", [0, 0.1])
def test_the_filter_finds_the_errors_autoregression(holes, monkeypatch):
    rng, data = np.random.default_rng(0), naive.simulate(n=200, t=20, spread=0)
    errors = rng.standard_normal((60, 200))
    for t in range(2, 60):
        errors[t] += 0.6 * errors[t - 1] + 0.3 * errors[t - 2]
    data = data.assign(y=data["x"] + errors[40:].ravel())[rng.random(len(data)) >= holes]
    results = model(data, "y ~ x").fit(ar_order=2)
    assert_allclose(results.ar_params, [0.6, 0.3], atol=0.05)
    assert results.cov_type == "panel-robust"
    assert fact(results, "Rows used as lags") == f"{len(data) - results.nobs:,}"
    monkeypatch.setattr(cce, "_ENOUGH", 100)
    half = model(data, "y ~ x").fit(ar_order=2).ar_params
    assert_allclose(half, [0.6, 0.3], atol=0.07)
    assert_allclose(model(data.assign(i=-data["i"]), "y ~ x").fit(ar_order=2).ar_params, half, 1e-6)


@pytest.mark.parametrize("averages", [False, ["y"], ["x", "y", "z"]])
def test_chosen_averages(averages):
    data = naive.simulate(holes=0.1).eval("z = x * w")
    data.loc[data.index[:14], "y"] = np.nan  # the other variable's grid is larger
    ours = model(data, averages=averages).fit()
    assert_same(ours, naive.cce(data, NAMES, averaged=averages or []))


def test_a_lagged_outcome_brings_lags_of_the_current_averages():
    data = naive.simulate(t=28)
    built = model(data, "y ~ lag(y) + x + lag(x)")
    assert (built.averages, built.average_lags) == (["y", "x"], 3)  # the cube root of 27
    ours = built.fit(bias_correction=False)
    assert fact(ours, "Bias correction") == "none"
    lagged = data.join(data.groupby("i")[["y", "x"]].shift().add_prefix("last_"))
    assert_same(ours, naive.cce(lagged, ["last_y", "x", "last_x"], averaged=["y", "x"], lags=3))
    rho, now, then = ours.params
    assert_allclose(ours.long_run().params["x"], (now + then) / (1 - rho))
    with pytest.raises(ValueError, match="strictly exogenous"):
        built.fit(ar_order=2)


@pytest.mark.parametrize("method", ["mg", "pooled"])
def test_residuals_and_predictions(method):
    data = naive.simulate(holes=0.1).sample(frac=1, random_state=0)
    ours, theirs = model(data).fit(method), naive.cce(data.sort_index(), NAMES, method)
    by_cell = ours.resid.set_axis(pd.MultiIndex.from_frame(data[["i", "t"]])).sort_index()
    for i, fit in theirs.fits.items():
        slopes = fit.b if method == "mg" else theirs.params
        assert_allclose(by_cell[i], fit.y - fit.x @ slopes, atol=1e-9)
    assert_allclose(ours.fittedvalues + ours.resid, data["y"])
    rise = ours.predict(data.assign(x=data["x"] + 1)) - ours.fittedvalues
    assert_allclose(rise, data["i"].map(ours.slopes["x"]) if method == "mg" else ours.params["x"])
    assert (
        bool(fact(ours, "Entities weighted by"))
        == (method == "pooled")
        == (ours.method == "pooled")
    )


def test_filtered_fits_give_residuals_in_the_data_s_terms_on_the_rows_in_use():
    data = naive.simulate(holes=0.1)
    ours = model(data).fit(ar_order=1)
    used = data.loc[ours.resid.index]
    keys = set(zip(data["i"], data["t"], strict=True))
    assert set(zip(used["i"], used["t"], strict=True)) == {
        (i, t) for i, t in keys if (i, t - 1) in keys
    }
    rows = used[used["i"] == 3]
    means = naive.period_effects(data.set_index(["i", "t"])[["y", *NAMES]], 1)
    means = means.loc[rows["t"]].assign(constant=1)
    expected = naive.off(means.to_numpy(), rows["y"] - rows[NAMES] @ ours.slopes.loc[3])
    assert_allclose(ours.resid[rows.index], expected, atol=1e-9)


def test_each_entity_s_standard_errors():
    data = naive.simulate(holes=0.1, gap=9)
    ours = model(data).fit()
    for i, fit in naive.cce(data, NAMES).fits.items():
        bread = np.linalg.inv(fit.a)
        resid = (fit.y - fit.x @ fit.b) / (1 - np.diag(fit.x @ bread @ fit.x.T))
        cov = bread @ naive.bartlett(fit, resid, ours.n_periods) @ bread * len(fit.t) / fit.df
        assert_allclose(ours.slopes_se.loc[i], np.sqrt(np.diag(cov)))


def test_the_mean_group_s_test_is_the_t_test_of_the_slopes():
    results = model(naive.simulate()).fit(cov_type="nonparametric")
    assert_allclose(results.pvalues, stats.ttest_1samp(results.slopes, 0).pvalue)
    assert_allclose(results.t_test("x = 1").pvalue, stats.ttest_1samp(results.slopes["x"], 1)[1])


def test_other_covariances():
    built = model(naive.simulate())
    with warned("few_clusters", "group"):
        direct = built.fit(cov_type="panel-robust", cluster="group")
    again = built.fit(cov_type="nonparametric").get_robustcov_results(cluster="group")
    assert_allclose(again.bse, direct.bse)
    assert "panel-robust (group)" in str(again.summary())
    for name in ("robust", "kernel", "jackknife"):
        with pytest.raises(ValueError, match="'nonparametric', 'panel-robust'"):
            built.fit(cov_type=name)
        with pytest.raises(ValueError, match="'nonparametric', 'panel-robust'"):
            direct.get_robustcov_results(name)


def test_entities_without_slopes_are_named_and_still_averaged():
    data = naive.simulate()
    data = data[(data["i"] != 2) | (data["t"] < 6)]
    data = data.assign(x=data["x"].mask(data["i"] == 5, 0.1).mask(data["i"] == 7, 3 * data["w"]))
    with warned("too_few_observations", "3 of 14", "Too short: 2.", "'x'", "in: 5, 7"):
        ours = model(data).fit()
    assert ours.dropped_entities.tolist() == [2, 5, 7]
    theirs = naive.cce(data, NAMES, leave=[5, 7])
    assert_same(ours, theirs)
    assert ours.predict(data)[data["i"] == 5].isna().all()


def test_a_few_entities_that_drive_the_estimate_are_named():
    data = naive.simulate(n=30)
    assert "few_drive_the_mean" not in codes(model(data).fit()) + codes(model(data).fit("pooled"))
    steep = data.assign(y=data["y"] + 20 * data["x"] * (data["i"] == 4))
    with warned("few_drive_the_mean", "'x' is driven by 4,"):
        results = model(steep, averages=["x", "w"]).fit()
    assert f"{results.slopes['x'].drop(4).mean():.3g}" in note(results, "few_drive_the_mean")
    wide = data.assign(x=data["x"] * (1 + 20 * (data["i"] == 9)))
    with warned("few_drive_the_mean", "its weight to 9."):
        model(wide, averages=["y", "w"]).fit("pooled")


def test_without_averages_common_shocks_are_warned_of():
    data = naive.simulate()
    shocked = data.assign(y=data["y"] + 3 * np.sin(data["t"]))
    with warned("no_averages"):
        model(shocked, averages=False).fit()
    clean = data.assign(y=data["x"] + np.random.default_rng(1).standard_normal(len(data)))
    assert "no_averages" not in codes(model(clean, averages=False).fit())


def test_shocks_that_the_averages_miss_widen_the_default_intervals():
    data = naive.simulate(n=40)
    assert "narrow_intervals" not in codes(model(data).fit(cov_type="nonparametric"))
    side, shocks = (
        data["i"] % 2 * 2 - 1,
        np.random.default_rng(0).normal(0, 2, (2, 24))[:, data["t"]],
    )
    linked = model(
        data.assign(y=side * shocks[0] + data["w"], x=side * shocks[1] + data["x"]), "y ~ x"
    )
    with warned("narrow_intervals", "'x'"):
        narrow = linked.fit(cov_type="nonparametric")
    wide = linked.fit()
    assert wide.bse["x"] > 2 * narrow.bse["x"] and "narrow_intervals" not in codes(wide)


def test_the_pooled_interval_covers_the_mean_slope_when_slopes_go_with_their_weights():
    data = naive.simulate(n=100, spread=0)
    steep = data["i"] % 2
    data["y"] -= data["x"]
    data["x"] *= 1 + 2 * steep
    data["y"] += (0.5 + steep) * data["x"]
    pooled = model(data).fit("pooled")
    lower, upper = pooled.conf_int().loc["x"]
    assert lower < 1 < upper
    assert pooled.get_robustcov_results("nonparametric").conf_int().loc["x", 0] > 1


def test_the_check_for_delay_is_weighted_least_squares_with_each_entity_s_other_slopes():
    data = naive.simulate(holes=0.1)
    fit, fits = model(data).fit()._fit, naive.cce(data, NAMES).fits.values()
    squares = np.array([[np.linalg.norm(f.y - f.x @ f.b) for f in fits]])
    v = moderated_variances(squares, np.array([f.df for f in fits]))
    rows = pd.concat(
        pd.DataFrame(naive.off(f.x[:, :1], np.c_[f.y, f.x[:, 1]]) / np.sqrt(v[i]), f.t).assign(i=i)
        for i, f in enumerate(fits)
    )
    slope = rows[0] @ rows[1] / (rows[1] @ rows[1])
    c = rows[1] * (rows[0] - slope * rows[1]) / (rows[1] @ rows[1])
    rho = max(1, (c.groupby(level=0).sum() ** 2).sum() / (c**2).sum())
    variance = (np.bincount(rows["i"], c) ** 2).sum() * 14 / 13 * rho
    assert_allclose(shared_ratios(fit, np.array([1]), np.arange(14)), slope / np.sqrt(variance))


def test_an_order_that_the_periods_cannot_carry_is_lowered_in_the_header():
    results = model(naive.simulate()).fit(ar_order=40)
    assert len(results.ar_params) == 11 and fact(results, "AR order").startswith("11 (too few")


@pytest.mark.parametrize("averages", [True, ["y", "x", "w", "group * x"]])
def test_a_delayed_effect_is_found_and_lags_recover_it(averages):
    data = naive.simulate(n=40, t=40)
    instant = model(data, averages=averages).fit(ar_order=2)
    assert "within the period" in fact(instant, "Slopes are")
    assert "delayed_effect" not in codes(instant)
    late = data.assign(y=data["y"] + data.groupby("i")["x"].shift(2))
    found = note(model(late, averages=averages).fit(ar_order=2), "delayed_effect")
    assert "'y ~ lag(x, range(4)) + w'" in found
    longer = model(late, "y ~ lag(x, range(4)) + w").fit(ar_order=2)
    assert "delayed_effect" not in codes(longer)
    assert_allclose(longer.response("x").params - instant.params["x"], [0, 0, 1, 1], atol=0.15)
    assert "delayed_effect" not in codes(model(late[late["t"] < 10]).fit())


def test_summaries_tables_and_copies():
    data = naive.simulate().rename(columns={"w": "<w>"})
    built = model(data, "y ~ x + Q('<w>')", trend="linear")
    results = built.fit(ar_order=2, cluster="group")
    ife = PanelIFE.from_formula("y ~ x", data, entity="i", time="t").fit(1)
    table = compare({"MG": results, "IFE": ife}, rows={"Equal": [results.homogeneity_test(), None]})
    assert table.as_frame().loc["Method", "MG"] == "CCE mean group"
    assert f"{results.params['x']:.4f}" in table.as_latex()
    assert "<w>" not in results.summary().as_html() and "N = 14" in repr(built)
    for other in (pickle.loads(pickle.dumps(results)), copy.deepcopy(results)):
        assert str(other.summary()) == str(results.summary())
        assert other.slopes_se.equals(results.slopes_se)
        assert other.homogeneity_test() == results.homogeneity_test()
        assert other.predict(data).equals(results.predict(data))


@pytest.mark.parametrize("n", [14, 70])
def test_the_plot_shows_each_slope(n):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    results = model(naive.simulate(n=n)).fit()
    (panel,) = results.plot_slopes("w")
    in_order = results.slopes["w"].sort_values()
    assert_allclose(panel.lines[0].get_xdata(), in_order)
    if n == 14:
        assert [int(tick.get_text()) for tick in panel.get_yticklabels()] == in_order.index.tolist()
    assert len(results.plot_slopes()) == 2
    pyplot.close("all")
