"""The tests of equal slopes, of cross dependence and of a unit root."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from cce import naive_cce as naive
from findings import codes, warned
from numpy.testing import assert_allclose
from scipy import stats

from wpcpanel import IdentificationError, PanelCCE, PanelDataError, cd_test, cips_test
from wpcpanel.cce.kernels import slope_tests

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
KEYS = {"entity": "i", "time": "t"}


def fit(data, method="mg", formula="y ~ x + w", **options):
    return PanelCCE.from_formula(formula, data, **KEYS).fit(method, **options)


def long(cells):
    t, i = np.indices(cells.shape).reshape(2, -1)
    return pd.DataFrame({"y": cells.ravel(), "t": t, "i": i})


def test_the_dispersion_of_the_slopes_is_the_formula_s():
    data = naive.simulate(holes=0.1, gap=9)
    pooled = fit(data, "pooled", ar_order=2)
    theirs = naive.cce(data, ["x", "w"], "pooled", phi=pooled.ar_params)
    own = pooled._fit
    ours = slope_tests.dispersion(own.fits.net[1:], own.fits.resid(own.params), own.panel.positions)
    assert_allclose(ours, naive.dispersion(theirs, pooled.n_periods))


def test_delta_takes_its_moments_from_other_entities_residuals():
    data = naive.simulate(n=12)  # so few that all are neighbours
    pooled = fit(data, "pooled", ar_order=2)
    theirs, terms = naive.cce(data, ["x", "w"], "pooled", phi=pooled.ar_params), []
    for one in theirs.fits.values():
        for other in (other for other in theirs.fits.values() if other is not one):
            e = other.y - other.x @ theirs.params
            terms.append(e @ one.x @ np.linalg.solve(naive.bartlett(one, e, 22), one.x.T @ e))
    excess = naive.dispersion(theirs, 22) - 11 * np.mean(terms)
    delta = excess / np.sqrt(12 * np.var(terms, ddof=1) * (1 + 1 / 11))
    test = fit(data).homogeneity_test()
    assert_allclose([test.statistic, test.pvalue], [delta, stats.norm.sf(delta)], rtol=1e-6)


def test_equal_slopes_are_told_from_others():
    equal, differ = (fit(naive.simulate(40, 30, spread=s)).homogeneity_test() for s in (0, 0.5))
    assert equal.pvalue > 0.05 and differ.pvalue < 0.001
    assert f"{differ.statistic:.3f}" in repr(differ)


def test_the_test_says_whom_its_filter_loses_and_when_it_cannot_be_made():
    data = naive.simulate()
    with warned("too_few_observations", ": 2."):
        test = fit(data[(data["i"] != 2) | (data["t"] < 8)]).homogeneity_test()
    assert codes(test) == ["too_few_observations"]
    with pytest.raises(IdentificationError, match=r"test of equal slopes.*9 periods"):
        fit(data[data["t"] < 8]).homogeneity_test()
    with pytest.raises(IdentificationError, match="too little"):
        fit(data.eval("y = x - w")).homogeneity_test()


def test_a_fit_s_own_cd_test_sees_correlated_pairs_and_not_the_averages():
    data = naive.simulate(40, 80)
    results = fit(data)
    assert results.cd_test().pvalue > 0.05
    twins = np.random.default_rng(0).standard_normal((80, 20)).repeat(2, axis=1)
    assert fit(data.assign(y=data["y"] + 3 * twins.ravel())).cd_test().pvalue < 0.001
    for method in ("mg", "pooled"):
        with warned("cd_of_residuals"):
            assert cd_test(data.assign(e=fit(data, method).resid), "e", **KEYS).pvalue < 0.05


@pytest.mark.parametrize("holes", [0, 0.6])
def test_cd_is_the_sum_over_pairs(holes):
    data = naive.simulate(t=10, holes=holes)
    data["y"] = data["y"].mask(data["i"] == 3, 0.1)
    wide = data.pivot(index="t", columns="i", values="y").drop(columns=3)
    pairs = [wide[list(pair)].dropna() for pair in combinations(wide, 2)]
    terms = [np.sqrt(len(pair)) * pair.corr().iloc[0, 1] for pair in pairs if len(pair) > 1]
    with warned("too_few_observations", "3"):
        test = cd_test(data, "y", **KEYS)
    assert_allclose(test.statistic, np.sum(terms) / np.sqrt(len(terms)))
    assert_allclose(test.pvalue, 2 * stats.norm.sf(np.sum(terms) / np.linalg.norm(terms)))


@pytest.mark.thorough
def test_cd_allows_for_persistence():
    rng = np.random.default_rng(0)
    walks = [long(rng.standard_normal((60, 20)).cumsum(axis=0)) for _ in range(100)]
    tests = [cd_test(data, "y", **KEYS) for data in walks]
    assert np.mean([abs(test.statistic) > 1.96 for test in tests]) > 0.4
    assert np.mean([test.pvalue < 0.05 for test in tests]) < 0.1


def test_cd_sees_a_factor_among_three_entities():
    cells = np.random.default_rng(0).standard_normal((100, 4))
    assert cd_test(long(cells[:, 1:] + cells[:, :1]), "y", **KEYS).pvalue < 0.001


def test_a_variable_is_a_column_or_an_expression():
    data, scale = naive.simulate(), 2  # noqa: F841
    named = data.assign(**{"y less x": data["y"] - 2 * data["x"]})
    expected = cd_test(named, "y less x", **KEYS).statistic
    assert cd_test(data.set_index(["i", "t"]), "y - scale * x").statistic == expected
    with pytest.raises(PanelDataError, match="not by a Series"):
        cd_test(data, data["y"], **KEYS)
    for test in (cd_test, cips_test):
        with pytest.raises(IdentificationError, match="'group'"):
            test(data, "group", **KEYS)


def test_cips_with_missing_cells_is_the_mean_of_the_truncated_t_ratios():
    data = naive.simulate(t=30, holes=0.05, gap=9)
    data = data[(data["i"] != 2) | (data["t"] < 7)]
    data = data.assign(y=data["y"] + 99 * (-1) ** data["t"] * (data["i"] == 4))
    data = data.assign(y=data["y"] + 1.5 ** data["t"] * (data["i"] == 5))
    y = data.set_index(["i", "t"])["y"]
    change = y - naive.shifted(y, 1)
    rows = pd.concat([change, naive.shifted(y, 1), naive.shifted(change, 1)], axis=1).dropna()
    means, ratios = naive.period_effects(rows, 2), []
    for _, own in rows.drop(2, level="i").groupby("i"):
        t = own.index.get_level_values("t")
        x = np.column_stack([own.iloc[:, 1:], means.loc[t], t, np.ones(len(t))])
        b, (squares,), *_ = np.linalg.lstsq(x, own.iloc[:, 0], rcond=None)
        ratios.append(b[0] / np.sqrt(squares / (len(t) - 7) * np.linalg.inv(x.T @ x)[0, 0]))
    with warned("too_few_observations", "in 2,"):
        test = cips_test(data, "y", **KEYS, lags=1, trend="ct", reps=1)
    assert np.max(ratios) > 1.70
    assert_allclose(test.statistic, np.clip(ratios, -6.42, 1.70).mean())


@pytest.mark.parametrize(("trend", "own"), [("c", "i ** 2"), ("ct", "i ** 2 + sin(i) * t")])
def test_cips_ignores_the_entities_own_terms(trend, own):
    data = naive.simulate(t=30, holes=0.05)
    how = {**KEYS, "trend": trend, "lags": 1, "reps": 19}
    assert str(cips_test(data, "y", **how)) == str(
        cips_test(data.eval(f"y = y + {own}"), "y", **how)
    )


@pytest.mark.thorough
def test_cips_keeps_its_level_under_a_common_drift():
    rng = np.random.default_rng(0)
    walks = [long(rng.normal(0.5, 1, (30, 40)).cumsum(axis=0)) for _ in range(30)]
    tests = [cips_test(data, "y", **KEYS, reps=9, seed=k) for k, data in enumerate(walks)]
    assert 0.4 < np.mean([test.pvalue for test in tests]) < 0.7


@pytest.mark.thorough
@pytest.mark.parametrize(("trend", "published"), [("c", -2.11), ("ct", -2.60)])
def test_on_normal_walks_the_critical_value_is_near_pesaran_s(trend, published):
    steps = np.random.default_rng(0).standard_normal((50, 51))
    steps = steps[:, 1:] + steps[:, :1]
    test = cips_test(long(steps.cumsum(axis=0)), "y", **KEYS, lags=0, trend=trend, reps=399)
    assert_allclose(float(dict(test.facts)["5% critical value"]), published, atol=0.08)
    assert test.pvalue > 0.05
    assert cips_test(long(steps), "y", **KEYS, lags=0, trend=trend, reps=19).pvalue == 0.05
