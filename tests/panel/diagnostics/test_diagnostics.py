"""The diagnostics hold their level, and say when they have no power."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wpcpanel import PanelIFE
from wpcpanel.simulation import strong_design

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
PC = {"method": "pc", "cov_type": "robust"}


def independent(n, t, r, seed, rho=0.0, holes=0.0):
    """Strong factors, and errors of unequal variances that are independent across entities."""
    rng = np.random.default_rng(seed)
    errors = rng.standard_normal((t, n)) * rng.uniform(0.5, 1.5, n)
    for s in range(1, t):
        errors[s] += rho * errors[s - 1]
    endog = 2 * rng.standard_normal((t, r)) @ rng.standard_normal((r, n)) + errors
    return PanelIFE(np.where(rng.random((t, n)) < holes, np.nan, endog)).fit(r, **PC).diagnostics()


@pytest.mark.parametrize(("n", "t", "r"), [(10, 60, 2), (10, 60, 3), (30, 500, 3)])
def test_the_correlation_that_the_fit_induces_is_not_found(n, t, r):
    assert sum(independent(n, t, r, s).cross_dependence["pvalue"] < 0.01 for s in range(25)) <= 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "t", "r", "rho", "holes"),
    [
        (10, 60, 3, 0, 0),
        (30, 500, 2, 0, 0),
        (200, 30, 2, 0, 0),
        (40, 60, 2, 0.8, 0),
        (15, 80, 2, 0, 0.1),
    ],
)
def test_both_tests_hold_their_level(n, t, r, rho, holes):
    found = [independent(n, t, r, seed, rho, holes) for seed in range(300)]
    across = np.mean([checks.cross_dependence["pvalue"] < 0.01 for checks in found])
    over_time = np.mean([checks.serial_correlation["pvalue"] < 0.01 for checks in found])
    print(across, over_time)
    assert across <= (0.04 if rho else 0.03)  # persistence is only estimated
    assert over_time > 0.99 if rho else over_time <= 0.03


def test_correlated_neighbours_are_found():
    data = strong_design(60, 100)
    checks = PanelIFE(data.endog, data.exog).fit(2, **PC).diagnostics()
    assert checks.cross_dependence["pvalue"] < 1e-6
    assert np.isnan(checks.cross_dependence["cd_pesaran"])
    assert "no power" not in str(checks)


def test_without_time_effects_or_factors_it_is_pesarans_cd(cigar):
    model = PanelIFE.from_formula(
        "sales ~ price", cigar, entity="state", time="year", effects="entity"
    )
    res = model.fit(0, **PC)
    resid = cigar.assign(u=res.resid).pivot(index="year", columns="state", values="u")
    total = resid.corr().to_numpy()[np.triu_indices(46, 1)].sum()
    test = res.diagnostics().cross_dependence
    assert_allclose(test["cd_pesaran"], np.sqrt(2 * 30 / (46 * 45)) * total)
    assert test["pvalue"] < 1e-6


@pytest.mark.parametrize(("n", "t"), [(48, 17), (5, 200)])
def test_a_test_without_power_says_so(n, t):
    assert "no power" in str(independent(n, t, 2, 0))


def test_superfluous_factors_are_marked_under_any_weight():
    data = strong_design(60, 50)
    for method in ("pc", "hwpc", "ewpc"):
        table = PanelIFE(data.endog, data.exog).fit(7, method=method).diagnostics().factor_strength
        assert table["weak"].tolist() == [False] * 2 + [True] * 5


@pytest.mark.parametrize(
    "draw", [lambda g: g.random((30, 200)) < 0.03, lambda g: g.lognormal(0, 1.5, (60, 80))]
)
def test_heavy_tails_are_not_taken_for_correlation(draw):
    fits = (PanelIFE(draw(np.random.default_rng(seed)) * 1.0).fit(0, **PC) for seed in range(10))
    assert sum(fit.diagnostics().cross_dependence["pvalue"] < 0.01 for fit in fits) <= 1
