import pickle
import tracemalloc

import naive
import numpy as np
import pandas as pd
import pytest
from findings import warned
from numpy.testing import assert_allclose
from statsmodels.multivariate.pca import PCA

from wpcpanel import DataWarning, FactorModel, IdentificationError, PanelDataError, PanelIFE
from wpcpanel.simulation import design1, strong_design

METHODS = ["pc", "hwpc", "ewpc"]


def wide(n=18, t=30, seed=0):
    data = strong_design(n, t, seed)
    index = pd.period_range("2000Q1", periods=t, freq="Q")
    return pd.DataFrame(
        data.common + data.errors + np.arange(n), index, [f"s{i}" for i in range(n)]
    )


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("shape", [(18, 30), (30, 18)])
def test_pc_is_statsmodels_pca(standardize, shape):
    data = wide(*shape)
    res = FactorModel(data, standardize=standardize).fit(3, method="pc")
    peer = PCA(data.to_numpy(), ncomp=3, standardize=standardize)
    assert_allclose(abs(res.factors) / np.sqrt(len(data)), abs(peer.factors), atol=1e-10)
    assert_allclose(res.common, peer.projection, atol=1e-9)
    assert_allclose(res.variance_explained.cumsum(), peer.rsquare[1:])
    assert_allclose(res.eigenvalues * data.size, peer.eigenvals)


@pytest.mark.parametrize("demean", [False, True])
@pytest.mark.parametrize("method", [*METHODS, "user"])
def test_the_papers_formulas(method, demean):
    data = wide()
    (t, n), means = data.shape, data.mean().to_numpy()[:, None] * demean
    cells = data.to_numpy().T - means
    factors, loadings, _ = naive.components(cells, np.eye(n), 2)
    cov = naive.thresholded(cells - loadings @ factors.T, 0.7)
    weight = {
        "pc": np.eye(n),
        "hwpc": np.diag(1 / np.diag(cov)),
        "ewpc": np.linalg.inv(cov),
        "user": 0.6 ** abs(np.arange(n) - np.arange(n)[:, None]),
    }[method]
    how = {"weight_matrix": weight} if method == "user" else {"method": method}
    res = FactorModel(data, demean=demean).fit(2, threshold=0.7, maxlags=2, **how)

    factors, loadings, values = naive.components(cells, weight, 2)
    signs = np.sign(loadings[abs(loadings).argmax(axis=0), [0, 1]])
    factors, loadings = factors * signs, loadings * signs
    resid = cells - loadings @ factors.T
    of_factors = loadings.T @ weight @ cov @ weight @ loadings / np.outer(values, values) / n**2
    columns = np.column_stack([factors, np.ones(t)]) if demean else factors
    of_loadings = [naive.newey_west(columns, u, 2) / t for u in resid]
    common = [
        [
            lam @ of_factors @ lam + f @ psi @ f
            for lam, psi in zip(loadings, of_loadings, strict=True)
        ]
        for f in columns
    ]
    for name, expected in {
        "factors": factors,
        "loadings": loadings,
        "eigenvalues": values,
        "resid": resid.T,
        "common": (loadings @ factors.T + means).T,
        "rsquared": 1 - (resid**2).sum(axis=1) / (cells**2).sum(axis=1),
        "error_cov": cov,
        "cov": loadings @ loadings.T + cov,
        "precision": np.linalg.inv(loadings @ loadings.T + cov),
        "factors_se": np.tile(np.sqrt(np.diag(of_factors)), (t, 1)),
        "loadings_se": np.sqrt([np.diag(psi)[:2] for psi in of_loadings]),
        "common_se": np.sqrt(common),
    }.items():
        assert_allclose(getattr(res, name), expected, rtol=1e-8, atol=1e-10, err_msg=name)
    for which in ("common", "factors", "loadings"):
        lower, upper = res.conf_int(0.1, which=which)
        assert_allclose((upper - lower) / 2, 1.6448536 * getattr(res, f"{which}_se"), rtol=1e-7)
    if not demean:
        panel = PanelIFE(data.to_numpy(), effects="none").fit(2, threshold=0.7, **how)
        other = FactorModel(data, demean=False).fit(2, threshold=0.7, **how)
        assert_allclose(panel.common_se, other.common_se)


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("method", METHODS)
def test_standardized_results_are_in_the_datas_units(method, missing):
    data = wide()
    data = data.mask(np.random.default_rng(0).random(data.shape) < missing)
    units = 10.0 ** np.linspace(-5, 5, 18)
    one, other = (
        FactorModel(x, standardize=True).fit(2, method=method) for x in (data, data * units)
    )
    assert_allclose(other.factors, one.factors, atol=1e-7)
    for name in ("common", "resid", "common_se", "means"):
        assert_allclose(getattr(other, name) / units, getattr(one, name), atol=1e-7)
    for name in ("loadings", "loadings_se"):
        assert_allclose(getattr(other, name).T / units, getattr(one, name).T, atol=1e-7)
    assert_allclose(other.cov / np.outer(units, units), one.cov, atol=1e-7)
    assert_allclose(one.precision @ one.cov, np.eye(18), atol=1e-9)
    assert_allclose(one.common + one.resid, data, atol=1e-9)
    assert_allclose(other.transform(data * units), other.factors, atol=1e-7)
    again = other.model.fit(2, weight_matrix=other.weight_matrix)
    assert_allclose(again.factors, other.factors, atol=1e-7)


