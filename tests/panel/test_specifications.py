"""Dropping what is absorbed, and time effects by group."""

import pickle

import numpy as np
import pytest
from findings import codes, warned
from numpy.testing import assert_allclose

from wpcpanel import DataWarning, IdentificationError, PanelDataError, PanelIFE, event_bins
from wpcpanel.simulation import strong_design

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")


def table(holes=0.0, n=24, t=16):
    rng, frame = np.random.default_rng(0), strong_design(n, t, 3).frame
    frame["region"] = (frame["entity"] % 3).map(dict(enumerate(["west", "north", "east"])))
    frame["w"] = rng.uniform(0.5, 2, len(frame))
    return frame[rng.random(len(frame)) >= holes]


def model_of(frame, formula="y ~ x1 + x2", **options):
    return PanelIFE.from_formula(formula, frame, entity="entity", time="time", **options)


@pytest.mark.parametrize("holes", [0, 0.1])
def test_absorbed_and_collinear_regressors_are_dropped_by_name(holes):
    frame = table(holes).assign(both=lambda d: d["x1"] - d["x2"], size=lambda d: d["entity"] ** 2)
    formula = "y ~ size + x1 + x2 + both"
    with pytest.raises(IdentificationError, match="drop_absorbed=True"):
        model_of(frame, formula).fit(1)
    with warned("columns_dropped", "'size'", category=DataWarning):
        model = model_of(frame, formula, drop_absorbed=True)
    res, expected = pickle.loads(pickle.dumps(model.fit(1))), model_of(frame).fit(1)
    assert (model.exog_names, model.dropped) == (["x1", "x2"], ["size", "both"])
    assert codes(res).count("columns_dropped") == 1
    assert_allclose(res.bse, expected.bse)
    assert_allclose(res.predict(frame), expected.fittedvalues)
    assert res.wald_test_terms().table.index.tolist() == ["x1", "x2"]


def test_cohort_interactions_with_empty_cells_can_be_fitted():
    frame = table()
    frame["cohort"] = frame["entity"] % 3 * 4 + 6  # the last adopts two periods before the end
    frame["since"] = ((frame["time"] - frame["cohort"]) // 3 + 1).clip(0, 3) * (
        frame["entity"] < 18
    )
    frame["y"] += frame["since"] * frame["cohort"]
    res = model_of(frame, "y ~ x1 + x2 + C(cohort) / C(since)", drop_absorbed=True).fit(2)
    assert "C(cohort)[14]:C(since)[T.2]" in res.model.dropped
    assert res.params["C(cohort)[10]:C(since)[T.2]"] == pytest.approx(20, abs=1.5)


def test_arrays_can_drop_and_still_predict():
    data = strong_design(20, 12, 0)
    exog = np.array([data.exog[0], np.zeros((12, 20)), data.exog[1]])
    res = PanelIFE(data.endog, exog, drop_absorbed=True).fit(1)
    assert len(res.params) == 2
    assert_allclose(res.predict(exog), res.fittedvalues)


