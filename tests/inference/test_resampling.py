"""The jackknife, few effective clusters, and the placebo test."""

import numpy as np
import pytest
from findings import codes, note, warned
from numpy.testing import assert_allclose, assert_array_equal

from wpcpanel import IdentificationError, InferenceWarning, PanelDataError, PanelIFE
from wpcpanel.simulation import strong_design

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")


def table(n=24, t=20, holes=0.0):
    frame = strong_design(n, t, 1, rho=0.5).frame
    frame["region"], frame["d"] = frame["entity"] % 6, (frame["entity"] == 3) * (frame["time"] >= 9)
    return frame[np.random.default_rng(0).random(len(frame)) >= holes]


def model_of(frame, formula="y ~ x1 + x2", **options):
    return PanelIFE.from_formula(formula, frame, entity="entity", time="time", **options)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("holes", "options"), [(0, {}), (0.05, {}), (0, {"ar_order": 1, "method": "ewpc"})]
)
def test_the_jackknife_repeats_the_estimator_at_the_same_r_and_c(holes, options):
    frame = table(holes=holes)
    res = model_of(frame).fit(2, cov_type="jackknife", cov_kwds={"groups": "region"}, **options)
    fits = [
        model_of(frame[frame["region"] != g]).fit(2, threshold=res.threshold, **options)
        for g in range(6)
    ]
    gaps = np.array([fit.params - res.params for fit in fits])
    assert_allclose(res.cov_params(), 5 / 6 * gaps.T @ gaps, rtol=2e-3)
    assert res.df_inference == 5


@pytest.mark.thorough
def test_the_jackknifes_groups_depend_on_the_seed_alone():
    frame = table(60, 10)
    relabelled = frame.assign(entity=frame["entity"] * 7 % 60)
    one, two = (
        model_of(f).fit(2, method="hwpc", cov_type="jackknife") for f in (frame, relabelled)
    )
    assert one.df_inference == 49
    assert "jackknife (50 random groups, seed 0)" in repr(one)
    assert_allclose(one.bse, two.bse, rtol=1e-6)
    assert_array_equal(one.get_robustcov_results("jackknife", n_jobs=2).bse, one.bse)
    assert not np.allclose(one.get_robustcov_results("jackknife", seed=1).bse, one.bse)
    assert one.get_robustcov_results("jackknife", n_groups=99).df_inference == 59


def test_the_jackknife_leaves_out_whole_entities():
    res = model_of(table()).fit(2)
    with pytest.raises(PanelDataError, match="'time' must be constant within"):
        res.get_robustcov_results("jackknife", groups="time")
    with pytest.raises(ValueError, match="only one"):
        res.get_robustcov_results("jackknife", groups="region", n_groups=3)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("cov_type", "kwds"),
    [
        ("cluster", {}),
        ("cr3", {}),
        ("jackknife", {}),
        ("bootstrap", {"scheme": "entity", "reps": 9}),
    ],
)
def test_one_treated_entity_is_named_under_every_sum_by_entity(cov_type, kwds):
    res = model_of(table(), "y ~ x1 + x2 + d").fit(2, method="pc")
    assert res.effective_clusters["d[T.True]"] < 2 < 10 < res.effective_clusters["x1"]
    with warned("few_clusters", "'d[T.True]'", "panel-robust", category=InferenceWarning):
        other = res.get_robustcov_results(cov_type, **kwds)
    assert "x1" not in note(other, "few_clusters")


def test_a_coefficient_of_one_entity_alone_has_no_cr3():
    frame = table().astype({"d": float})
    with warned("few_clusters", "'d'", "NaN"):
        res = model_of(frame, "y ~ x1 + d", effects="entity").fit(0, method="pc", cov_type="cr3")
    assert res.bse.isna().tolist() == [False, True]
    assert_allclose(res.t_test("x1 = 0").pvalue, res.pvalues["x1"])
    assert res.wald_test_terms().table["pvalue"].isna().tolist() == [False, True]
    with pytest.raises(ValueError, match="'d' has no standard error"):
        res.t_test("d = 0")
    assert res.placebo_test("d", reps=9).draws.notna().all().all()


