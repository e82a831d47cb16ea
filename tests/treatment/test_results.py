"""Tables, tests, plots and pickles of a treatment's results."""

import pickle

import numpy as np
import pandas as pd
import pytest
from findings import codes, warned
from scipy import stats

from wpcpanel import IdentificationError, InferenceWarning, PanelIFE, compare

COLUMNS = ["estimate", "std_err", "lower", "upper", "count", "pvalue"]
pytestmark = pytest.mark.filterwarnings("ignore:As few as:wpcpanel.InferenceWarning")


@pytest.mark.parametrize(
    ("by", "keys"),
    [("event_time", "event"), ("cohort", "cohort"), ("period", "year"), ("entity", "id")],
)
def test_effects_are_means_of_the_gaps(frame, build, by, keys):
    res = build(frame).fit()
    frame["gap"] = frame["y"] - res.counterfactual.to_numpy().ravel()
    treated = frame.query("d == 1").eval("event = 2 * effect").eval("cohort = year + 1 - event")
    expected, found = treated.groupby(keys)["gap"].agg(["mean", "size"]), res.effects(by)
    assert (found.columns.tolist(), found.index.name) == (COLUMNS, by)
    np.testing.assert_allclose(found[["estimate", "count"]].reset_index(), expected.reset_index())
    narrow = res.effects(by, alpha=0.5)
    assert (found["lower"] < narrow["lower"]).all() and (narrow["upper"] < found["upper"]).all()


def test_bins_pool_event_times(frame, build):
    res = build(frame).fit()
    single, pooled = res.effects(), res.effects(bins=[1, 2, 5, 9])
    assert pooled["count"].to_dict() == {"1": 12, "2-4": 36, "5-8": 12}
    np.testing.assert_allclose(pooled.loc["1"], single.loc[1])
    assert pooled.loc["2-4", "estimate"] == pytest.approx(single["estimate"].loc[2:4].mean())
    assert res.effects(bins=[1]).loc["1+", "std_err"] == pytest.approx(res.bse["ATT"])
    for bins in (2, [], [3, 1], [0, 2]):
        with pytest.raises(ValueError, match="bins"):
            res.effects(bins=bins)


def test_the_jackknife_uses_students_t(frame, build):
    res = build(frame).fit()
    att, se = res.params["ATT"], res.bse["ATT"]
    assert (res.cov_type, res.nobs, res.n_treated) == ("jackknife", 420, 12)
    np.testing.assert_allclose(res.conf_int(0.1).loc["ATT"], stats.t.interval(0.9, 11, att, se))
    assert res.pvalues["ATT"] == pytest.approx(2 * stats.t.sf(att / se, 11))
    assert res.t_test("ATT = 1").pvalue == pytest.approx(2 * stats.t.sf((att - 1) / se, 11))


@pytest.mark.parametrize(("method", "r"), [("blp", None), ("gsynth", 1)])
def test_placebos_agree_with_their_pvalue_and_their_seed(frame, build, method, r):
    frame["y"] -= frame["effect"]
    model = build(frame.assign(d=frame["d"] * (frame["id"] < 3)))
    res = model.fit(method, r)
    assert res.cov_type == "placebo"
    p = res.pvalues["ATT"]
    assert (
        np.prod(res.conf_int(p + 0.003).loc["ATT"])
        > 0
        > np.prod(res.conf_int(p - 0.003).loc["ATT"])
    )
    assert (
        model.fit(method, r).bse["ATT"] == res.bse["ATT"] != model.fit(method, r, seed=1).bse["ATT"]
    )


def test_too_few_placebos(frame, build):
    with warned("few_clusters", "9 entities", "90.0%", category=InferenceWarning):
        assert build(frame.query("id == 0 or id > 20")).fit().conf_int().notna().all(axis=None)
    with warned("few_clusters"):
        res = build(frame.query("id == 0 or id > 26")).fit()
    assert res.conf_int().isna().all(axis=None) and np.isfinite(res.params["ATT"])
    assert "few_clusters" in codes(res.summary())


def test_the_not_yet_treated_serve_as_placebos(frame, build):
    frame["d"] = frame.eval("year > 2012 or (id == 0 and year > 2008)")
    with warned("too_few_observations"):
        res = build(frame).fit()
    assert res.n_treated == 1 and "29 donors" in str(res)


@pytest.mark.filterwarnings("ignore:The treated rise")
@pytest.mark.parametrize(("method", "r"), [("blp", None), ("gsynth", 1)])
def test_the_pretrend_test_sees_anticipation(frame, build, method, r):
    clean = build(frame).fit(method, r).pretrend_test()
    assert clean.pvalue > 0.05 and clean.leads.columns.tolist() == COLUMNS
    frame["y"] += frame.eval("id < 12 and year == 2008 + id % 3")
    test = build(frame).fit(method, 1).pretrend_test()
    assert test.pvalue < 0.001 and test.leads.index.tolist() == [-2, -1, 0]
    np.testing.assert_allclose(test.leads["estimate"], [0, 0, 1], atol=0.1)
    assert test.estimate == pytest.approx(test.leads["estimate"].mean())


