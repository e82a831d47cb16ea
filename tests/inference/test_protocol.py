"""An estimator of one's own gets right standard errors, or a refusal that names the covariance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression.gmm import IV2SLS
from statsmodels.stats import sandwich_covariance as sandwich

from wpcpanel import PanelIFE, compare
from wpcpanel._inference.estimate import Estimate, Estimator
from wpcpanel._results import covariances
from wpcpanel._results.fitted import Fitted
from wpcpanel._results.regression import RegressionResults
from wpcpanel._solvers.records import Panel

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
N, T = 40, 12


@dataclass
class TwoStageEstimate(Estimate):
    recipe: Estimator
    panel: Panel
    kept: tuple
    params: np.ndarray
    resid: np.ndarray
    influence: np.ndarray
    df_resid: int


class TwoStage(Estimator):
    """Pooled two-stage least squares, with the regressors' cubes as their instruments."""

    label = "2SLS"

    def fit(self, panel):
        y, x = panel.values[0], panel.values[1:]
        influence = np.tensordot(np.linalg.inv(np.einsum("kti,lti->kl", x**3, x)), x**3, 1)
        params = np.tensordot(influence, y, 2)
        kept = tuple(np.arange(size) for size in y.shape)
        resid, df = panel.net_outcome(params), panel.nobs - len(params)
        return TwoStageEstimate(self, panel, kept, params, resid, influence, df)


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    x, w, e = rng.standard_normal((3, N, T)).cumsum(axis=2).reshape(3, -1)
    data = pd.DataFrame({"y": 1 + x - w + e * (1 + abs(x)), "x": x, "w": w})
    return data.assign(i=np.repeat(np.arange(N), T), t=np.tile(np.arange(T), N))


@pytest.fixture(scope="module")
def results(frame):
    model = PanelIFE.from_formula("y ~ x + w", frame, entity="i", time="t", effects="none")
    fitted = Fitted(model._data, TwoStage().fit(model._panel))
    return RegressionResults(model, fitted, covariances.parse("robust", {}, False, TwoStage()))


def two_stage(frame):
    x = np.column_stack([np.ones(len(frame)), frame["x"], frame["w"]])
    return IV2SLS(frame["y"].to_numpy(), x, x**3).fit()


def test_every_sandwich_is_statsmodels_s(results, frame):
    theirs, i, t = two_stage(frame), frame["i"].to_numpy(), frame["t"].to_numpy()
    parts = theirs.exog_hat * theirs.resid[:, None], theirs.normalized_cov_params
    plain = {"use_correction": False}
    expected = [
        ("robust", {}, sandwich.cov_white_simple(parts, **plain)),
        ("cluster", {}, sandwich.cov_cluster(parts, i, **plain)),
        ("cluster", {"groups": "time"}, sandwich.cov_cluster(parts, t, **plain)),
        ("cluster", {"groups": ["i", "t"]}, sandwich.cov_cluster_2groups(parts, i, t, **plain)[0]),
        ("driscoll-kraay", {"maxlags": 2}, sandwich.cov_nw_groupsum(parts, 2, t, **plain)),
    ]
    assert_allclose(results.params, theirs.params)
    for name, options, matrix in expected:
        assert_allclose(results.get_robustcov_results(name, **options).cov_params(), matrix)


def test_resampling_fits_the_estimator_again(results, frame):
    moves = np.array([two_stage(frame[frame["i"] != i]).params for i in range(N)])
    moves -= results.params.to_numpy()
    jackknife = results.get_robustcov_results("jackknife")
    assert_allclose(jackknife.cov_params(), moves.T @ moves * (N - 1) / N)
    bootstrap = results.get_robustcov_results("bootstrap", reps=300)
    assert_allclose(bootstrap.bse, jackknife.bse, rtol=0.3)


SERVED = {"robust", "cluster", "driscoll-kraay", "jackknife", "bootstrap"}


@pytest.mark.parametrize("name", sorted(covariances.COV_TYPES.keys() - SERVED))
def test_a_covariance_that_needs_more_is_refused_by_name(results, name):
    with pytest.raises(ValueError, match=f"cov_type='{name}' needs .* 2SLS doesn't supply"):
        results.get_robustcov_results(name)


@pytest.mark.parametrize("scheme", ["parametric", "wild", "recursive"])
def test_so_is_a_bootstrap_that_draws_errors(results, scheme):
    with pytest.raises(ValueError, match="cov_type='bootstrap' needs"):
        results.get_robustcov_results("bootstrap", scheme=scheme)


def test_residuals_predictions_and_tables_need_no_factors(results, frame):
    theirs = two_stage(frame)
    assert_allclose(results.resid, theirs.resid)
    assert_allclose(
        results.predict(frame.assign(x=frame["x"] + 1)) - results.fittedvalues, theirs.params[1]
    )
    assert f"{theirs.params[1]:.4f}" in str(results.summary()) and "2SLS" in repr(results)
    assert f"{theirs.params[1]:.4f}" in str(compare([results, results.model.fit(0, method="pc")]))
