"""What "panel-robust" reports for a coefficient that rests on few clusters."""

import numpy as np
import pandas as pd
import pytest
from findings import codes, note, warned
from numpy.testing import assert_allclose

from wpcpanel import PanelIFE
from wpcpanel._wpc.kernels.panel_robust import panel_robust
from wpcpanel._wpc.kernels.placebo_covariance import placebo_covariance

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
N, T = 24, 12


def table(seed=0, noisier=1.0):
    """Random walks. Entity 0 adopts a law, and its errors may be `noisier` than the others'."""
    rng = np.random.default_rng(seed)
    y, x = rng.standard_normal((2, T, N)).cumsum(axis=1)
    y[:, 0] *= noisier
    t, i = np.indices((T, N)).reshape(2, -1)
    columns = {"y": y.ravel(), "x": x.ravel(), "i": i, "t": t, "state": i // 3}
    return pd.DataFrame(columns).assign(
        law=1.0 * (i == 0) * (t >= 6), late=1.0 * (i == 0) * (t > 8)
    )


def fit(data, formula="y ~ law + x", effects="twoway", **options):
    model = PanelIFE.from_formula(formula, data, entity="i", time="t", effects=effects)
    return model.fit(**{"n_factors": 0, "method": "pc", "cov_type": "panel-robust", **options})


@pytest.mark.parametrize("size", [1, 3])
def test_it_is_the_mean_square_of_dealing_every_path_to_every_cluster(size):
    data = table()
    res = fit(data)
    X = data[["law", "x"]].to_numpy().T.reshape(2, T, N)
    Z = X - X.mean(1, keepdims=True) - X.mean(2, keepdims=True) + X.mean((1, 2), keepdims=True)
    a = np.tensordot(np.linalg.inv(np.tensordot(Z, Z, ([1, 2], [1, 2]))), Z, 1)
    e = res.resid.to_numpy().reshape(T, N) / (1 - 1 / N)
    groups = np.arange(N).reshape(-1, size)
    means = [e[:, g].mean(axis=1) for g in groups]
    paths = [path / np.sqrt(np.mean(path**2)) for path in means]
    median = np.median([np.mean(path**2) for path in means])
    expected = np.zeros((2, 2))
    for g in groups:
        for path in paths:
            moves = path @ a[:, :, g]
            left = T - path @ Z[:, :, g].mean(axis=2).T @ moves.sum(axis=1)
            sigma = (e[:, g].T @ e[:, g] + median) / (left + 1)
            expected += moves @ sigma @ moves.T / len(paths)
    clusters = None if size == 1 else np.arange(N) // size
    assert_allclose(placebo_covariance(res._fit, clusters), expected)


def test_only_the_few_get_the_larger_of_the_two_variances():
    raised = []
    for treated in (1, 2, 3):
        res = fit(table().eval(f"law = 1.0 * (i < {treated}) * (t >= 6)"))
        own, placebo = panel_robust(res._fit), placebo_covariance(res._fit, None)
        assert_allclose(res.bse**2, [max(own[0, 0], placebo[0, 0]), own[1, 1]])
        assert np.linalg.eigvalsh(res.cov_params())[0] > 0
        raised.append(placebo[0, 0] > own[0, 0])
    assert any(raised) and not all(raised)


def test_enough_clusters_keep_their_numbers():
    res = fit(table(), "y ~ x")
    assert_allclose(res.cov_params(), panel_robust(res._fit))
    assert "few_clusters" not in codes(res) and "placebos" not in repr(res)


def test_the_interval_the_p_value_and_the_header_agree():
    res = fit(table(), effects="entity")
    assert np.isnan(panel_robust(res._fit)[0, 0])
    assert np.abs(res.conf_int(res.pvalues["law"]).loc["law"]).min() == pytest.approx(0, abs=1e-8)
    assert_allclose(res.t_test("law = 0").pvalue, res.pvalues["law"])
    assert "panel-robust (placebos)" in str(res.summary())
    assert "'law'" in note(res, "few_clusters") and "'x'" not in note(res, "few_clusters")


def test_a_contrast_within_one_entity_has_a_variance():
    """Its own sums have rank one, so they would make some contrast certain."""
    res = fit(table(), "y ~ law + late")
    shares = np.linalg.eigvals(
        np.linalg.solve(placebo_covariance(res._fit, None), res.cov_params())
    )
    assert shares.real.min() > 0.5


def test_an_entity_with_a_dummy_for_every_period_borrows_its_size():
    data = table().eval("since = t * (i == 0)")
    assert fit(data, "y ~ C(since)").bse.between(0.5, 6).all()


def test_units_change_nothing():
    data = table()
    scaled = fit(data.eval("law = law * 1e7\nx = x / 1e7\ny = y * 10"))
    assert_allclose(scaled.bse * [1e7, 1e-7], fit(data).bse * 10)


def test_the_remedy_for_eight_states_leads_nowhere_else():
    data = table().eval("law = 1.0 * (state < 4) * (t >= 6)")
    with warned("few_clusters", "only 8", "cluster=", "panel-robust"):
        fit(data, cov_type="cluster", cov_kwds={"groups": "state"})
    res = fit(data, cluster="state")
    assert res.bse.notna().all()
    assert not [text for text in res.summary().notes if "cov_type" in text]


@pytest.mark.slow
@pytest.mark.parametrize(("noisier", "holes"), [(0.3, 0), (3, 0), (1, 0.1)])
def test_it_covers_whether_the_treated_entity_is_quiet_or_noisy(noisier, holes):
    found = []
    for seed in range(150):
        data = table(seed, noisier)
        res = fit(data[np.random.default_rng(seed).random(N * T) >= holes], effects="entity")
        found.append((res.pvalues["law"] > 0.05, res.bse["law"], res.params["law"]))
    covers, errors, estimates = np.transpose(found)
    assert covers.mean() >= 0.88
    assert np.median(errors) < 1.5 * np.sqrt(np.mean(estimates**2))