@pytest.mark.thorough
@pytest.mark.parametrize("method", METHODS)
def test_ragged_edges_are_filled(method):
    truth = strong_design(60, 60, 1)
    data = truth.common + 0.3 * truth.errors
    data[:15, :20] = data[-6:, 40:] = np.nan
    res, holes = FactorModel(data).fit(method=method), np.isnan(data)
    assert (res.n_factors, res.converged) == (2, True)
    errors = (res.common.to_numpy() - truth.common)[holes]
    assert errors.std() < 0.1 * truth.common.std()
    assert 0.7 < (errors / res.common_se.to_numpy()[holes]).std() < 1.5
    assert np.array_equal(res.resid.isna(), holes)
    assert res.factors_se.iloc[0, 0] > res.factors_se.iloc[30, 0]


def test_transform_matches_by_label_and_flags_empty_periods():
    data = wide()
    res = FactorModel(data.iloc[:25]).fit(2)
    new, weight, loadings = data.iloc[25:].copy(), res.weight_matrix, res.loadings
    expected = np.linalg.solve(
        loadings.T @ weight @ loadings, loadings.T @ weight @ (new - res.means).T
    ).T
    new.iloc[0, 1:] = np.nan
    with warned("too_few_observations", "2006Q2", category=DataWarning):
        factors = res.transform(new.iloc[:, ::-1])
    assert factors.index.equals(new.index)
    assert factors.iloc[0].isna().all()
    assert_allclose(factors.iloc[1:], expected[1:])


@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
def test_long_and_wide_agree_and_results_pickle():
    data = wide()
    long = data.rename_axis("quarter").reset_index().melt("quarter").sample(frac=1, random_state=0)
    res = FactorModel.from_long(long, value="value", entity="variable", time="quarter").fit()
    stored = pickle.loads(pickle.dumps(res))
    assert_allclose(stored.common_se[data.columns], FactorModel(data).fit().common_se)
    assert str(stored.summary()) == str(res.summary())


def test_no_factors_leaves_means_and_a_sparse_covariance():
    data = wide()
    res = FactorModel(data).fit(0)
    assert_allclose(res.common, np.tile(data.mean(), (30, 1)))
    assert_allclose(res.precision @ res.error_cov, np.eye(18), atol=1e-9)
    assert res.factors_se.shape == res.transform(data).shape == (30, 0)
    assert (res.common_se > 0).all().all()
    assert "0 (given)" in str(res.summary())


def test_too_many_factors():
    with pytest.raises(IdentificationError, match="largest number that works is 17"):
        FactorModel(wide()).fit(18)


@pytest.mark.parametrize("method", ["pc", "hwpc"])
def test_many_series_need_a_few_times_their_memory(method):
    data = design1(25_000, 40).endog
    tracemalloc.start()
    res = FactorModel(data).fit(method=method)
    res.summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * data.nbytes
    with pytest.raises(PanelDataError, match="N x N matrix"):
        _ = res.error_cov
    assert (res.model.fit(2, method=method, cov_type="diagonal").factors_se > 0).all().all()


@pytest.mark.parametrize("method", ["pc", "hwpc"])
def test_variance_explained_is_that_of_the_observed_cells(method):
    rng = np.random.default_rng(3)
    factors = rng.standard_normal((40, 2)) * np.where(np.arange(40) < 15, 4, 1)[:, None]
    cells = factors @ rng.standard_normal((2, 12)) + rng.standard_normal((40, 12))
    cells[:15, :7] = np.nan
    res = FactorModel(cells).fit(2, method=method)
    total = np.nansum((cells - np.nanmean(cells, axis=0)) ** 2)
    assert_allclose(res.variance_explained.sum(), 1 - np.nansum(res.resid**2) / total)
    if method == "pc":
        left, columns = 0.0, np.c_[np.ones(40), res.factors.iloc[:, 0]]
        for series in cells.T:
            seen = np.isfinite(series)
            left += np.linalg.lstsq(columns[seen], series[seen], rcond=None)[1][0]
        assert_allclose(res.variance_explained.iloc[0], 1 - left / total)
