import cloudpickle
import joblib
import numpy as np
import pytest
from findings import warned
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from wpcpanel import InferenceWarning, PanelIFE
from wpcpanel._solvers.faults import NotPositiveDefinite
from wpcpanel._thresholding import threshold
from wpcpanel.simulation import monte_carlo, strong_design


def fit(method="ewpc", missing=0.0):
    data = strong_design(30, 24, 1)
    holes = np.random.default_rng(0).random(data.endog.shape) < missing
    return PanelIFE(np.where(holes, np.nan, data.endog), data.exog).fit(2, method=method)


@pytest.mark.thorough
@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(
    ("method", "scheme", "length"),
    [("ewpc", "parametric", 1), ("ewpc", "wild", 1), ("pc", "wild", 2), ("hwpc", "entity", 1)],
)
def test_a_draw_is_a_whole_refit_on_rebuilt_data(method, scheme, length, missing):
    res, exog = fit(method, missing), strong_design(30, 24, 1).exog
    boot = res.get_robustcov_results(
        "bootstrap", scheme=scheme, block_length=length, reps=3, seed=5
    )
    assert_array_equal(boot.params, res.params)
    assert_allclose(boot.cov_params(), boot.bootstrap_draws.cov())

    def grid(rows):
        return rows.unstack().sort_index(axis=1).to_numpy().T

    rng = np.random.default_rng(np.random.SeedSequence(5, spawn_key=(1,)))
    fitted, inflation = grid(res.fittedvalues), np.sqrt(res.nobs / res.df_resid)
    order = np.argsort(np.nanmean(grid(fit("pc", missing).resid) ** 2, axis=0))
    if scheme == "parametric":
        root = np.linalg.cholesky(res.error_cov.iloc[order, order])
        endog = fitted + inflation * (rng.standard_normal((24, 30)) @ root.T)[:, np.argsort(order)]
    elif scheme == "wild":
        signs = rng.choice([-1, 1], 24)[np.arange(24) // length, None]
        endog = fitted + inflation * signs * grid(fit("pc", missing).resid)
    else:
        drawn = order[rng.integers(30, size=30)]
        endog, exog = (fitted + grid(res.resid))[:, drawn], exog[:, :, drawn]
    expected = PanelIFE(endog, exog).fit(2, method=method).params
    assert_allclose(boot.bootstrap_draws.loc[1], expected, atol=1e-3 * res.bse.min(), rtol=0)


@pytest.mark.parametrize(
    ("cov_type", "kwds", "df", "label"),
    [
        ("bootstrap", {"scheme": "entity"}, 9, "(entity, 5 draws, seed 3)"),
        ("bootstrap", {"scheme": "wild"}, 29, "(wild, 5 draws, seed 3)"),
        ("bootstrap", {"scheme": "wild", "block_length": 3}, 9, "blocks of 3, 5 draws, seed 3"),
        ("bootstrap", {"scheme": "parametric"}, 259, "(parametric, 5 draws, seed 3)"),
        ("driscoll-kraay", {}, 29, "(3 lags)"),
    ],
)
def test_tests_count_what_is_resampled_and_the_header_says_how(cov_type, kwds, df, label):
    data = strong_design(10, 30, 1)
    kwds = kwds and {**kwds, "reps": 5}
    res = PanelIFE(data.endog, data.exog).fit(
        0, method="pc", cov_type=cov_type, cov_kwds=kwds, seed=3
    )
    assert res.df_inference == df
    assert_allclose(res.conf_int()[1] - res.params, stats.t.ppf(0.975, df) * res.bse)
    assert label in str(res.summary(diagnostics=False))


def test_every_draw_thresholds_again(monkeypatch):
    res, calls, original = fit(), [], threshold.estimate
    monkeypatch.setattr(threshold, "estimate", lambda *args: calls.append(1) or original(*args))
    res.get_robustcov_results("bootstrap", reps=7)
    assert len(calls) == 7


@pytest.mark.thorough
def test_draws_depend_on_the_seed_and_not_on_the_workers():
    res = fit()
    serial, pooled, other = (
        res.get_robustcov_results("bootstrap", reps=20, **options).bootstrap_draws
        for options in ({}, {"n_jobs": 2}, {"seed": 1})
    )
    assert_array_equal(serial, pooled)
    assert not np.allclose(serial, other)


@pytest.mark.thorough
def test_a_dask_cluster_gives_the_serial_draws(monkeypatch):
    from distributed import Client, LocalCluster

    res = fit()

    def run():
        boot = res.get_robustcov_results("bootstrap", reps=40).bootstrap_draws
        runs = monte_carlo(
            lambda seed: strong_design(20, 15, seed),
            lambda data: PanelIFE(data.endog, data.exog).fit(2),
            reps=6,
            progress=False,
        )
        return boot, runs.draws

    serial, sent, submit = run(), [], Client.submit

    def counted(client, function, *args, **options):
        sent.append(len(cloudpickle.dumps((args, options))))
        return submit(client, function, *args, **options)

    monkeypatch.setattr(Client, "submit", counted)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        spread = run()
        workers = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(workers.values()) > 0
    # The panel goes out once, and not with each of the twenty batches.
    assert sum(size > 3 * 30 * 24 * 8 for size in sent) == 1
    for one, other in zip(serial, spread, strict=True):
        assert_array_equal(one, other)


def test_failed_draws_are_kept_counted_and_warned_about(monkeypatch):
    res, calls, original = fit(), iter(range(10)), threshold.estimate
    draws = res.get_robustcov_results("bootstrap", reps=10).bootstrap_draws.drop([2, 5])

    def flaky(*args):
        if next(calls) in (2, 5):
            raise NotPositiveDefinite()
        return original(*args)

    monkeypatch.setattr(threshold, "estimate", flaky)
    with warned("failed_draws", "2 of 10", category=InferenceWarning):
        boot = res.get_robustcov_results("bootstrap", reps=10)
    assert boot.bootstrap_draws.isna().any(axis=1).sum() == 2
    assert_allclose(boot.bse, np.nanstd(draws, axis=0, ddof=1))


def test_entities_cannot_be_drawn_under_ewpc():
    with pytest.raises(ValueError, match="isn't valid under EWPC"):
        fit().get_robustcov_results("bootstrap", scheme="entity")


def test_progress(capsys):
    res = fit()
    res.get_robustcov_results("bootstrap", reps=3, progress=False)
    assert capsys.readouterr().err == ""
    res.get_robustcov_results("bootstrap", reps=3, progress=True)
    assert "Bootstrap" in capsys.readouterr().err
