import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wpcpanel.simulation import design1, design2, dynamic_design, monte_carlo, strong_design

DESIGNS = [design1, design2, strong_design]


def autocorrelation(values):
    return np.mean(values[1:] * values[:-1]) / np.mean(values**2)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_outcome_is_the_sum_of_its_true_parts(design):
    data = design(7, 11, 3)
    explained = sum(b * x for b, x in zip(data.params, data.exog, strict=True))
    assert data.endog.shape == (11, 7)
    assert_allclose(data.endog, explained + data.common + data.errors)


@pytest.mark.parametrize(
    ("design", "corner"),
    [(design1, 2.6212276883), (design2, 0.5382448171), (strong_design, 2.2135139934)],
)
def test_the_random_streams_stay_as_they_are(design, corner):
    """The manual's tables were drawn from them."""
    assert design(6, 5, 0).endog[-1, -1] == pytest.approx(corner, abs=1e-9)
    assert design(6, 5, 1).endog[-1, -1] != pytest.approx(corner, abs=1e-9)


def test_the_error_covariance_is_the_papers_moving_average():
    data = design1(8, 3)
    mixing = np.eye(8)
    for i in range(8):
        for lag in range(1, min(i, 3) + 1):
            mixing[i, i - lag] = data.error_bands[lag - 1, i]
    assert_allclose(data.error_cov, mixing @ mixing.T)


@pytest.mark.parametrize(("design", "options"), [(design2, {}), (strong_design, {"rho": 0.6})])
def test_the_errors_have_that_covariance(design, options):
    data = design(8, 40_000, scale=0.7, **options)
    spread = np.sqrt(np.diag(data.error_cov))
    gap = (data.errors.T @ data.errors / 40_000 - data.error_cov) / np.outer(spread, spread)
    assert np.abs(gap).max() < 0.04


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("scale", [0.7, 1.0])
def test_scale_is_a_standard_deviation(design, scale):
    assert design(5000, 20, scale=scale).errors.var() == pytest.approx(1 + 3 * scale**2, rel=0.04)


def test_the_moments_of_factors_and_loadings():
    uniform = design1(20_000, 2).loadings
    assert 0 <= uniform.min() < uniform.max() <= 1
    assert_allclose([uniform.mean(), uniform.var()], [1 / 2, 1 / 12], rtol=0.02)
    assert_allclose(np.cov(strong_design(20_000, 2, r=3).loadings.T), 2.25 * np.eye(3), atol=0.09)
    for design in DESIGNS:
        assert_allclose(np.cov(design(2, 20_000).factors.T), np.eye(2), atol=0.04)


@pytest.mark.parametrize(
    ("design", "slopes"),
    [(design2, [[-1, 2.5, -0.2], [1, 1, -2]]), (strong_design, [[-1, 0.5, -0.2], [1, 0.2, -0.5]])],
)
def test_the_regressors_load_on_the_factors(design, slopes):
    data = design(300, 300)
    parts = [np.outer(data.factors[:, j], data.loadings[:, j]).ravel() for j in (0, 1)]
    columns, exog = np.column_stack([np.ones(90_000), *parts]), data.exog.reshape(2, -1).T
    found = np.linalg.lstsq(columns, exog, rcond=None)[0]
    assert_allclose(found.T, slopes, atol=0.025)
    noise = np.column_stack([exog - columns @ found, data.errors.ravel() / data.errors.std()])
    assert_allclose(np.cov(noise.T), np.eye(3), atol=0.02)
    assert data.params.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("options", "errors", "noise"),
    [({}, 0, 0), ({"rho": 0.5}, 0.5, 0.8), ({"rho": 0.5, "exog_rho": -0.3}, 0.5, -0.3)],
)
def test_correlation_over_time(options, errors, noise):
    data = strong_design(200, 500, **options)
    first, second = (np.outer(data.factors[:, j], data.loadings[:, j]) for j in (0, 1))
    eta = data.exog[0] - 0.5 * first + 0.2 * second + 1
    assert autocorrelation(data.errors) == pytest.approx(errors, abs=0.02)
    assert autocorrelation(eta) == pytest.approx(noise, abs=0.02)
    assert eta.var() == pytest.approx(1, abs=0.04)


def test_a_lagged_outcome_is_the_third_regressor():
    data = strong_design(5, 9, lagged_outcome=0.5)
    assert_array_equal(data.exog[2, 1:], data.endog[:-1])
    assert_allclose(data.endog, np.tensordot([1, 3, 0.5], data.exog, 1) + data.common + data.errors)


@pytest.mark.parametrize("r", [0, 1, 3])
def test_the_dynamic_design_adds_two_way_effects_to_its_parts(r):
    data = dynamic_design(5, 9, lagged_outcome=0.9, r=r)
    assert_array_equal(data.exog[1, 1:], data.endog[:-1])
    effects = data.endog - np.tensordot([1, 0.9], data.exog, 1) - data.common - data.errors
    assert_allclose(effects, effects[:1] + effects[:, :1] - effects[0, 0])
    assert np.ptp(effects[0]) > 0.1 < np.ptp(effects[:, 0])


def test_what_is_printed_suits_a_windows_console():
    runs = monte_carlo(int, float, 2, progress=False)
    for shown in (*(design(5, 5) for design in (*DESIGNS, dynamic_design)), runs):
        assert repr(shown).isascii()


def test_the_long_frame_holds_the_same_cells():
    data = design2(4, 6)
    wide = data.frame.pivot(index="time", columns="entity")
    assert_array_equal(wide["y"], data.endog)
    assert_array_equal(wide["x2"], data.exog[1])


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("bad", [{"n": 0}, {"t": 2.5}, {"scale": np.nan}, {"scale": -1}])
def test_bad_sizes_and_scales_are_refused(design, bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))}="):
        design(**{"n": 5, "t": 5, **bad})


@pytest.mark.parametrize("bad", [{"r": 1}, {"rho": 1}, {"exog_rho": -1}, {"lagged_outcome": 1}])
def test_bad_options_of_the_strong_design_are_refused(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))}="):
        strong_design(5, 5, **bad)
