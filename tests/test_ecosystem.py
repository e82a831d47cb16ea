"""Our results in other packages' tables, and their frames in our models."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wpcpanel import ConvergenceWarning, FactorModel, PanelATT, PanelIFE, compare

FORMULA = "sales ~ price + ndi"


@pytest.fixture
def fit(cigar):
    return PanelIFE.from_formula(FORMULA, cigar, entity="state", time="year").fit(2)


def test_summary_col_beside_ols(fit, cigar):
    import statsmodels.formula.api as smf
    from statsmodels.iolib.summary2 import summary_col

    fits, extra = [smf.ols(FORMULA, cigar).fit(), fit], {"N": lambda one: f"{one.nobs:.0f}"}
    table = summary_col(fits, stars=True, model_names=["OLS", "IFE"], info_dict=extra).tables[0]
    row = list(table.index).index("price")
    cells = table["IFE"].iloc[row : row + 2].tolist()
    assert cells == [f"{fit.params['price']:.4f}***", f"({fit.bse['price']:.4f})"]
    assert table.loc["N", "IFE"] == "1380"
    assert table.loc["R-squared Adj.", "IFE"] == f"{fit.rsquared_adj:.4f}"


def test_maketables_leaves_the_results_alone(fit):
    maketables = pytest.importorskip("maketables")
    before = fit.params
    latex = maketables.ETable([fit, fit.get_robustcov_results("cluster")]).make(type="tex")
    assert f"{fit.params['price']:.3f}" in latex
    assert f"({fit.get_robustcov_results('cluster').bse['price']:.3f})" in latex
    pd.testing.assert_series_equal(fit.params, before)
    assert fit.params.index.name is None


def test_a_linearmodels_frame_gives_panel_ols_without_factors(cigar):
    linearmodels = pytest.importorskip("linearmodels")
    dated = cigar.assign(year=pd.to_datetime((cigar["year"] + 1900).astype(str), format="%Y"))
    data = dated.set_index(["state", "year"]).sample(frac=1, random_state=0)
    endog, exog = data["sales"], data[["price", "ndi"]]
    theirs = linearmodels.PanelOLS(endog, exog, entity_effects=True, time_effects=True).fit()
    for model in (PanelIFE(endog, exog), PanelIFE.from_formula(FORMULA, data)):
        ours = model.fit(0, method="pc", cov_type="unadjusted")
        assert_allclose(ours.params, theirs.params)
        assert_allclose(ours.bse, theirs.std_errors)
        assert ours.resid.index.equals(data.index)
        assert_allclose(ours.resid, theirs.resids.reindex(data.index), atol=1e-8)


def test_polars_frames_give_the_same_fits(fit, cigar):
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({name: column.to_numpy() for name, column in cigar.items()})
    shuffled = frame.sample(fraction=1, shuffle=True, seed=0)
    ours = PanelIFE.from_formula(FORMULA, shuffled, entity="state", time="year").fit(2)
    assert_allclose(ours.params, fit.params)
    assert_allclose(ours.bse, fit.bse)
    assert_allclose(ours.predict(frame), fit.fittedvalues)
    long = FactorModel.from_long(shuffled, value="sales", entity="state", time="year").fit(2)
    wide = cigar.pivot(index="year", columns="state", values="sales")
    columns = polars.DataFrame({f"s{name}": np.asarray(values) for name, values in wide.items()})
    for other in (wide, columns):
        assert_allclose(FactorModel(other).fit(2).common, long.common)


@pytest.fixture
def two_way(cigar):
    formula = "np.log(sales) ~ np.log(price/cpi) + C(kind)"
    data = cigar.assign(kind=cigar["state"] * cigar["year"] % 3)
    model = PanelIFE.from_formula(formula, data, entity="state", time="year")
    return formula, data, model.fit(0, method="pc", cov_type="cluster")


def check_column(ours, theirs, bse, pvalues, bounds):
    """The same regression from another library shares our rows, and keeps its own inference."""
    table = compare({"theirs": theirs, "ours": ours}, alpha=0.1, digits=6)
    frame, names = table.as_frame(), table.params.index
    assert set(names) == set(ours.params.index)
    assert_allclose(table.params["theirs"], table.params["ours"], rtol=1e-6)
    own = table.table.loc["theirs"]
    assert_allclose(own["std_error"], bse[names])
    assert_allclose(own["pvalue"], pvalues[names])
    assert_allclose(own[["lower", "upper"]], bounds.loc[names])
    for row in ("Dep. variable", "Effects", "Observations", "R-squared"):
        assert frame.loc[row].nunique() == 1, row
    assert frame.loc["Effects", "theirs"] == "state, year"
    assert "Variance ratio" not in table.as_text()
    assert pickle.loads(pickle.dumps(table)).as_latex() == table.as_latex()


def test_compare_takes_statsmodels(two_way):
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    formula, data, ours = two_way
    theirs = smf.ols(f"{formula} + C(state) + C(year)", data).fit(cov_type="HC1")
    check_column(ours, theirs, theirs.bse, theirs.pvalues, theirs.conf_int(0.1))
    arrays = sm.OLS(data["sales"].to_numpy(), sm.add_constant(data["price"].to_numpy())).fit()
    with pytest.warns(Warning):
        stalled = smf.logit("I(1 * (sales > 120)) ~ price", data).fit(maxiter=1, disp=False)
    frame = compare([stalled, arrays, ours]).as_frame()
    assert list(frame.columns) == ["(1) (not converged)", "(2)", "(3)"]
    assert frame.loc["Effects"].tolist() == ["none", "none", "state, year"]
    assert frame.loc["Intercept", "(2)"] == f"{arrays.params[0]:.4f}***"
    with pytest.raises(TypeError, match="is a OLS"):
        compare([arrays.model])


@pytest.mark.filterwarnings("ignore:Maximum Likelihood optimization failed")
@pytest.mark.parametrize("kind", ["glm", "poisson"])
def test_a_constrained_fit_converged_if_its_solver_did(cigar, kind):
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    data = cigar.eval("x = log(price / cpi)\nw = log(ndi / cpi)")
    family = {"family": sm.families.Poisson()} if kind == "glm" else {}
    model = getattr(smf, kind)("I(sales.round()) ~ x + w", data, **family)
    fits = [model.fit_constrained("x + w = 0", maxiter=steps, disp=0) for steps in (100, 1)]
    assert list(compare(fits).as_frame().columns) == ["(1)", "(2) (not converged)"]


def test_compare_takes_linearmodels(two_way):
    linearmodels = pytest.importorskip("linearmodels")
    formula, data, ours = two_way
    indexed, formula = data.set_index(["state", "year"]), formula.replace("~", "~ 1 +")
    model = linearmodels.PanelOLS.from_formula(f"{formula} + EntityEffects + TimeEffects", indexed)
    theirs = model.fit(cov_type="kernel")
    check_column(ours, theirs, theirs.std_errors, theirs.pvalues, theirs.conf_int(0.9))
    assert_allclose(ours.rsquared_within, theirs.rsquared)
    others = [
        linearmodels.RandomEffects.from_formula(
            "sales ~ 1 + price", indexed, weights=indexed["pop"]
        ),
        linearmodels.IV2SLS.from_formula("sales ~ 1 + [price ~ pimin]", data),
        linearmodels.AbsorbingLS(
            data["sales"], data[["price"]], absorb=data[["state"]].astype("category")
        ),
    ]
    fits = [other.fit() for other in others]
    table = compare(fits)
    assert_allclose(table.pvalues.loc["price"], [one.pvalues["price"] for one in fits])
    assert table.as_frame().loc["Effects"].tolist() == ["", "none", "state"]
    assert table.as_frame().loc["Weights"].tolist() == ["yes", "", ""]


def facts_of(fit):
    """The method, effects, weights and covariance, and whether an R-squared is shown."""
    cells = compare([fit]).as_frame().iloc[:, 0]
    rows = ("Method", "Effects", "Weights", "Covariance")
    return "|".join([*(cells.get(row, "") for row in rows), "R2" * ("R-squared" in cells)])


@pytest.mark.filterwarnings("ignore:Dropped")
def test_only_sure_facts_of_statsmodels_are_shown(cigar):
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    formula, pop, gamma = "sales ~ price", cigar["pop"], sm.families.Gamma(sm.families.links.Log())
    mixed = smf.mixedlm(formula, cigar, groups="state").fit()
    conditional = sm.ConditionalPoisson(
        cigar["sales"] // 50, cigar[["price"]], groups=cigar["state"]
    )
    for expected, fit in {
        "WLS|none|yes|nonrobust|R2": smf.wls(formula, cigar, weights=pop).fit(),
        "OLS|none||nonrobust|": smf.ols(f"{formula} - 1", cigar).fit(),
        "GLS|none||nonrobust|": smf.gls(formula, cigar).fit(),
        "GLM (Gamma, log)|none||nonrobust|": smf.glm(formula, cigar, family=gamma).fit(),
        "GLM (Gaussian, identity)|none|yes|nonrobust|": smf.glm(
            formula, cigar, var_weights=pop
        ).fit(),
        "GEE (Gaussian, identity)|none|yes|robust|": smf.gee(
            formula, "state", cigar, weights=pop
        ).fit(),
        "RLM|none|||": smf.rlm(formula, cigar).fit(),
        "QuantReg (0.3)|none|||": smf.quantreg(formula, cigar).fit(0.3),
        "MixedLM||||": mixed,
        "ConditionalPoisson||||": conditional.fit(disp=False),
    }.items():
        assert facts_of(fit) == expected
    assert compare([mixed]).params["(1)"].to_dict() == mixed.fe_params.to_dict()


def test_only_sure_facts_of_linearmodels_are_shown(cigar):
    lm = pytest.importorskip("linearmodels")
    data, y, x = cigar.set_index(["state", "year"]), cigar["sales"], cigar[["price"]]
    absorb = cigar[["state", "ndi"]].astype({"state": "category"})
    for expected, model in {
        "FirstDifferenceOLS|||unadjusted|": lm.FirstDifferenceOLS.from_formula(FORMULA, data),
        "PanelOLS|none||unadjusted|": lm.PanelOLS.from_formula(FORMULA, data),
        "PanelOLS|state||unadjusted|R2": lm.PanelOLS.from_formula(
            f"{FORMULA} + EntityEffects", data
        ),
        "AbsorbingLS|state||robust|R2": lm.AbsorbingLS(y, x, absorb=absorb),
        "AbsorbingLS|||robust|": lm.AbsorbingLS(y, x, interactions=absorb),
    }.items():
        fit = model.fit()
        assert facts_of(fit) == expected
        if expected.endswith("R2"):
            explained = 1 - np.mean(fit.resids**2) / np.var(y)
            assert compare([fit]).as_frame().loc["R-squared", "(1)"] == f"{explained:.4f}"


@pytest.mark.slow
def test_only_sure_facts_of_pyfixest_are_shown(cigar):
    pf = pytest.importorskip("pyfixest")
    data = cigar.assign(d=1 * cigar.eval("state < 20 and year > 80"))
    did = pf.did2s(data, "sales", "~ 0 | state + year", "~ d", "d", "state")
    assert facts_of(did) == "did2s|||CRV1 (GMM)|"
    assert compare([did]).as_frame().loc["Dep. variable", "(1)"] == "sales"
    assert facts_of(pf.feols("sales ~ 1 | state | price ~ pimin", data)) == "feols (IV)|state||iid|"


@pytest.mark.slow
def test_compare_takes_pyfixest(two_way):
    pyfixest = pytest.importorskip("pyfixest")
    formula, data, ours = two_way
    theirs = pyfixest.feols(f"{formula} | state + year", data, vcov={"CRV1": "year"})
    check_column(ours, theirs, theirs.se(), theirs.pvalue(), theirs.confint(alpha=0.1))
    assert_allclose([ours.rsquared_within, ours.rsquared_adj], [theirs._r2_within, theirs._adj_r2])
    table = compare([theirs])
    before = table.as_text()
    theirs.vcov("iid")
    assert table.as_text() == before
    with pytest.raises(TypeError, match="to_list"):
        compare([pyfixest.feols("sales ~ sw(price, ndi)", data)])


def test_maketables_shows_the_fixed_effects(fit, cigar):
    maketables = pytest.importorskip("maketables")
    keys = {"entity": "state", "time": "year"}
    by_state = PanelIFE.from_formula(FORMULA, cigar, effects="entity", trend="linear", **keys)
    treated = cigar.eval("d = state == 5 and year >= 89")
    att = PanelATT.from_formula("sales ~ 1", treated, treatment="d", **keys).fit("ife", 0)
    with pytest.warns(ConvergenceWarning):
        stalled = fit.model.fit(2, maxiter=1)
    frame = maketables.ETable([fit, by_state.fit(0), att, stalled]).df
    marked = {name: "".join(row) for name, row in frame.loc["fe"].iterrows()}
    assert marked == {"state": "xxxx", "state linear trends": "-x--", "year": "x-xx"}
    assert frame.loc["stats"].loc["Factors"].tolist() == ["2", "0", "0", "2"]
    assert frame.loc["stats"].loc["Converged"].tolist() == ["yes", "yes", "yes", "NO"]


@pytest.mark.slow
@pytest.mark.parametrize("first", ["maketables", "wpcpanel.panel._model"])
def test_maketables_is_told_whichever_is_imported_first(first):
    pytest.importorskip("maketables")
    code = (
        f"import {first}, maketables, wpcpanel.panel, types\n"
        "from maketables.extractors import get_extractor\n"
        "ours = wpcpanel.PanelIFEResults.__new__(wpcpanel.PanelIFEResults)\n"
        "theirs = types.SimpleNamespace(params=0, bse=0, pvalues=0)\n"
        "print(type(get_extractor(ours)).__name__, type(get_extractor(theirs)).__name__)"
    )
    shown = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert shown.split() == ["PluginExtractor", "StatsmodelsExtractor"]


@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
def test_driscoll_kraay_is_linearmodels_s_but_for_gaps(cigar):
    linearmodels = pytest.importorskip("linearmodels")
    gaps = cigar[~cigar["year"].isin([70, 71, 80])]
    numbered = gaps.assign(year=gaps["year"].rank(method="dense").astype(int))
    formula = f"{FORMULA} + EntityEffects + TimeEffects"
    model = linearmodels.PanelOLS.from_formula(formula, gaps.set_index(["state", "year"]))
    theirs = model.fit(cov_type="kernel", bandwidth=3).std_errors
    dated, counted = (
        PanelIFE.from_formula(FORMULA, data, entity="state", time="year")
        .fit(0, method="pc", cov_type="driscoll-kraay", cov_kwds={"maxlags": 3})
        .bse
        for data in (gaps, numbered)
    )
    assert_allclose(counted, theirs)
    assert not np.allclose(dated, theirs, rtol=0.001)
