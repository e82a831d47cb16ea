import warnings
from collections import Counter

import naive
import numpy as np
import pytest
from findings import warned
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from wpcpanel import (
    ConvergenceWarning,
    DataWarning,
    IdentificationError,
    PanelDataError,
    PanelIFE,
    WPCWarning,
    datasets,
)
from wpcpanel.simulation import strong_design

EFFECTS = [
    ("twoway", None),
    ("twoway", "quadratic"),
    ("entity", "linear"),
    ("time", None),
    ("none", None),
]
PARTS = ["params", "bse", "resid", "factors", "loadings", "trends", "common_se", "bias_corrections"]


def with_holes(n, t, seed, missing):
    data = strong_design(n, t, seed)
    holes = np.random.default_rng(seed).random((t, n)) < missing
    return np.where(holes, np.nan, data.endog), data.exog


def linearized(res, exog, weights):
    """The fit as one big GLS regression: its weight, residuals, regressors and dummies."""
    cells = np.ix_(res.factors.index, res.loadings.index)
    resid = res.resid.unstack().loc[res.loadings.index, res.factors.index].to_numpy()
    weights = np.where(np.isnan(resid), 0, weights[cells].T)
    weight = naive.observed_weight(np.linalg.inv(res.weight_matrix), weights)
    terms = (res.entity_effects is not None) + (0 if res.trends is None else res.trends.shape[1])
    over_time = np.hstack([np.vander(res.factors.index / 10, terms), res.factors])
    ones = np.ones((res.n_entities, int(res.time_effects is not None)))
    dummies = naive.tangent(over_time, np.hstack([ones, res.loadings]))
    regressors = np.array([x[cells].T.ravel() for x in exog]).T
    return weight, np.nan_to_num(resid).ravel(), regressors, dummies


@pytest.mark.thorough
def test_first_order_conditions_or_a_clear_refusal():
    outcomes = Counter()

    @settings(max_examples=60)
    @given(
        st.integers(7, 16),
        st.integers(7, 16),
        st.integers(0, 3),
        st.floats(0.02, 0.6),
        st.sampled_from(EFFECTS),
        st.sampled_from(["pc", "hwpc", "ewpc"]),
        st.integers(0, 1000),
    )
    def check(n, t, r, missing, effects, method, seed):
        outcomes[first_order_conditions(n, t, r, missing, effects, method, seed)] += 1

    check()
    assert outcomes["hold"] >= 20, outcomes


def first_order_conditions(n, t, r, missing, effects, method, seed):
    endog, exog = with_holes(n, t, seed, missing)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WPCWarning)
        try:
            model = PanelIFE(endog, exog, effects=effects[0], trend=effects[1])
            res = model.fit(r, method=method, missing_penalty=0)
        except (IdentificationError, PanelDataError):
            assert r > 0 or missing > 0.2, "a regression on most of the cells was refused"
            return "refused"
    if not res.converged:
        assert any(issubclass(w.category, ConvergenceWarning) for w in caught)
        return "not converged"
    weight, resid, regressors, dummies = linearized(res, exog, np.ones((t, n)))
    columns = np.hstack([regressors, dummies])
    sizes = np.sqrt(np.einsum("ck,ck->k", columns, weight @ columns) * res.objective)
    assert np.all(np.abs(columns.T @ weight @ resid) <= 1e-6 * sizes)
    assert_allclose(resid @ weight @ resid, res.objective, rtol=1e-7)
    return "hold"


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::wpcpanel.DataWarning")
@pytest.mark.parametrize("method", ["pc", "hwpc", "ewpc"])
@pytest.mark.parametrize("effects", EFFECTS)
@pytest.mark.parametrize(("n", "t"), [(22, 16), (14, 25)])
def test_standard_errors_are_those_of_the_linearized_regression(method, effects, n, t):
    endog, exog = with_holes(n, t, 3, 0.08)
    weights = np.random.default_rng(1).uniform(0.5, 2, (t, n))
    weights /= weights[np.isfinite(endog)].mean()
    model = PanelIFE(endog, exog, effects=effects[0], trend=effects[1], weights=weights)
    res = model.fit(2, method=method, threshold=0.8, cov_type="sparse", debiased=False)
    weight, resid, regressors, dummies = linearized(res, exog, weights)
    fitted = dummies @ np.linalg.pinv(dummies.T @ weight @ dummies, 1e-11) @ dummies.T @ weight
    projected = regressors - fitted @ regressors
    rows = np.linalg.solve(projected.T @ weight @ projected, projected.T @ weight)
    roots = np.sqrt(weights.T.ravel())
    errors = np.kron(res.error_cov, np.eye(t)) / np.outer(roots, roots)
    assert_allclose(res.cov_params(), rows @ errors @ rows.T, rtol=1e-6)
    robust = res.get_robustcov_results("robust").cov_params()
    assert_allclose(robust, (rows * resid**2) @ rows.T, rtol=1e-6)
    assert res.df_resid == res.nobs - 2 - round(np.trace(fitted))
    white = res.loadings.T @ res.weight_matrix @ res.loadings
    assert_allclose(res.factors.T @ res.factors / t, np.eye(2), atol=1e-10)
    assert abs(white.iloc[0, 1]) < 1e-9 * white.iloc[1, 1] < 1e-9 * white.iloc[0, 0]


@pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
@pytest.mark.parametrize("method", ["pc", "hwpc", "ewpc"])
def test_the_two_solvers_agree_on_a_complete_panel(method):
    data = strong_design(30, 20, 5)
    nearly = 1 + 1e-11 * np.random.default_rng(0).random((20, 30))
    options = {"method": method, "bias_correction": "analytic", "bias_kwds": {"serial_lags": 1}}
    one, other = (
        PanelIFE(data.endog, data.exog, trend="linear", weights=w).fit(**options)
        for w in (None, nearly)
    )
    assert one._fit.panel.cell_weights is None is not other._fit.panel.cell_weights
    assert one.selection.selected == other.selection.selected
    for name in [
        "params",
        "bse",
        "resid",
        "factors",
        "loadings",
        "trends",
        "time_effects",
        "common_se",
        "bias_corrections",
    ]:
        assert_allclose(getattr(other, name), getattr(one, name), atol=1e-7, err_msg=name)
    for name in ("serial_correlation", "cross_dependence", "added_factors"):
        assert_allclose(
            getattr(other.diagnostics(), name), getattr(one.diagnostics(), name), atol=1e-3
        )


@pytest.mark.thorough
def test_empl_uk_with_two_factors_and_no_penalty_is_refused():
    data = datasets.load_empl_uk()
    formula = "np.log(emp) ~ np.log(wage) + np.log(capital)"
    model = PanelIFE.from_formula(formula, data, entity="firm", time="year")
    for method in ("pc", "ewpc"):
        with pytest.raises(IdentificationError, match=r"r = 2.*Leave missing_penalty out"):
            model.fit(2, method=method, missing_penalty=0)
        assert model.fit(2, method=method).converged
    selection = model.select_factors(missing_penalty=0)
    assert selection.table["converged"].tolist() == [True, True, False, True]
    assert 2 not in selection.selected.values()


def test_thin_entities_are_dropped_by_name_and_change_nothing():
    endog, exog = with_holes(20, 12, 0, 0)
    endog[3:, 7] = np.nan
    with warned("too_few_observations", "1 of 20", "(7)", category=DataWarning):
        res = PanelIFE(endog, exog).fit(2)
    rest = PanelIFE(np.delete(endog, 7, 1), np.delete(exog, 7, 2)).fit(2)
    assert_allclose(res.params, rest.params, rtol=1e-9)
    assert_allclose(res.resid, rest.resid, atol=1e-9)
    assert 7 not in res.loadings.index


def test_a_panel_in_two_pieces_is_refused():
    endog, exog = with_holes(20, 16, 0, 0)
    endog[:8, :6] = endog[8:, 6:] = np.nan
    with pytest.raises(IdentificationError, match="0, 1, 2, 3, 4 and 1 more share no period"):
        PanelIFE(endog, exog).fit(1)


def test_pieces_that_share_too_few_periods_are_refused():
    endog, exog = with_holes(30, 20, 0, 0)
    endog[:9, :15] = endog[11:, 15:] = np.nan
    with pytest.raises(IdentificationError, match="too few periods in common"):
        PanelIFE(endog, exog).fit(2, method="pc")


def test_the_dense_solver_has_a_limit_that_names_what_works():
    model = PanelIFE(*with_holes(40, 16, 0, 0.1))
    with pytest.raises(PanelDataError, match=r"method='hwpc'.*dense_limit=160"):
        model.fit(2, dense_limit=150)
    assert model.fit(2, dense_limit=160).converged
    assert model.fit(2, method="hwpc", dense_limit=150).converged


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::wpcpanel.DataWarning")
@pytest.mark.parametrize("effects", EFFECTS)
@pytest.mark.parametrize(("n", "t", "r"), [(40, 22, 2), (40, 22, 3), (20, 45, 2), (30, 20, 0)])
def test_conjugate_gradients_end_where_the_direct_solver_does(effects, n, t, r, monkeypatch):
    endog, exog = with_holes(n, t, 1, 0.07)
    endog[0, : n // 2 + 1] = np.nan  # a period with most of its cells missing
    weights = np.random.default_rng(1).uniform(0.5, 2, (t, n))
    model = PanelIFE(endog, exog, effects=effects[0], trend=effects[1], weights=weights)
    options = {"threshold": 0.7, "bias_correction": "analytic" if r == 2 else None}
    direct = model.fit(r, **options)
    monkeypatch.setattr("wpcpanel._solvers.problem.DIRECT_LIMIT", 0)
    iterative = model.fit(r, **options)
    assert iterative.converged
    for name in ("params", "bse", "objective", "resid", "factors", "loadings", "common_se"):
        assert_allclose(getattr(iterative, name), getattr(direct, name), atol=1e-7, err_msg=name)
    robust = [res.get_robustcov_results("robust").bse for res in (iterative, direct)]
    assert_allclose(*robust, rtol=1e-7)