def test_without_factors_cr3_is_the_exact_jackknife():
    model = model_of(table(), effects="entity")
    exact, fast = (model.fit(0, method="pc", cov_type=name) for name in ("jackknife", "cr3"))
    assert_allclose(fast.cov_params() * 23 / 24, exact.cov_params(), rtol=1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize("holes", [0, 0.05])
def test_a_placebo_draw_is_a_fit_with_the_paths_dealt_again(holes):
    frame = table(holes=holes)
    frame["z"] = np.sin(frame["entity"] * frame["time"] / 40)
    formula = "y ~ x1 + x2 + z"
    res = model_of(frame, formula).fit(2, cov_type="cr3")
    test = res.placebo_test("z", reps=4, seed=3)
    rng = np.random.default_rng(np.random.SeedSequence(3, spawn_key=(2,)))
    ranked = res._fit.label_free_order()
    order = ranked[rng.permutation(24)][np.argsort(ranked)]
    paths = frame.set_index(["entity", "time"])["z"]
    dealt = paths.reindex(list(zip(order[frame["entity"]], frame["time"], strict=True))).to_numpy()
    again = model_of(frame.assign(z=dealt), formula).fit(2, threshold=res.threshold, cov_type="cr3")
    assert_allclose(test.draws.loc[2, "z"], again.tvalues["z"], atol=2e-3)
    assert_allclose(test.tvalues, res.tvalues[["z"]])
    assert test.pvalues["z"] == (1 + (test.draws["z"].abs() >= abs(res.tvalues["z"])).sum()) / 5


def test_the_placebo_test_finds_an_effect_and_draws_it():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    test = model_of(table()).fit(2, method="pc").placebo_test(reps=19)
    assert test.pvalues.tolist() == [0.05, 0.05]
    assert codes(test) == ["key"]
    axes = test.plot()
    assert [ax.lines[0].get_xdata()[0] for ax in axes] == test.tvalues.tolist()
    assert sum(bar.get_height() for bar in axes[0].patches) == 19
    pyplot.close("all")


def test_a_lagged_outcome_is_not_dealt_out():
    with pytest.raises(ValueError, match=r"'lag\(y\)'.*terms="):
        model_of(table(), "y ~ lag(y) + x1").fit(2).placebo_test()


def test_a_term_with_too_few_clusters_isn_t_tested():
    frame = table().assign(k=lambda d: (d["entity"] * d["time"] + d["time"] ** 2) % 7)
    frame["third"] = frame["entity"] // 8
    res = model_of(frame, "y ~ C(k)").fit(
        0, method="pc", cov_type="cluster", cov_kwds={"groups": "third"}
    )
    with warned("few_clusters"):
        row = res.wald_test_terms().table.iloc[0]
    assert row[["statistic", "pvalue"]].isna().all()


@pytest.mark.slow
def test_placebo_laws_on_a_real_panel(cigar):
    endog = np.log(cigar.pivot(index="year", columns="state", values="sales").to_numpy())
    found = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        dates = np.where(rng.permutation(46) < 23, rng.integers(7, 23, 46), 99)
        model = PanelIFE(endog, (np.arange(30)[:, None] >= dates)[None] * 1.0)
        fits = model.fit(cov_type="sparse"), model.fit(ar_order=2)
        found.append([(res.pvalues.iloc[0] < 0.05, res.params.iloc[0] ** 2) for res in fits])
    (paper, paper_square), (weighted, square) = np.mean(found, axis=0)
    assert 0.01 <= weighted <= 0.09 < paper
    assert square < paper_square


def test_a_path_that_all_entities_share_is_not_tested():
    frame = table().assign(post=lambda d: 1 * (d["time"] > 9))
    res = model_of(frame, "y ~ x1 + post", effects="entity").fit(0, method="pc")
    assert res.placebo_test(reps=3).pvalues.index.tolist() == ["x1"]
    with pytest.raises(ValueError, match="'post' has the same path"):
        res.placebo_test(["x1", "post"])


def test_a_refit_without_degrees_of_freedom_fails_and_is_no_zero():
    with pytest.raises(IdentificationError, match="2 of 2 jackknife fits"):
        model_of(table(8)).fit(3, method="pc", cov_type="jackknife", cov_kwds={"n_groups": 2})


def test_placebos_on_ragged_spells_say_how_little_they_keep():
    frame = table()
    since = frame["time"] - frame["entity"] % 4 * 3
    with warned("little_overlap"):
        model_of(frame[since.between(0, 10)]).fit(0, method="pc").placebo_test(reps=3)


def test_the_jackknife_has_no_variance_for_what_one_entity_identifies():
    with warned("few_clusters", "'d[T.True]'", "NaN"):
        res = model_of(table(), "y ~ x1 + x2 + d").fit(2, method="pc", cov_type="jackknife")
    assert res.bse.isna().to_dict() == {"d[T.True]": True, "x1": False, "x2": False}


@pytest.mark.parametrize(
    ("method", "cov_type", "told"),
    [
        ("pc", "robust", True),
        ("ewpc", "cluster", True),
        ("pc", "cluster", False),
        ("ewpc", "jackknife", False),
    ],
)
def test_only_a_covariance_that_holds_silences_the_note_on_persistence(method, cov_type, told):
    res = model_of(table()).fit(2, method=method, cov_type=cov_type)
    assert ("narrow_intervals" in codes(res)) == told
