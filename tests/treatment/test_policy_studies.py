"""Clusters, regions, weights and the other things that a policy study brings."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from findings import codes, warned

from wpcpanel import IdentificationError, PanelATT, PanelDataError

pytestmark = pytest.mark.filterwarnings("ignore:As few as:wpcpanel.InferenceWarning")
METHODS = [("blp", None), ("ife", 0), ("ife", 1), ("gsynth", 0), ("gsynth", 1)]


def long(y, d, **more):
    t, i = np.indices(y.shape)
    grids = {"id": i, "year": t, "y": y, "d": d} | more
    return pd.DataFrame({k: np.broadcast_to(v, y.shape).ravel() for k, v in grids.items()})


def by_dummies(data, fitted, weights):
    """The ATT and β of weighted least squares on dummies for the entities and the region-years."""
    cells = data["region"].astype(str) + data["year"].astype(str)
    x = np.column_stack([data["x"], pd.get_dummies(data["id"]), pd.get_dummies(cells)]) * 1.0
    root = np.sqrt(weights * (data["d"] == 0) * np.where(fitted, 1, 1e-10)).to_numpy()
    theta = np.linalg.lstsq(x * root[:, None], data["y"] * root, rcond=1e-9)[0]
    return np.average(data["y"] - x @ theta, weights=data["d"] * data["w"]), theta[0]


@pytest.fixture
def study(frame):
    """Two regions, weights that vary in every cell, and holes."""
    rng = np.random.default_rng(1)
    frame = frame.eval("region = id % 2")
    frame["y"] += 3 * np.cos(frame["year"] * (1 + frame["region"]))
    return frame.assign(w=rng.lognormal(size=len(frame))).sample(frac=0.97, random_state=1)


@pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
@pytest.mark.parametrize(("method", "weighted"), [("ife", False), ("ife", True), ("gsynth", True)])
def test_two_way_imputation_has_the_exact_jackknife(study, build, method, weighted):
    def naive(data):
        fitted = (data["id"] >= 12) | (method == "ife")
        return by_dummies(data, fitted, data["w"] if weighted else 1.0)

    study["state"] = study["id"] // 2
    model = build(study, weights="w", time_effects_by="region")
    res = model.fit(method, 0, cluster="state", weighted_fit=weighted)
    left_out = np.array([naive(study[study["state"] != k]) for k in range(15)])
    found = res.params["ATT"], res.covariate_params["x"], res.bse["ATT"], res.covariate_bse["x"]
    assert found == pytest.approx([*naive(study), *np.sqrt(14 * left_out.var(axis=0))], rel=1e-6)
    assert ("w (also in the fit)" in str(res)) == weighted


@pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
@pytest.mark.parametrize("method", ["ife", "gsynth"])
def test_refits_are_fits_without_each_cluster(study, build, method):
    def fit(data):
        model = build(data, weights="w", time_effects_by="region")
        return model.fit(method, 1, cluster=data["id"] % 5, weighted_fit=True)

    res, left_out = fit(study), [fit(study[study["id"] % 5 != k]).params["ATT"] for k in range(5)]
    assert res.bse["ATT"] == pytest.approx(np.sqrt(4 * np.var(left_out)), rel=1e-4)


@pytest.mark.parametrize("method", ["ife", "gsynth"])
def test_a_factor_beside_regions_and_weights_is_recovered(study, build, method):
    common = np.sin(study["id"]) * np.cos(study["year"]) + study["region"] * study["year"] % 5
    study["y"] = common + study["x"] + study["effect"] + 1e-4 * np.sin(study.index**2)
    model = build(study, weights="w", time_effects_by="region")
    res = model.fit(method, 1, cluster=study["id"] % 5, weighted_fit=True)
    truth = np.average(study["effect"], weights=study["w"] * study["d"])
    assert res.params["ATT"] == pytest.approx(truth, abs=1e-3)


def test_past_200_entities_the_seed_changes_nothing(build):
    treated = (np.arange(6)[:, None] > 4) & (np.arange(300) < 100)
    model = build(long(np.random.default_rng(0).standard_normal((6, 300)), treated), "y ~ 1")
    for arguments in [("ife", 0), ("gsynth", 0), ("blp", 1)]:
        assert model.fit(*arguments).bse["ATT"] == model.fit(*arguments, seed=1).bse["ATT"]


@pytest.mark.thorough
@pytest.mark.parametrize("n_treated", [1, 3, 12])
@pytest.mark.parametrize(("method", "r"), [("ife", 0), ("gsynth", 1)])
def test_copies_of_an_entity_in_one_cluster_add_nothing(frame, build, method, r, n_treated):
    frame = frame.assign(d=frame["d"] * (frame["id"] < n_treated), state=frame["id"])
    thrice = pd.concat(frame.assign(id=frame["id"] + 30 * k) for k in range(3))
    once, res = build(frame).fit(method, r), build(thrice).fit(method, r, cluster="state")
    assert res.cov_type == once.cov_type == ("jackknife" if n_treated > 4 else "placebo")
    np.testing.assert_allclose(res.conf_int(), once.conf_int(), rtol=1e-5)
    np.testing.assert_allclose(res.effects().iloc[:, :4], once.effects().iloc[:, :4], rtol=1e-5)
    assert re.search(r"Treated clusters: +" + str(n_treated), str(res))


def test_wrong_clusters_and_weights(frame, build):
    model = build(frame.assign(state=frame["id"].mask(frame["id"] == 7)))
    for cluster, words in [
        ("year", "cluster='year' must be constant within each entity"),
        ("state", "'state' is missing on 14 rows"),
        ("stat", "'stat'"),
        (True, "must name a column"),
    ]:
        with pytest.raises(PanelDataError, match=words):
            model.fit(cluster=cluster)
    with pytest.raises(ValueError, match="weights="):
        model.fit(weighted_fit=True)


def test_weights_in_the_fit_of_blp_give_a_weighted_difference(frame, build):
    data, w = frame.query("year in (2008, 2011)").eval("w = 1 + id"), 1 + np.arange(30)
    change = data.groupby("id")["y"].diff().dropna().to_numpy()
    expected = np.average(change[:12], weights=w[:12]) - np.average(change[12:], weights=w[12:])
    res = build(data, "y ~ 1", weights="w", min_pre=1).fit(weighted_fit=True)
    assert res.params["ATT"] == pytest.approx(expected)


@pytest.fixture
def regions():
    """All of region 0 is treated, and three in ten elsewhere. The effect is 2."""
    rng, i = np.random.default_rng(0), np.arange(40)
    treated = (np.arange(12)[:, None] >= 8) & ((i < 10) | (i % 10 < 3))
    y = 5 * rng.standard_normal((12, 4))[:, i // 10] + 0.2 * rng.standard_normal((12, 40))
    data = long(y + 2 * treated, treated, region=i // 10)
    return data.assign(cell=data["region"] * 100 + data["year"])


@pytest.mark.parametrize(("method", "r"), [("blp", 0), ("ife", 0)])
def test_cells_that_nothing_identifies_are_left_out_in_any_spelling(regions, build, method, r):
    found = []
    for formula, by in [
        ("y ~ 1", "region"),
        ("y ~ C(region):C(year)", None),
        ("y ~ C(cell)", None),
    ]:
        with warned("unidentified_cells", "40 treated cells", "id 0, 1, 2", "in 8, 9, 10, 11"):
            res = build(regions, formula, time_effects_by=by).fit(method, r)
        assert res.counterfactual.loc[8:, :9].isna().all(axis=None) and res.n_treated == 9
        found.append([res.params["ATT"], res.bse["ATT"]])
        with pytest.raises(IdentificationError, match=r"[Nn]o treated cell"):
            build(regions.eval("d = d and region == 0"), formula, time_effects_by=by).fit(method, r)
    att, std_err = np.transpose(found)
    # While Ω is fitted the treated have time effects of their own by region, but share any slopes.
    np.testing.assert_allclose(att, att[0], rtol=1e-3 if method == "blp" else 1e-7)
    # The step for Ω moves the time effects with it, but not the covariates' coefficients.
    np.testing.assert_allclose(std_err, std_err[0], rtol=1e-2 if method == "blp" else 1e-5)
    assert found[0][0] == pytest.approx(2, abs=0.15)


def test_cross_validation_within_regions(regions, build, monkeypatch):
    monkeypatch.setattr("wpcpanel.treatment.kernels.folds.FOLDS", 4)
    monkeypatch.setattr("wpcpanel.treatment.kernels.folds.MOST_FACTORS", 1)
    with warned("unidentified_cells"):
        res = build(regions, "y ~ 1", time_effects_by="region").fit("gsynth")
    assert res.selection["score"].iloc[0] < 0.1 and res.params["ATT"] == pytest.approx(2, abs=0.15)


def test_states_with_their_own_time_effects_lend_no_placebos(regions, build):
    model = build(regions.eval("d = d and region == 1"), "y ~ 1", time_effects_by="region")
    with warned("few_clusters", "clusters"):
        assert np.isnan(model.fit(cluster="region").bse["ATT"])


@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
def test_a_refit_that_fails_is_reported(frame, build):
    # Only the last state has untreated rows in the last year.
    data = frame.eval("state = id // 2").query("year < 2014 or id < 12 or id > 25")
    data = data.assign(state=data["state"].clip(upper=13))
    with warned("failed_draws", "1 of the refits"):
        res = build(data).fit("ife", 1, cluster="state")
    assert np.isfinite(res.bse["ATT"])
    assert "failed_draws" not in codes(build(data).fit("ife", 0, cluster="state"))


def test_a_single_control_warns(regions, build):
    regions["d"] = regions.eval("year >= 8 and id % 10 > 0")
    with warned("few_clusters", "100%"):
        build(regions, "y ~ 1", time_effects_by="region").fit()


def test_degrees_of_freedom_count_the_controls_that_are_there(build):
    treated = (np.arange(14)[:, None] >= 8) & (np.arange(60) < 30)
    data = long(np.random.default_rng(0).standard_normal(treated.shape), treated)
    for method, r in METHODS[:2]:
        for left, df in [(30, 29), (6, 5), (2, 1)]:
            part = data[(data["year"] < 8) | (data["id"] < 30 + left)]
            assert build(part, "y ~ 1").fit(method, r).df_inference == pytest.approx(df)


@pytest.mark.parametrize("n_treated", [3, 20])
def test_a_covariate_that_few_controls_have_widens_the_interval(build, n_treated):
    treated = (np.arange(12)[:, None] >= 7) & (np.arange(60) < n_treated)
    x = 3.0 * treated
    x[8:, 20:24] = 1
    data = long(np.random.default_rng(0).standard_normal(x.shape), treated, x=x)
    res, plain = build(data).fit(), build(data, "y ~ 1").fit()
    assert res.bse["ATT"] == pytest.approx(
        np.hypot(plain.bse["ATT"], 3 * res.covariate_bse["x"]), 0.1
    )
    assert np.isnan(build(data.eval("x = (id == 30) * year")).fit().covariate_bse["x"])


def test_spikes_are_not_factors(build):
    rng, treated = np.random.default_rng(0), (np.arange(12)[:, None] >= 8) & (np.arange(200) < 100)
    some = rng.random(treated.shape)
    for y in (some < 0.005, (some < 0.4) * rng.lognormal(0, 1.5, some.shape)):
        res = build(long(y, treated), "y ~ 1").fit()
        assert res.n_factors == 0 and "0 (rare outcome)" in str(res)
    common = np.outer(rng.standard_normal(12), rng.standard_normal(200))
    assert build(long(some < 0.4 + common, treated), "y ~ 1").fit().n_factors > 0


@pytest.mark.thorough
@pytest.mark.parametrize("rise", [-2.5, 8])
def test_a_trend_that_sets_the_treated_apart_warns_unless_it_is_carried_on(build, rise):
    rng, treated = np.random.default_rng(0), (np.arange(20)[:, None] >= 12) & (np.arange(100) < 50)
    y = np.outer(np.linspace(0, rise, 20), rng.standard_normal(100) + 1.5 * treated[-1])
    model = build(long(y + rng.standard_normal(y.shape), treated), "y ~ 1")
    with warned("treated_trend", "too high" if rise > 0 else "too low"):
        res = model.fit("ife", 0)
    assert not re.search(r"method=|fit\(|factors", res.notes[0])
    for carried in (model.fit("ife", 1), model.fit()):
        assert not carried.notes and carried.pvalues["ATT"] > 0.05


def test_nearly_tied_numbers_of_factors_warn(build, monkeypatch):
    rng, treated = np.random.default_rng(0), (np.arange(8)[:, None] >= 7) & (np.arange(40) < 12)
    y = np.outer([2, -1, 0, 1, -2, 1, -1, 3], rng.standard_normal(40) + 1.5 * treated[-1])
    model = build(long(y + rng.standard_normal(y.shape), treated), "y ~ 1")
    res = model.fit()
    assert "unsettled_factors" not in codes(res)
    table = res.selection
    assert table["score"].idxmin() == table["chosen"].idxmax() == res.n_factors
    assert table.loc[res.n_factors, "ATT"] == pytest.approx(res.params["ATT"])
    given = model.fit("blp", 0)
    assert table.loc[0, "ATT"] == pytest.approx(given.params["ATT"]) and len(given.selection) == 1
    monkeypatch.setattr("wpcpanel.treatment.kernels.imputers._TIED", np.inf)
    with warned("unsettled_factors", f"{table.loc[0, 'ATT']:.4g} with 0"):
        model.fit()


def test_sdid_says_what_it_cannot_take(frame, build, monkeypatch):
    monkeypatch.setattr("wpcpanel.treatment.kernels.synthetic._STEPS", 300)
    with warned("too_few_observations", "sdid", "3, 20"):
        res = build(frame.query("not (id in (3, 20) and year == 2003)")).fit("sdid")
    rest = build(frame.query("id not in (3, 20)")).fit("sdid")
    assert res.params["ATT"] == pytest.approx(rest.params["ATT"])
    assert res.covariate_params["x"] == pytest.approx(2, abs=0.1)
    with pytest.raises(ValueError, match="n_factors"):
        build(frame).fit("sdid", 2)
    with pytest.raises(IdentificationError, match="without a missing period"):
        build(frame.query("id % 8 != year - 2001")).fit("sdid")
    with pytest.raises(IdentificationError, match="switches off"):
        build(frame.eval("d = d * (year < 2014)")).fit("sdid")


@pytest.mark.filterwarnings("ignore::wpcpanel.DataWarning")
@pytest.mark.parametrize("year", [2008, 2009])
@pytest.mark.parametrize("absent", [False, True])
def test_sdid_keeps_an_entity_that_is_unseen_as_it_adopts(frame, build, monkeypatch, year, absent):
    monkeypatch.setattr("wpcpanel.treatment.kernels.synthetic._STEPS", 300)
    data = frame.query("id == 0 or id > 11")
    hole = (data["id"] == 0) & (data["year"] == year)
    holed = data[~hole] if absent else data.assign(y=data["y"].mask(hole))
    # Such a period enters neither the weights nor the mean.
    expected = build(data[data["year"] != year], "y ~ 1").fit("sdid").params["ATT"]
    assert build(holed, "y ~ 1").fit("sdid").params["ATT"] == pytest.approx(expected)


def test_sdid_with_one_treated_cluster_takes_placebos(frame, build):
    frame = frame.assign(d=frame["d"] * (frame["id"] < 1), y=frame["y"] - frame["effect"])
    res = build(frame.eval("y = y + 20 * d")).fit("sdid")
    assert res.cov_type == "placebo" and res.pvalues["ATT"] == pytest.approx(1 / 30)
    assert res.conf_int().loc["ATT", 0] < 20 < res.conf_int().loc["ATT", 1]


@pytest.mark.parametrize("never", [0, -1, 9999, np.nan])
@pytest.mark.parametrize("indexed", [False, True])
def test_the_advice_for_a_date_of_adoption_runs(frame, never, indexed):
    data = frame.assign(first=np.where(frame["id"] < 12, 2009 + frame["id"] % 3, never))
    keys = {} if indexed else {"entity": "id", "time": "year"}
    data = data.set_index(["id", "year"]) if indexed else data
    with pytest.raises(PanelDataError) as error:
        PanelATT.from_formula("y ~ x", data, treatment="first", **keys)
    advice = re.search(r"treatment=(.*)\.$", str(error.value))[1]
    assert np.array_equal(eval(advice), frame["d"])


@pytest.mark.parametrize("values", [("control", "policy"), (1, 2), (-1, 1)])
def test_the_advice_never_guesses_which_label_is_treated(frame, build, values):
    with pytest.raises(PanelDataError, match=r"\.map\(\.\.\.\)"):
        build(frame.assign(d=np.take(values, frame["d"])))


def test_a_blank_treatment_stays_missing(frame, build):
    frame["d"] = np.where(frame.index == 3, " ", np.where(frame["d"], "Yes", "No"))
    with warned("rows_dropped", "1 row"):
        build(frame)


@pytest.mark.parametrize("formula", ["y ~ x | id + year", "y ~ x + EntityEffects", "y ~ C(id)"])
def test_the_advice_on_effects_names_our_own_option(frame, build, formula):
    with pytest.raises(PanelDataError, match=r"PanelATT always has.*time_effects_by="):
        build(frame, formula)


@pytest.mark.thorough
def test_memory_under_attrition_stays_near_the_grids(build):
    rng, (t, n) = np.random.default_rng(0), (100, 8000)
    data = long(rng.standard_normal((t, n)), (np.arange(t)[:, None] >= 75) & (np.arange(n) < 800))
    model = build(data[data["year"] < rng.integers(20, 170, n)[data["id"]]], "y ~ 1")
    tracemalloc.start()
    try:
        model.fit(progress=False)
        assert tracemalloc.get_traced_memory()[1] < 16 * 8 * t * n
    finally:
        tracemalloc.stop()
