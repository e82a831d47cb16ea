"""Cases that would otherwise give a wrong number without a word."""

import numpy as np
import pandas as pd
import pytest
from findings import codes, warned
from numpy.testing import assert_allclose

from wpcpanel import DataWarning, FactorModel, IdentificationError, InferenceWarning, PanelIFE

DEMAND = "np.log(sales) ~ np.log(price / cpi) + np.log(ndi / cpi)"


def model_of(data, formula=DEMAND, **options):
    return PanelIFE.from_formula(formula, data, entity="state", time="year", **options)


def test_one_date_off_the_grid_does_not_switch_lags_off_silently(cigar):
    weeks = pd.date_range("2021-01-08", periods=30, freq="W-FRI").to_numpy().copy()
    weeks[12] -= np.timedelta64(1, "D")
    dated = cigar.assign(year=weeks[cigar["year"] - 63])
    with warned("uncertain_timing", "rank(", category=DataWarning):
        res = model_of(dated).fit(2)
    expected = model_of(cigar).fit(2).diagnostics().serial_correlation
    assert_allclose(res.diagnostics().serial_correlation, expected)
    with warned("uncertain_timing"):
        FactorModel.from_long(dated, value="sales", entity="state", time="year").fit(2)


def test_a_runaway_bias_correction_is_refused(cigar):
    options = {"method": "pc", "bias_correction": "analytic"}
    with pytest.raises(IdentificationError, match=r"5 standard errors.*effects='twoway'"):
        model_of(cigar, "sales ~ price", effects="none").fit(3, **options)
    assert model_of(cigar, "sales ~ price").fit(3, **options).converged


def test_windows_as_long_as_the_sample_are_refused(cigar):
    res = model_of(cigar).fit(2, method="pc")
    with pytest.raises(ValueError, match="maxlags=30 covers all 30 periods"):
        res.get_robustcov_results("driscoll-kraay", maxlags=30)
    with warned("narrow_intervals", "maxlags=11", category=InferenceWarning):
        res.get_robustcov_results("driscoll-kraay", maxlags=11)
    with pytest.raises(ValueError, match="block_length=30"):
        res.get_robustcov_results("bootstrap", scheme="wild", block_length=30)
    with pytest.raises(ValueError, match="maxlags=99"):
        FactorModel.from_long(cigar, value="sales", entity="state", time="year").fit(2, maxlags=99)


@pytest.mark.filterwarnings("ignore::wpcpanel.DataWarning")
@pytest.mark.parametrize("rows_left", [0, 2])
def test_a_weight_is_cut_down_through_its_inverse(cigar, rows_left):
    full = model_of(cigar).fit(2)
    lost = (cigar["state"] == 5) & (cigar["year"] >= 63 + rows_left)
    res = model_of(cigar.assign(sales=cigar["sales"].mask(lost))).fit(
        2, weight_matrix=full.weight_matrix
    )
    assert_allclose(
        res.weight_matrix, np.linalg.inv(full.error_cov.drop(index=5, columns=5)), atol=1e-7
    )


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::wpcpanel.DataWarning")
def test_the_iterative_solver_comes_back_from_a_runaway_intercept(cigar, monkeypatch):
    model = model_of(cigar[np.random.default_rng(4).random(len(cigar)) > 0.1], effects="none")
    direct = model.fit(4)
    monkeypatch.setattr("wpcpanel._solvers.problem.DIRECT_LIMIT", 0)
    assert_allclose(model.fit(4).params, direct.params, rtol=1e-5)


@pytest.mark.thorough
def test_survival_does_not_depend_on_a_regressors_mean(cigar):
    shares = [
        model_of(cigar, f"np.log(sales) ~ {x}", effects="none")
        .fit(2)
        .diagnostics()
        .regressor_survival
        for x in ("np.log(ndi)", "center(np.log(ndi))")
    ]
    assert_allclose(*shares, rtol=1e-4)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_an_outcome_that_the_effects_absorb_is_named(cigar, dtype):
    data = cigar.assign(flat=(np.sqrt(cigar["state"]) + np.log(cigar["year"])).astype(dtype))
    with pytest.raises(IdentificationError, match="outcome 'flat' has no variation"):
        model_of(data, "flat ~ price").fit(1, method="pc", cov_type="cluster")


def test_a_model_cannot_be_changed_under_its_results(cigar):
    with pytest.raises(AttributeError):
        model_of(cigar).effects = "none"


def test_lags_and_blocks_do_not_silence_the_serial_note_in_a_short_sample(cigar):
    res = model_of(cigar).fit(2, method="pc")
    blocks = {"scheme": "wild", "block_length": 3, "reps": 5}
    for cov_type, kwds in (("driscoll-kraay", {}), ("bootstrap", blocks)):
        assert "narrow_intervals" in codes(res.get_robustcov_results(cov_type, **kwds))


@pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
def test_an_exact_fit_has_no_bias_to_correct():
    exog = (np.random.default_rng(0).random((1, 12, 6)) > 0.7) * 1.0
    model = PanelIFE(exog[0], exog, effects="none")
    res = model.fit(2, method="pc", cov_type="robust", bias_correction="analytic")
    assert_allclose(res.params, 1)


def test_entities_that_never_meet_have_no_cross_dependence_to_test():
    endog = np.random.default_rng(0).standard_normal((8, 2))
    endog[:4, 0] = endog[4:, 1] = np.nan
    res = PanelIFE(endog, effects="entity", max_cells=100).fit(0, method="pc", cov_type="robust")
    assert np.isnan(res.diagnostics().cross_dependence["cd_weighted"])