def without_a_regions_year(frame):
    return frame[(frame["region"] != "west") | ~frame["time"].isin([0, 7])]


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["pc", "ewpc"])
@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (table(), {}),
        (table(), {"effects": "time"}),
        (table(0.1), {"trend": "linear", "weights": "w"}),
        (without_a_regions_year(table(0.05)), {}),
        (without_a_regions_year(table(0.05, 15, 20)), {}),
    ],
    ids=["balanced", "time alone", "holes", "empty cells", "empty cells, long"],
)
@pytest.mark.parametrize("r", [0, 2])
def test_time_effects_by_group_are_their_dummies(frame, options, method, r):
    grouped = model_of(frame, time_effects_by="region", **options)
    res = grouped.fit(r, method=method, threshold=0.7)
    formula = "y ~ x1 + x2 + C(time):I(1 * (region == 'west')) + C(time):I(1 * (region == 'east'))"
    dummies = model_of(frame, formula, drop_absorbed=True, **options)
    if r:
        # Beside factors the dummies are weakly identified: take them at their fitted values.
        net = frame.assign(
            y=frame["y"]
            - res.time_effects.stack()[
                list(zip(frame["time"], frame["region"], strict=True))
            ].to_numpy()
        )
        again = model_of(net, **options).fit(
            r, weight_matrix=res.weight_matrix, start_params=res.params
        )
    else:
        again = dummies.fit(0, weight_matrix=res.weight_matrix, cov_type="unadjusted")
        assert res.df_resid == again.df_resid
        for name in ("unadjusted", "cluster"):
            ours, theirs = (fit.get_robustcov_results(name).bse for fit in (res, again))
            assert_allclose(ours, theirs[["x1", "x2"]], rtol=1e-6)
    assert_allclose(res.params, again.params[["x1", "x2"]], rtol=1e-6)
    assert_allclose(res.resid, again.resid, atol=1e-5)
    assert_allclose(res.predict(frame), res.fittedvalues, atol=1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ar_order": 1},
        {"bias_correction": "analytic"},
        {"cov_type": "jackknife", "method": "pc"},
    ],
)
def test_shocks_to_a_region_change_nothing(holes, options):
    frame = without_a_regions_year(table()) if holes else table()
    shocks = 50 * np.sin(frame["time"] * frame["region"].str.len() + (frame["region"] == "west"))
    moved = frame.assign(y=frame["y"] + shocks, x1=frame["x1"] - shocks)
    one, two = (model_of(f, time_effects_by="region").fit(2, **options) for f in (frame, moved))
    assert_allclose(two.params, one.params, rtol=1e-5)
    assert_allclose(two.bse, one.bse, rtol=1e-3)
    assert "by region" in str(one.summary())
    assert np.isfinite(one.diagnostics().cross_dependence["pvalue"])
    assert one.time_effects.isna().sum().to_dict() == {"east": 0, "north": 0, "west": 2 * holes}
    assert pickle.loads(pickle.dumps(one)).predict(table()).isna().sum() == 16 * holes


def test_an_entity_alone_in_its_group_is_dropped_by_name():
    frame = table()
    frame.loc[frame["entity"] == 5, "region"] = "island"
    with warned("too_few_observations", "(5)"):
        res = model_of(frame, time_effects_by="region").fit(2)
    expected = model_of(frame[frame["entity"] != 5], time_effects_by="region").fit(2)
    assert_allclose(res.bse, expected.bse)
    assert_allclose(res.time_effects, expected.time_effects)


def test_groups_must_group_the_entities():
    frame = table()
    with pytest.raises(PanelDataError, match=r"'half' must be constant within each entity.* is in"):
        model_of(frame.assign(half=frame["time"] > 7), time_effects_by="half")
    with pytest.raises(PanelDataError, match="'region'"):
        model_of(frame, time_effects_by="regoin")
    with pytest.raises(ValueError, match="effects='time' or 'twoway'"):
        model_of(frame, time_effects_by="region", effects="entity")
    regional = frame.assign(z=frame["time"] * frame["region"].str.len())
    with pytest.raises(
        IdentificationError, match="'z' is absorbed by the entity and group-by-time"
    ):
        model_of(regional, "y ~ x1 + z", time_effects_by="region").fit(1)


def test_arrays_take_a_group_for_each_entity():
    data = strong_design(24, 16, 3)
    res = PanelIFE(data.endog, data.exog, time_effects_by=np.arange(24) % 3).fit(2)
    assert_allclose(res.params, model_of(table(), time_effects_by="region").fit(2).params)


def test_effects_that_fit_every_observation(cigar):
    keys = {"entity": "state", "time": "year", "drop_absorbed": True}
    short = cigar[cigar["year"] < 65]
    for data, effects in ((cigar, {"time_effects_by": "state"}), (short, {"trend": "linear"})):
        with pytest.raises(IdentificationError, match="fitted exactly by the entity"):
            PanelIFE.from_formula("sales ~ price", data, **keys, **effects)


@pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
@pytest.mark.parametrize("others", ["", "price +"])
def test_bins_that_were_all_dropped(cigar, others):
    data = cigar.assign(early=cigar["state"] < 20)
    start = np.where(data["early"], 80, np.nan)
    data["since"] = event_bins(data["year"], start, last=3, leads=2, reference=-1)
    keys = {"entity": "state", "time": "year", "time_effects_by": "early", "drop_absorbed": True}
    fit = PanelIFE.from_formula(f"sales ~ {others} since", data, **keys).fit(0)
    for ask in (fit.average_effect, fit.pretrend_test):
        with pytest.raises(ValueError, match="'since' was dropped"):
            ask()
