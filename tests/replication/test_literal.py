from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wpcpanel import PanelIFE
from wpcpanel.datasets import simulate_reform_panel
from wpcpanel.replication import _literal
from wpcpanel.simulation import strong_design


@pytest.mark.parametrize("method", ["pc", "ewpc"])
def test_the_misprinted_covariance_against_the_papers_kronecker_products(method):
    data = strong_design(12, 14)
    fit = PanelIFE(data.endog, data.exog, effects="none").fit(
        2, method=method, cov_type="sparse", debiased=False
    )
    f, loadings, sigma = (part.to_numpy() for part in (fit.factors, fit.loadings, fit.error_cov))
    w = np.linalg.inv(sigma) if method == "ewpc" else np.eye(12)
    z = np.column_stack([x.T.ravel() for x in data.exog])

    def covariance(divisor):
        m = np.eye(14) - f @ np.linalg.inv(f.T @ f) @ f.T / divisor
        a = np.kron(w - w @ loadings @ np.linalg.inv(loadings.T @ w @ loadings) @ loadings.T @ w, m)
        bread = np.linalg.inv(z.T @ a @ z)
        meat = z.T @ a @ np.kron(sigma, np.eye(14)) @ a @ z
        return bread if method == "ewpc" else bread @ meat @ bread

    assert_allclose(_literal.misprinted_covariance(fit, data.exog), covariance(14), rtol=1e-8)
    # Without the stray 1/T it is the package's own.
    assert_allclose(fit.cov_params(), covariance(1), rtol=1e-8)


def test_the_papers_transform_removes_a_trend_but_then_leaves_the_level():
    data = simulate_reform_panel()
    state, t = data["state"].str[3:].astype(int), data["year"] - 1955

    def left(outcome, trend):
        return _literal.transformed(data.assign(divorce=outcome), trend)[0]

    assert_allclose(left(state + t**2, False), 0, atol=1e-10)
    assert_allclose(left(state * t + t**2, True), 0, atol=1e-10)
    steps = np.arange(1, 34)
    expected = -np.outer(steps - 17, np.arange(1, 49) - 24.5) * steps.sum() / (steps @ steps)
    assert_allclose(left(state, True), expected, atol=1e-10)


def test_without_trends_the_literal_pc_is_the_packages():
    data = simulate_reform_panel().sample(frac=1, random_state=0)
    values = _literal.transformed(data, False)
    model = PanelIFE.from_formula("divorce ~ C(reform_bin)", data, entity="state", time="year")
    literal = PanelIFE(values[0], values[1:], effects="none")
    assert_allclose(literal.fit(2, method="pc").params, model.fit(2, method="pc").params, atol=1e-7)


def test_the_alternation_takes_the_papers_step_and_ends_at_the_minimum():
    data = strong_design(20, 15)
    exog = data.exog.reshape(2, -1).T
    u, s, vt = np.linalg.svd(data.common + data.errors)
    step = np.linalg.lstsq(exog, (data.endog - u[:, :2] * s[:2] @ vt[:2]).ravel(), rcond=None)[0]
    assert_allclose(next(_literal.alternate(data.endog, data.exog, 2, data.params)), step)
    last = next(islice(_literal.alternate(data.endog, data.exog, 2), 300, None))
    fit = PanelIFE(data.endog, data.exog, effects="none").fit(2, method="pc")
    assert_allclose(last, fit.params, atol=1e-7)