def test_tests_without_cells_to_hide(frame, build):
    res = build(frame).fit()
    with pytest.raises(IdentificationError, match="after a treatment ends"):
        res.carryover_test()
    with pytest.raises(IdentificationError, match="before its treatment"):
        res.pretrend_test(10)


@pytest.fixture
def awkward(frame, build):
    data = frame.assign(id=frame["id"].map("<b>${}_&$".format)).rename(columns={"d": "=<script>%"})
    return build(data, treatment="=<script>%").fit()


def test_labels_stay_text(awkward):
    summary = awkward.summary()
    assert "=<script>%" in summary.as_text() and "<script>" not in summary.as_html()
    assert r"\%" in summary.as_latex() and ",=<" not in summary.as_csv()


def test_summary_and_comparison(frame, build):
    res = build(frame.query("id in (0, 1) or id > 11")).fit()
    lower, upper = res.conf_int(0.1).loc["ATT"]
    for shown in (f"{res.params['ATT']:.4f}", f"{lower:.4f}", f"{upper:.4f}", "placebo"):
        assert shown in res.summary(0.1).as_text()
    regression = PanelIFE.from_formula("y ~ d + x", frame, entity="id", time="year")
    both = compare({"imputation": res, "regression": regression.fit(1, method="pc")}, alpha=0.1)
    row = both.table.loc["imputation", "ATT"]
    assert (row["lower"], row["pvalue"]) == (lower, res.pvalues["ATT"])
    assert "Treated entities" in both.as_text()


@pytest.mark.parametrize(("method", "r"), [("blp", None), ("gsynth", 1)])
def test_pickles(frame, build, method, r):
    res = build(frame.assign(y=frame["y"].mask(frame.index == 5))).fit(method, r)
    stored = pickle.dumps([res, res.pretrend_test()])
    assert b"wpcpanel.treatment" not in stored and b"pandas" not in stored
    again, test = pickle.loads(stored)
    assert (str(again), codes(again)) == (str(res), ["rows_dropped"])
    assert str(test) == str(again.pretrend_test())
    pd.testing.assert_frame_equal(again.effects("entity"), res.effects("entity"))
    assert again.model.fit(method, r).params["ATT"] == res.params["ATT"]


def test_workers_change_nothing(frame, build):
    joblib, model = pytest.importorskip("joblib"), build(frame.query("id % 2 == 0"), "y ~ 1")
    with joblib.parallel_config("threading"):
        assert model.fit("gsynth", 1, n_jobs=2).bse["ATT"] == model.fit("gsynth", 1).bse["ATT"]


def test_plots(awkward):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    axes, effects = figure.subplots(1, 5), awkward.effects()

    assert awkward.plot_effects(ax=axes[0]) is axes[0]
    leads, after = (bars.lines[0] for bars in axes[0].containers)
    np.testing.assert_allclose(list(leads.get_ydata()), awkward.pretrend_test().leads["estimate"])
    np.testing.assert_allclose(list(after.get_ydata()), effects["estimate"])
    assert [bar.get_height() for bar in figure.axes[-1].patches] == [12] * 3 + [*effects["count"]]

    observed, predicted = (
        line.get_ydata() for line in awkward.plot_counterfactual(ax=axes[1]).lines
    )
    np.testing.assert_allclose(
        (observed - predicted)[10:], awkward.effects("period")["estimate"].iloc[2:]
    )
    assert np.isnan(predicted[:7]).all()
    names = ["<b>$0_&$", "<b>$4_&$"]
    drawn = awkward.plot_counterfactual(names, ax=axes[2:4])
    np.testing.assert_allclose(
        drawn[1].lines[1].get_ydata()[8:], awkward.counterfactual[names[1]].iloc[8:]
    )
    with pytest.raises(ValueError, match="'Ohio'"):
        awkward.plot_counterfactual("Ohio", ax=axes[2])

    cells = awkward.model.plot_treatment(ax=axes[4]).images[0].get_array()
    assert cells.sum(axis=1).tolist() == [6] * 4 + [5] * 4 + [4] * 4 + [0] * 18
    figure.draw_without_rendering()


@pytest.mark.slow
@pytest.mark.parametrize("n_treated", [1, 3, 10])
def test_placebo_laws_on_cigarette_sales(cigar, build, n_treated):
    rng, covered, errors, plain = np.random.default_rng(n_treated), [], [], []
    data = cigar.rename(columns={"state": "id"}).assign(y=np.log(cigar["sales"]))
    for _ in range(200):
        last = rng.integers(84, 93)
        group = data["id"].isin(rng.choice(data["id"].unique(), n_treated, replace=False))
        after = data["year"] > last - rng.integers(5, 11)
        part = data.assign(d=group & after, group=group, after=after).query("year <= @last")
        res = build(part, "y ~ 1").fit()
        covered.append(np.prod(res.conf_int().loc["ATT"]) <= 0)
        errors.append(res.params["ATT"])
        plain.append(part.groupby(["group", "after"])["y"].mean() @ np.array([1, -1, -1, 1]))
    assert 0.9 <= np.mean(covered) <= 0.995
    assert np.linalg.norm(errors) < 0.7 * np.linalg.norm(plain)
