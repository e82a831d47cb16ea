import naive
import numpy as np
import pytest
from findings import header
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

from wpcpanel import IdentificationError, PanelIFE
from wpcpanel._solvers.balanced.problem import BalancedProblem
from wpcpanel._solvers.balanced.profile import Point, compress
from wpcpanel._solvers.records import Panel
from wpcpanel._solvers.weights import Weight
from wpcpanel._wpc.kernels import criteria
from wpcpanel.simulation import strong_design

PC = {"method": "pc", "cov_type": "unadjusted"}


def stack_of(n, t):
    data = strong_design(n, t)
    panel = Panel(np.concatenate([data.endog[None], data.exog]), None, np.arange(t))
    return BalancedProblem(panel, Weight(n))._wide


def test_derivatives_match_finite_differences():
    stack, theta, h = stack_of(15, 9), np.array([0.2, -0.1]), 1e-5
    slopes = Point(stack, 2, theta).derivatives
    for k, step in enumerate(h * np.eye(2)):
        up, down = Point(stack, 2, theta + step), Point(stack, 2, theta - step)
        assert_allclose((down.objective - up.objective) / (4 * h), slopes.descent[k], rtol=1e-6)
        change = (down.derivatives.descent - up.derivatives.descent) / (2 * h)
        assert_allclose(change, slopes.hessian[k], rtol=1e-6)


def test_gram_blocks_keep_the_objective():
    stack, theta = stack_of(200, 8), np.array([0.3, 0.1])
    narrow = compress(stack)
    assert narrow.shape == (3, 8, 24)
    assert_allclose(Point(narrow, 2, theta).objective, Point(stack, 2, theta).objective, rtol=1e-11)


@pytest.mark.parametrize("method", ["pc", "hwpc", "ewpc"])
@pytest.mark.parametrize(("n", "t"), [(20, 15), (120, 10), (10, 120)])
def test_newton_ends_where_the_papers_alternation_does(method, n, t):
    data = strong_design(n, t, 1)
    res = PanelIFE(data.endog, data.exog, effects="none").fit(2, method=method)
    weight, exog = res.weight_matrix.to_numpy(), data.exog.transpose(0, 2, 1)
    params, factors, loadings = naive.alternate(data.endog.T, exog, weight, 2, data.params)
    assert_allclose(res.params, params, rtol=1e-9)
    assert_allclose(res.common, factors @ loadings.T, atol=1e-8)


def test_a_local_minimum_is_passed_over_and_reported(cigar):
    model = PanelIFE.from_formula(
        "sales ~ price - 1", cigar, entity="state", time="year", effects="none"
    )
    res = model.fit(3, **PC)
    assert_allclose(res.local_minima, [[25_558, -0.520], [44_830, 0.495]], rtol=1e-3)
    assert header(res)["Local minima"] == "lowest of 2"
    trapped = model.fit(3, n_starts=1, start_params={"price": 0.5}, **PC)
    assert trapped.params["price"] == pytest.approx(0.495, abs=1e-3)


def test_an_intercept_that_runs_away_is_refused():
    # One factor and an intercept reach two-way effects only in the limit.
    frame = strong_design(20, 15).frame
    frame["y"] = 2 * frame["x1"] + np.sin(frame["entity"]) + np.cos(frame["time"])
    model = PanelIFE.from_formula("y ~ x1", frame, entity="entity", time="time", effects="none")
    with pytest.raises(IdentificationError, match=r"without bound.*n_factors out.*'twoway'"):
        model.fit(1, **PC)
    assert model.fit(max_factors=1, **PC).n_factors == 0
    frame["y"] += np.random.default_rng(0).normal(0, 1e-3, len(frame))
    twoway = PanelIFE.from_formula("y ~ x1", frame, entity="entity", time="time")
    assert twoway.fit(1, **PC).params["x1"] == pytest.approx(2, abs=1e-3)


