"""``cluster=``, the factor for effects nested in clusters, and standard errors of zero."""

import pickle

import numpy as np
import pandas as pd
import pytest
from findings import codes, note, warned
from numpy.testing import assert_allclose

from wpcpanel import PanelDataError, PanelIFE, event_bins
from wpcpanel._inference.placebos import donors
from wpcpanel._solvers.records import no_tick
from wpcpanel.panel.diagnostics import on_factors
from wpcpanel.panel.diagnostics.kernels import stability
from wpcpanel.simulation import strong_design

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")


@pytest.fixture(scope="module")
def counties():
    """Twelve states of unequal size, whose counties share their shocks and their law."""
    rng = np.random.RandomState(0)
    state_of = np.repeat(np.arange(12), np.arange(12) % 4 + 3)
    county, year = np.divmod(np.arange(len(state_of) * 8), 8)
    state = state_of[county]
    y = rng.randn(12, 8).cumsum(axis=1)[state, year] + 0.3 * rng.randn(len(year))
    columns = {"county": county, "year": year, "state": state, "y": y, "x": rng.randn(len(y))}
    return pd.DataFrame(columns).assign(law=1.0 * (year >= 2 + state % 8), half=state % 2)


def model(data, formula="y ~ law + x", **options):
    return PanelIFE.from_formula(formula, data, entity="county", time="year", **options)


def test_it_means_panel_robust_and_is_shown(counties):
    res, plain = (model(counties).fit(0, ar_order=1, cluster=by) for by in ("state", None))
    assert (res.cov_type, res.df_inference) == ("panel-robust", 11)
    assert "panel-robust (state)" in str(res.summary())
    assert_allclose(res.params, plain.params)
    assert res.effective_clusters.max() <= 12 < plain.effective_clusters.min()
    assert_allclose(plain.get_robustcov_results("panel-robust", cluster="state").bse, res.bse)
    assert_allclose(pickle.loads(pickle.dumps(res)).get_robustcov_results("cr3").df_inference, 11)
    assert model(counties).fit(0, cluster="state").cov_type == "panel-robust"


@pytest.mark.parametrize("name", ["cluster", "jackknife"])
def test_it_is_the_groups_of_those_that_take_them(counties, name):
    res = model(counties).fit(0, method="pc", cov_type=name, cluster="state")
    other = model(counties).fit(0, method="pc", cov_type=name, cov_kwds={"groups": "state"})
    assert_allclose(res.bse, other.bse)
    assert res.df_inference == 11 and f"{name} (state)" in str(res.summary())


def test_cr3_and_the_bootstrap_follow_the_jackknife_by_cluster(counties):
    res = model(counties).fit(0, method="pc", cov_type="jackknife", cluster="state")
    assert_allclose(res.get_robustcov_results("cr3").bse["law"], res.bse["law"], rtol=0.15)
    boot = res.get_robustcov_results("bootstrap", scheme="entity", reps=99)
    assert_allclose(boot.bse["law"], res.bse["law"], rtol=0.25)
    assert model(counties).fit(0, method="pc", cov_type="cr3").bse["law"] < 0.6 * res.bse["law"]


def test_a_cluster_of_its_own_for_each_entity_changes_nothing(counties):
    plain = model(counties).fit(1, ar_order=1)
    for by in ("county", "entity"):
        assert_allclose(model(counties).fit(1, ar_order=1, cluster=by).bse, plain.bse)


def test_it_works_under_the_dynamic_correction(counties):
    dynamic = model(counties, "diff(y) ~ lag(diff(y)) + x")
    res = dynamic.fit(0, cluster="state")
    assert (res.cov_type, res.df_inference) == ("panel-robust", counties["state"].nunique() - 1)


def test_placebos_deal_whole_clusters(counties):
    clusters = counties.groupby("county")["state"].first().to_numpy()
    taken = clusters[
        donors([np.flatnonzero(clusters == g) for g in range(12)], np.random.default_rng(0))
    ]
    assert sorted(pd.Series(taken).groupby(clusters).agg(lambda d: d.unique().item())) == [
        *range(12)
    ]
    res = model(counties).fit(0, method="pc", cov_type="cr3", cluster="state")
    test = res.placebo_test("law", reps=19)
    assert_allclose(test.tvalues["law"], res.tvalues["law"])
    assert "'state'" in test.notes[0]


