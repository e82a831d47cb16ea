"""family="poisson", against a transcription of its formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from findings import header, warned
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Poisson

from wpcpanel import IdentificationError, PanelATT, PanelDataError, PanelIFE

KEYS = {"treatment": "d", "entity": "id", "time": "year"}


@pytest.fixture
def deaths():
    """Half of 30 places adopt in turn, which takes a fifth off their deaths. One has none."""
    rng = np.random.default_rng(0)
    t, i = np.indices((12, 30))
    population = rng.lognormal(3, 0.7, 30) * (1 + t / 50)
    d = (i < 15) & (t >= 7 + i % 3)
    y = rng.poisson(
        population * rng.uniform(0.1, 1, 30) * (i != 20) * np.exp(np.sin(t) / 4) * 0.8**d
    )
    grids = {"id": i, "year": t, "y": y, "d": d, "population": population, "south": i % 2}
    return pd.DataFrame({name: grid.ravel() for name, grid in grids.items()})


def model(data, formula="y ~ 1", **options):
    options = {"family": "poisson", "exposure": "population"} | options
    return PanelATT.from_formula(formula, data, **KEYS, **options)


def naive_predictions(data):
    """The treated rows, with ŷ."""
    untreated = data[~data["d"]]
    some = untreated[untreated.groupby("id")["y"].transform("sum") > 0]
    glm = smf.glm("y ~ 0 + C(year) + C(id)", some, family=Poisson(), exposure=some["population"])
    b = np.exp(glm.fit(tol=1e-12).params.to_numpy()[:12])
    rows = data[data["d"]].assign(predicted=0.0)
    for index, row in rows.iterrows():
        k = untreated.query("id == @row.id and year < @row.year")["year"].max()
        past = untreated[untreated["year"] <= k]
        weight = 0.7 ** (k - past["year"])
        expected = (weight * past["population"] * b[past["year"]]).groupby(past["id"]).sum()
        level = (weight * past["y"]).groupby(past["id"]).sum() / expected
        now = untreated[untreated["year"] == row["year"]]
        h = now["y"].sum() / (now["id"].map(level) * now["population"]).sum()
        rows.loc[index, "predicted"] = level[row["id"]] * row["population"] * h
    return rows


def log_ratio(rows):
    return np.log(rows["y"].sum() / rows["predicted"].sum())


@pytest.mark.parametrize("variant", ["complete", "holes", "repeals"])
def test_the_effects_follow_the_formulas(deaths, variant):
    if variant == "holes":
        deaths = deaths.drop(range(5, 200, 13))
    if variant == "repeals":
        deaths["d"] &= (deaths["year"] != 10) | (deaths["id"] > 5)
    res, rows = model(deaths).fit(), naive_predictions(deaths)
    assert res.params["ATT"] == pytest.approx(log_ratio(rows), abs=1e-7)
    assert_allclose(
        res.effects("south")["estimate"],
        [log_ratio(g) for _, g in rows.groupby("south")],
        atol=1e-7,
    )
    predicted = res.counterfactual.to_numpy()[rows["year"], rows["id"]]
    assert_allclose(predicted, rows["predicted"], rtol=1e-7)
    lower, upper = res.conf_int().loc["ATT"]
    assert lower < np.log(0.8) < upper
    assert res.method == "poisson" and header(res)["Exposure"] == "population"


def test_the_jackknife_fits_again_without_each_cluster(deaths):
    deaths["state"] = deaths["id"] // 2
    again = [model(deaths[deaths["state"] != g]).fit().params["ATT"] for g in range(15)]
    res = model(deaths).fit(cluster="state")
    assert res.bse["ATT"] == pytest.approx(np.sqrt(14 * np.var(again)), rel=1e-7)


def test_regions_are_fitted_apart(deaths):
    found = model(deaths, time_effects_by="south").fit().effects("south")["estimate"]
    assert_allclose(found, [model(g).fit().params["ATT"] for _, g in deaths.groupby("south")])


def test_order_labels_and_the_exposure_s_units_never_matter(deaths):
    other = deaths.sample(frac=1, random_state=0).eval("population = population / 1000")
    other["id"] = "place " + (40 - other["id"]).astype(str)
    for treated in (15, 2):
        one, two = (
            model(data.assign(d=deaths["d"] & (deaths["id"] < treated))).fit()
            for data in (deaths, other)
        )
        assert_allclose(one.effects(), two.effects(), rtol=1e-7)


def test_percentages(deaths):
    res = model(deaths).fit()
    logs, percent = res.effects(), res.effects(percent=True)
    ends = ["estimate", "lower", "upper"]
    assert_allclose(percent[ends], 100 * (np.exp(logs[ends]) - 1))
    assert percent["pvalue"].equals(logs["pvalue"])
    with pytest.raises(ValueError, match="don't add"):
        res.effects(cumulative=True)


def test_the_pre_trend_test_finds_an_early_effect(deaths):
    assert model(deaths).fit().pretrend_test().pvalue > 0.05
    early = deaths.groupby("id")["d"].shift(-2, fill_value=True) & (deaths["id"] < 15)
    assert model(deaths.assign(y=deaths["y"] * (1 + early))).fit().pretrend_test(2).pvalue < 0.01


def test_a_group_without_events_has_no_interval(deaths):
    deaths.loc[deaths["d"] & (deaths["id"] == 3), "y"] = 0
    with warned("few_clusters", "entity 3", "all zero"):
        row = model(deaths).fit().effects("entity", percent=True).loc[3]
    assert row["estimate"] == -100 and np.isnan(row["lower"])
    with pytest.raises(IdentificationError, match="all zero"):
        model(deaths.assign(y=deaths["y"] * ~deaths["d"])).fit()


@pytest.mark.parametrize("value", [0, -2, np.nan])
def test_an_exposure_must_be_positive(deaths, value):
    deaths.loc[40, "population"] = value
    with pytest.raises(PanelDataError, match=r"'population' must be positive.*id 10 in 1"):
        model(deaths)


def test_what_is_refused(deaths):
    with pytest.raises(PanelDataError, match=r"'y' can't be negative.*-1 for id"):
        model(deaths.eval("y = y - 1"))
    with pytest.raises(IdentificationError, match=r"no covariates.*'south'"):
        model(deaths, "y ~ south")
    with pytest.raises(ValueError, match="needs family='poisson'"):
        model(deaths, family="gaussian")
    with pytest.raises(ValueError, match="Leave out method"):
        model(deaths).fit("sdid")
    with pytest.raises(PanelDataError, match="family='poisson'"):
        PanelIFE.from_formula("np.log(y) ~ d", deaths, entity="id", time="year")


def test_the_band_of_a_count_stays_above_zero(deaths):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    res = model(deaths).fit()
    band = res.plot_counterfactual(0).collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() > 0 and "log of y" in res.plot_effects().get_ylabel()
    pyplot.close("all")