def test_a_huge_factor_costs_no_accuracy():
    data = strong_design(150, 12, 2)
    fits = []
    for size in (1e4, 1e7):
        extra = size * np.outer(np.sin(np.arange(12)), np.cos(np.arange(150)))
        fits.append(PanelIFE(data.endog + extra, data.exog).fit(3, **PC))
    assert_allclose(fits[1].params, fits[0].params, rtol=1e-5)
    assert_allclose(fits[1].objective, fits[0].objective, rtol=1e-4)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_an_exact_fit_is_recovered(missing):
    data = strong_design(30, 20)
    endog = data.endog - data.errors
    endog[np.random.default_rng(0).random(endog.shape) < missing] = np.nan
    model = PanelIFE(endog, data.exog)
    res = model.fit(2, **PC)
    assert res.converged
    assert_allclose(res.params, data.params, rtol=1e-9)
    with pytest.raises(IdentificationError, match="zero"):
        model.fit(2)


def test_a_regressor_that_the_factors_absorb_is_named():
    data = strong_design(30, 20)
    exog = np.outer(data.factors[:, 0], data.loadings[:, 0])[None]
    with pytest.raises(IdentificationError, match="factors absorb 'x1'"):
        PanelIFE(data.common, exog).fit(2, **PC)


def test_criteria_follow_their_definitions():
    n, t, k = 30, 20, np.arange(4)
    variances, mu = np.array([9.0, 4.0, 1.0, 0.9]), np.array([5, 3, 0.2, 0.15, 0.1, 0.05])
    values = criteria.evaluate(variances, mu, n, t, n * t)
    g, penalty = (n + t) / (n * t), (k * (n + t) - k**2) * np.log(n * t) / (n * t)
    assert_allclose(values["ic"], np.log(variances) + penalty)
    assert_allclose(values["cp"], variances + 0.9 * penalty)
    assert_allclose(values["icp1"], np.log(variances) + k * g * np.log(1 / g))
    assert_allclose(values["icp2"], np.log(variances) + k * g * np.log(t))
    assert_allclose(values["icp3"], np.log(variances) + k * np.log(t) / t)
    assert_allclose(values["er"], [mu.sum() / np.log(t) / 5, 5 / 3, 15, 4 / 3])
    left = [mu[j:].sum() for j in range(5)]
    growth = [np.log(left[j - 1] / left[j]) / np.log(left[j] / left[j + 1]) for j in (1, 2, 3)]
    assert_allclose(values["gr"][1:], growth)
    assert set(criteria.choose(values, np.ones(4, bool)).values()) == {2}


def test_a_fit_leaves_global_state_alone():
    data = strong_design(900, 15)  # large enough for the Cholesky factor to get its threads back
    with threadpool_limits(2, "blas"):
        before = threadpool_info(), np.random.get_state()[1].tolist()  # noqa: NPY002
        PanelIFE(data.endog, data.exog).fit(3, n_starts=20)
        assert before == (threadpool_info(), np.random.get_state()[1].tolist())  # noqa: NPY002


@pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
@pytest.mark.parametrize("missing", [0, 0.05])
def test_an_intercept_may_stand_anywhere(missing):
    data = strong_design(20, 14, 2)
    endog = np.where(np.random.default_rng(0).random((14, 20)) < missing, np.nan, data.endog + 4)
    exog = np.concatenate([np.full((1, 14, 20), 2.0), data.exog + 3])
    models = [PanelIFE(endog, exog[order], effects="none") for order in ([0, 1, 2], [1, 2, 0])]
    assert [model._panel.intercept for model in models] == [0, 2]
    assert PanelIFE(endog, exog[1:], effects="none")._panel.intercept is None
    first, last = (model.fit(2, method="pc")._fit.final for model in models)
    assert first.solution.n_iter == last.solution.n_iter
    assert_allclose(np.roll(last.params, 1), first.params, rtol=1e-8)
    assert_allclose(np.roll(last.survival, 1), first.survival, rtol=1e-6)