def test_few_treated_clusters_are_warned_of(counties):
    one = counties.assign(law=counties["law"] * (counties["state"] < 2))
    assert "few_clusters" not in codes(model(one).fit(0, method="pc", cov_type="cr3"))
    with warned("few_clusters", "'law'", "panel-robust"):
        model(one).fit(0, method="pc", cov_type="cr3", cluster="state")


def test_bad_clusters_are_refused(counties):
    with pytest.raises(PanelDataError, match="cluster='law' must be constant within each entity"):
        model(counties).fit(0, cluster="law")
    with pytest.raises(PanelDataError, match="'state' is missing on 1 row"):
        model(counties.assign(state=counties["state"].mask(counties.index == 3))).fit(
            cluster="state"
        )
    with pytest.raises(PanelDataError, match=r"'stat'.*'state'"):
        model(counties).fit(0, cluster="stat")
    with pytest.raises(PanelDataError, match="must name a column"):
        model(counties).fit(0, cluster=True)
    for options in (
        {"cov_type": "sparse"},
        {"cov_type": "cluster", "cov_kwds": {"groups": "year"}},
    ):
        with pytest.raises(ValueError, match="cluster='state' would have no effect"):
            model(counties).fit(0, cluster="state", **options)


NESTED = [
    ({}, "county", "county + year", 0.070614737),
    ({}, "state", "county + year", 0.078722974),
    ({}, "year", "county + year", 0.034355905),
    ({"effects": "entity"}, "state", "county", 0.102487068),
    ({"effects": "time"}, "county", "year", 0.124961657),
    ({"time_effects_by": "half"}, "state", "county + half^year", 0.085497089),
    ({}, "state + year", "county + year", 0.065395790),
]


@pytest.mark.parametrize(("options", "by", "effects", "pyfixest"), NESTED)
def test_the_nested_factor_is_fixest_s(counties, options, by, effects, pyfixest):
    """Each number is feols(f"y ~ x | {effects}", vcov={"CRV1": by}).se(), on the first 3 years."""
    kwds = {"groups": by.split(" + "), "small_sample": "nested"}
    res = model(counties.query("year < 3"), "y ~ x", **options).fit(
        0, method="pc", cov_type="cluster", cov_kwds=kwds
    )
    assert_allclose(res.bse, pyfixest, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "kwds"),
    [
        ("driscoll-kraay", {}),
        ("cluster", {"groups": "time"}),
        ("bootstrap", {"scheme": "wild", "reps": 9}),
    ],
)
def test_sums_that_cancel_give_no_standard_error(counties, name, kwds):
    adoption = np.where(counties["half"], 5, np.nan)
    data = counties.assign(e=event_bins(counties["year"], adoption, width=1, leads=5, reference=-1))
    with warned("few_clusters", "NaN"):
        res = model(data, "y ~ e").fit(0, method="pc", cov_type=name, cov_kwds=kwds)
    assert "NaN" in note(res, "few_clusters")
    assert res.bse.isna().all() and res.pvalues.isna().all()


def test_sums_that_nearly_cancel_are_warned_of(counties):
    data = counties.assign(once=counties["half"] * (counties["year"] == 4))
    with warned("few_clusters", "'once'", "time"):
        model(data, "y ~ once + x").fit(0, method="pc", cov_type="driscoll-kraay")


def test_the_check_for_weak_factors_counts_clusters():
    """Ten copies of each entity, as a cluster, are no more evidence than the entities."""
    data = strong_design(10, 20, 1, rho=0.8)
    exog = np.random.default_rng(0).standard_normal((1, 20, 10)).cumsum(axis=1)
    once = PanelIFE(data.endog, exog).fit(0, method="pc")._fit
    copies = PanelIFE(np.repeat(data.endog, 10, 1), np.repeat(exog, 10, 2)).fit(0, method="pc")._fit

    def t(fit, clusters):
        return stability.t_statistics(fit, 1, stability.larger_fits(fit, no_tick, 1)[1], clusters)

    clustered = t(copies, np.arange(100) // 10)
    assert_allclose(clustered, t(once, None), rtol=0.15)
    assert_allclose(t(copies, None), clustered * np.sqrt(10), rtol=1e-6)


def test_a_move_that_only_entities_make_significant_gets_no_note(counties):
    def moved(cluster):
        fitted = model(counties).fit(0, method="pc", cluster=cluster)._fitted
        larger = stability.larger_fits(fitted.estimate, no_tick)
        moves = pd.DataFrame(3.0, ["law", "x"], list(larger))
        return [note.code for note in on_factors.on_moves(fitted, moves, larger)]

    assert (moved(None), moved("state")) == (["weak_factors"], [])
