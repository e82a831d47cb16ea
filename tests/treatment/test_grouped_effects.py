"""Effects by any column, their covariance, their sums, and the tests on the leads."""

import pickle

import numpy as np
import pandas as pd
import pytest
from findings import warned
from scipy import stats

from wpcpanel import IdentificationError, PanelATT, PanelDataError, compare

pytestmark = pytest.mark.filterwarnings("ignore:As few as:wpcpanel.InferenceWarning")


@pytest.fixture
def noisy(frame):
    noise = np.random.default_rng(2).standard_normal((14, 30)).cumsum(axis=0).ravel()
    return frame.assign(y=frame["effect"] + noise, south=frame["id"] % 2 == 0)


def test_effects_by_a_column(noisy, build):
    noisy["kind"] = np.where(noisy["d"] == 0, None, np.where(noisy["year"] > 2011, "late", "early"))
    res = build(noisy, "y ~ 1").fit()
    gaps = (noisy["y"] - res.counterfactual.to_numpy().ravel())[noisy["d"] == 1]
    for by in ("south", "kind", noisy["id"] // 6):
        expected = gaps.groupby(noisy[by] if isinstance(by, str) else by).mean()
        pd.testing.assert_series_equal(
            res.effects(by)["estimate"], expected, check_names=False, check_index_type=False
        )
    with pytest.raises(PanelDataError, match="missing in 6 treated cells, of id 0"):
        res.effects(noisy["south"].mask(noisy["id"] == 0))
    with pytest.raises(PanelDataError, match="'north'"):
        res.effects("north")


def test_a_column_that_is_named_like_one_of_the_four_words(noisy, build):
    noisy["Cohort"] = np.where(noisy["south"], "old", "young")
    noisy["event_time"] = noisy["year"] - 2009 - noisy["id"] % 3  # ours, but from zero
    res = build(noisy, "y ~ 1").fit()
    assert res.effects("Cohort").index.tolist() == ["old", "young"]
    assert res.effects("cohort").index.tolist() == [2009, 2010, 2011]
    assert res.effects().index.tolist() == [1, 2, 3, 4, 5, 6]
    assert res.effects("Period").index.name == "period"


@pytest.mark.parametrize("word", ["event_time", "cohort", "period", "entity"])
@pytest.mark.parametrize("column", ["year > 2011", "id * year"])
def test_a_clash_of_names_is_refused_and_its_remedies_work(noisy, build, word, column):
    data = noisy.assign(**{word: noisy.eval(column)})
    res = build(data, "y ~ 1").fit("ife", 0)
    for method in (res.effects, res.effects_by):
        with pytest.raises(PanelDataError, match=rf"by=data\['{word}'\].*rename"):
            method(word)
    assert res.effects(data[word]).index.tolist() == sorted(set(data.query("d == 1")[word]))
    renamed = build(data.rename(columns={word: "mine"}), "y ~ 1").fit("ife", 0)
    assert renamed.effects(word).index.name == word and str(renamed) == str(res)


def test_a_joint_test_counts_the_clusters_of_its_own_rows(noisy, build):
    found = build(noisy, "y ~ 1").fit("ife", 0).effects_by()
    # Event times 1 to 4 have 12 entities, 5 has 8, and 6 has four, with placebos from 18 donors.
    for m, G in [(4, 12), (5, 8)]:
        b, v = found.params.to_numpy()[:m], found.cov_params().to_numpy()[:m, :m]
        F = b @ np.linalg.solve(v, b) * (G - m) / (m * (G - 1))
        assert found.wald_test(np.eye(6)[:m]).pvalue == pytest.approx(stats.f.sf(F, m, G - m))
    assert found.wald_test(np.eye(6)[4:]).df_denom == 18 / 3 - 2
    with pytest.raises(IdentificationError, match="6 restrictions"):
        found.wald_test(np.eye(6))


def test_five_treated_entities_allow_no_joint_test_of_five_leads(noisy, build):
    res = build(noisy.eval("d = d * (id < 5)"), "y ~ 1").fit("ife", 0)
    test = res.pretrend_test(5)
    assert np.isnan(test.joint_pvalue) and "too few for a joint test" in " ".join(str(test).split())
    assert np.isfinite(res.pretrend_test(4).joint_pvalue)


def test_a_difference_between_groups_is_that_of_their_own_changes(noisy, build):
    data = noisy.query("year in (2008, 2011)")
    found = build(data, "y ~ 1", min_pre=1).fit("ife", 0).effects_by("south")
    change = data.groupby("id")["y"].diff().dropna().to_numpy()[:12]
    test = found.t_test("south True = south False")
    assert test.effect[0] == pytest.approx(change[::2].mean() - change[1::2].mean())
    # The controls cancel, and the jackknife of a mean of 6 among 30 is known.
    variance = (change[::2].var(ddof=1) + change[1::2].var(ddof=1)) / 5 * 29 / 30
    assert test.sd.item() == pytest.approx(np.sqrt(variance))


@pytest.mark.parametrize("method", ["ife", "gsynth"])
def test_the_covariance_of_leads_and_effects_is_the_jackknifes(noisy, build, method):
    def fit(data):
        return build(data, "y ~ 1").fit(method, 0, cluster="state")

    data = noisy.query("year <= 2012 and id < 20").eval("state = id // 2")
    found = fit(data).effects_by(bins=[1, 2], leads=2)
    left_out = [
        fit(data[data["state"] != k]).effects_by(bins=[1, 2], leads=2).params for k in range(10)
    ]
    np.testing.assert_allclose(found.cov_params(), 9 * np.cov(left_out, rowvar=False, ddof=0))
    assert found.params.index.tolist() == ["-1", "0", "1", "2+"]


def test_effects_by_agrees_with_the_tables(noisy, build):
    res = build(noisy, "y ~ 1").fit()
    found, table = res.effects_by(leads=2), pd.concat([res.pretrend_test(2).leads, res.effects()])
    shown = pd.concat([found.params, found.bse, found.conf_int(), found.pvalues], axis=1)
    np.testing.assert_allclose(shown, table.drop(columns="count"))
    assert shown.index.tolist() == [*range(-1, 7)]
    # Event time 6 has placebos. The errors are a random walk, so it goes with its neighbour.
    cov = found.cov_params()
    assert np.linalg.eigvalsh(cov).min() > -1e-12
    assert cov.loc[5, 6] / found.bse[5] / found.bse[6] > 0.5
    assert "event_time 6" in compare([found, res.effects_by()]).as_text()
    again = pickle.loads(pickle.dumps(found))
    pd.testing.assert_frame_equal(again.cov_params(), cov)
    assert str(again.summary(0.1)) == str(found.summary(0.1))
    with pytest.raises(ValueError, match="leads"):
        res.effects_by("south", leads=2)


@pytest.mark.parametrize("n_treated", [1, 12])
def test_cumulative_effects(noisy, build, n_treated):
    data = noisy.assign(d=(noisy["id"] < n_treated) & (noisy["year"] > 2010))
    res = build(data, "y ~ 1").fit()
    each, total = res.effects(), res.effects(cumulative=True)
    np.testing.assert_allclose(total["estimate"], each["estimate"].cumsum())
    np.testing.assert_allclose(total.iloc[0], each.iloc[0])
    # With one date of adoption, the last total is the ATT times the periods.
    np.testing.assert_allclose(total.iloc[-1][["lower", "upper"]], 4 * res.conf_int().iloc[0])
    assert res.effects_by().t_test(np.ones(4)).sd.item() == pytest.approx(4 * res.bse["ATT"], 0.03)
    with pytest.raises(ValueError, match="cumulative"):
        res.effects("entity", cumulative=True)


def test_the_joint_test_sees_leads_that_cancel(noisy, build):
    noisy["y"] += noisy.eval(
        "(id < 12) * 2 * (1 * (year == 2008 + id % 3) - (year == 2007 + id % 3))"
    )
    res = build(noisy, "y ~ 1").fit()
    test, leads = res.pretrend_test(), res.effects_by(leads=3)
    assert test.joint_pvalue < 0.001 and test.pvalue > 0.05
    b, v = leads.params.to_numpy()[:3], leads.cov_params().to_numpy()[:3, :3]
    assert test.joint_pvalue == pytest.approx(stats.f.sf(b @ np.linalg.solve(v, b) * 9 / 33, 3, 9))
    ends = res.pretrend_test(alpha=0.1).leads[["lower", "upper"]]
    assert test.equivalence_bound == pytest.approx(ends.abs().max(axis=None))


def test_windows_bins_and_bands(noisy, build):
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots(1, 3)
    res = build(noisy, "y ~ 1").fit()

    leads, after = (
        bars.lines[0] for bars in res.plot_effects(window=(-1, 3), ax=axes[0]).containers
    )
    assert [*leads.get_xdata(), *after.get_xdata()] == [-1, 0, 1, 2, 3]

    after = res.plot_effects(leads=0, bins=[1, 3], ax=axes[1]).containers[0].lines[0]
    np.testing.assert_allclose(list(after.get_ydata()), res.effects(bins=[1, 3])["estimate"])
    assert [label.get_text() for label in axes[1].get_xticklabels()] == ["1-2", "3+"]

    observed, predicted = res.plot_counterfactual(by="event_time", window=(-2, 4), ax=axes[2]).lines
    effects, y = res.effects().loc[:4], observed.get_ydata()
    assert list(observed.get_xdata()) == [*range(-2, 5)]
    assert y[2] == pytest.approx(noisy.query("id < 12 and year == 2008 + id % 3")["y"].mean())
    np.testing.assert_allclose((y - predicted.get_ydata())[3:], effects["estimate"])
    x, band = axes[2].collections[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(np.unique(band[x == 4]), y[-1] - effects.loc[4, ["upper", "lower"]])
    with pytest.raises(ValueError, match="window"):
        res.plot_effects(window=5, ax=axes[0])


def counties(seed, treated_states):
    """30 states of six counties each, half of them urban. The law has no effect."""
    rng, (t, i) = np.random.default_rng(seed), np.indices((12, 180)).reshape(2, -1)
    y = rng.standard_normal(len(t))
    d = (i // 6 < treated_states) & (t >= 8)
    data = pd.DataFrame({"y": y, "d": d, "i": i, "t": t, "state": i // 6, "urban": i % 2})
    model = PanelATT.from_formula("y ~ 1", data, treatment="d", entity="i", time="t")
    return model.fit("ife", 0, cluster="state")


@pytest.mark.parametrize("states", [1, 3])
def test_parts_of_few_clusters_have_the_variance_of_their_own_entities(states):
    fits = [counties(seed, states) for seed in range(12)]
    # A county's mean after less its mean before, scaled by a ratio of variances that is F(7, 7).
    of_one = (1 / 4 + 1 / 8) * 7 / 5
    tests = [fit.effects_by("urban").t_test("urban 1 = urban 0") for fit in fits]
    expected = 2 * of_one / (3 * states)
    assert np.mean([test.sd.item() ** 2 for test in tests]) == pytest.approx(expected, rel=0.3)
    by_entity = [fit.effects("entity")["std_err"] ** 2 for fit in fits]
    assert np.mean(by_entity) == pytest.approx(of_one, rel=0.3)


def test_a_running_sum_over_few_entities_keeps_its_placebos(noisy, build):
    noisy.loc[(noisy["year"] == 2009) & (noisy["id"] > 0), "d"] = 0
    res = build(noisy, "y ~ 1").fit()
    each, sums = res.effects("period"), res.effects("period", cumulative=True)
    assert each["count"].iloc[0] == 1 < 5 <= each["count"].iloc[1]
    pd.testing.assert_series_equal(sums.iloc[0], each.iloc[0])
    np.testing.assert_allclose(sums["estimate"], each["estimate"].cumsum())


@pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
@pytest.mark.parametrize(("by", "rows"), [("event_time", [1, 2]), ("period", [2009, 2010])])
def test_a_running_sum_ends_before_an_unknown_effect(noisy, build, by, rows):
    noisy["d"] = (noisy["id"] < 12) & (noisy["year"] >= 2009)
    res = build(noisy[noisy["year"] != 2011], "y ~ 1").fit()
    with warned("too_few_observations", f"end at {rows[-1]}"):
        totals = res.effects(by, cumulative=True)
    pd.testing.assert_series_equal(
        totals["estimate"], res.effects(by)["estimate"].loc[rows].cumsum()
    )
    res = build(noisy.assign(y=noisy["y"].mask(noisy["year"] == 2009)), "y ~ 1").fit()
    with pytest.raises(IdentificationError, match="every total"):
        res.effects(by, cumulative=True)


def test_a_running_sum_goes_on_through_periods_without_treatment(noisy, build):
    res = build(noisy.eval("d = id < 12 and year in (2007, 2008, 2012)"), "y ~ 1").fit()
    assert res.effects("period", cumulative=True).index.tolist() == [2007, 2008, 2012]


def test_groups_of_two_columns_share_no_row(noisy, build):
    words = {True: "yes", False: "no"}
    res = build(noisy.assign(a=noisy["south"].map(words), b=(noisy["id"] < 6).map(words)), "y ~ 1")
    table = compare({by: res.fit().effects_by(by) for by in "ab"})
    assert table.params.index.tolist() == ["a no", "a yes", "b no", "b yes"]
