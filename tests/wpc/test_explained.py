import numpy as np
import pytest
from numpy.testing import assert_allclose

from wpcpanel import PanelIFE, compare

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")


def model(data, **options):
    return PanelIFE.from_formula(
        "sales ~ price + ndi", data, entity="state", time="year", **options
    )


@pytest.mark.parametrize("weights", [None, "pop"])
@pytest.mark.parametrize(
    ("effects", "trend", "dummies"),
    [
        ("twoway", None, "C(state) + C(year)"),
        ("entity", "linear", "C(state) * year"),
        ("time", None, "C(year)"),
        ("none", None, "1"),
    ],
)
def test_without_factors_they_are_those_of_dummies(cigar, weights, effects, trend, dummies):
    import statsmodels.formula.api as smf

    data = cigar.query("state < 15 and year > 78").sample(frac=0.9, random_state=0)
    fit = model(data, effects=effects, trend=trend, weights=weights).fit(0, method="pc")
    full, bare = (
        smf.wls(f"sales ~ {terms}", data, weights=data[weights] if weights else 1.0).fit()
        for terms in (f"price + ndi + {dummies}", dummies)
    )
    assert_allclose(fit.rsquared_within, 1 - full.ssr / bare.ssr)
    assert_allclose(fit.rsquared_adj, full.rsquared_adj)


@pytest.mark.filterwarnings("ignore:The design matrix")
def test_time_effects_by_group_count_among_the_effects(cigar):
    import statsmodels.formula.api as smf

    data = cigar.query("state < 15 and year > 82").eval("g = state % 2")
    fit, dummies = model(data, time_effects_by="g").fit(0, method="pc"), "C(state) + C(g):C(year)"
    full, bare = (smf.ols(f"sales ~ {x}{dummies}", data).fit() for x in ("price + ndi + ", ""))
    assert_allclose(fit.rsquared_within, 1 - full.ssr / bare.ssr)
    assert_allclose(fit.rsquared_adj, full.rsquared_adj)
    assert fit.__maketables_fixef_string__ == "state+g^year"
    assert compare([fit, full]).as_frame().loc["Effects"].tolist() == ["state, g x year"] * 2


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("ar_order", [0, 1])
def test_within_is_under_the_fit_s_own_weight(cigar, holes, ar_order):
    data = cigar.query("state < 12 and year > 72").reset_index(drop=True)
    data = data.drop([3, 50, 51]) if holes and not ar_order else data
    fit = model(data).fit(1, ar_order=ar_order, threshold=0.3)
    grid = data.pivot(index="year", columns="state", values="sales")
    (t, n), seen = grid.shape, grid.notna().to_numpy().ravel()
    lags = abs(np.arange(t) - np.arange(t)[:, None])
    over_time = fit.ar_params.iloc[0] ** lags if ar_order else np.eye(t)
    cov = np.kron(over_time, np.linalg.inv(fit.weight_matrix))[np.ix_(seen, seen)]
    dummies = np.c_[np.kron(np.eye(t), np.ones((n, 1))), np.tile(np.eye(n), (t, 1))[:, 1:]][seen]
    resid = data.assign(u=fit.resid).pivot(index="year", columns="state", values="u")
    stacked = np.c_[grid.to_numpy().ravel()[seen], resid.to_numpy().ravel()[seen], dummies]
    y, u, *columns = np.linalg.solve(np.linalg.cholesky(cov), stacked).T
    total = np.linalg.lstsq(np.transpose(columns), y, rcond=None)[1].item()
    assert_allclose(fit.rsquared_within, 1 - u @ u / total, rtol=1e-7)
