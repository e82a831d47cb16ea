"""Our results in other packages' tables, and their frames in our models."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wpcpanel import FactorModel, PanelIFE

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
