"""Estimates from an independent implementation, reached with the default solver options."""

import json
from pathlib import Path

import pytest
from findings import header
from numpy.testing import assert_allclose

from wpcpanel import PanelIFE, datasets

CASES = json.loads(Path(__file__).with_name("reference.json").read_text())
DEMAND = "np.log(sales) ~ np.log(price / cpi) + np.log(ndi / cpi)"


def build(case, request):
    loaders = {"plm/Cigar": datasets.load_cigar, "plm/EmplUK": datasets.load_empl_uk}
    name = case["data"]
    data = loaders[name]() if name in loaders else request.getfixturevalue("divorce")
    if case.get("drop_rows_where"):
        data = data[~data.eval(case["drop_rows_where"])]
    return PanelIFE.from_formula(case["formula"], data, **case["model"])


@pytest.mark.thorough
@pytest.mark.parametrize("case", CASES["balanced"])
def test_balanced(case, request):
    model = build(case, request)
    res = model.fit(**{"cov_type": "sparse", **case["fit"]}, debiased=False)
    assert res.converged
    assert_allclose(res.params, case["params"], rtol=1e-6)
    assert_allclose(res.objective, case["objective"], rtol=1e-9)
    assert_allclose(res.bse, case["bse_not_debiased"], rtol=1e-6)
    assert res.df_resid == case["df_resid"]
    if "threshold" in case:
        assert res.threshold == case["threshold"]
    if sparse := dict(case.get("bse_sparse_not_debiased", {})):
        expected = sparse.pop("bse")
        res = model.fit(**{**case["fit"], **sparse, "cov_type": "sparse"}, debiased=False)
        assert_allclose(res.bse, expected, rtol=1e-6)


@pytest.mark.parametrize("case", CASES["incomplete"])
def test_incomplete(case, request):
    res = build(case, request).fit(**case["fit"])
    assert res.converged
    assert_allclose(res.params, case["params"], rtol=1e-6)
    assert_allclose(res.objective, case["objective"], rtol=1e-9)


@pytest.mark.parametrize("case", CASES["bias_corrected"])
def test_bias_corrected(case, request):
    res = build(case, request).fit(**case["fit"])
    assert_allclose(res.bias_corrections.T, list(case["terms"].values()), rtol=1e-6)
    assert_allclose(res.params, case["params"], rtol=1e-6)
    assert header(res)["Bias correction"] == "analytic (lags=2, serial_lags=2)"


@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
@pytest.mark.parametrize(
    ("panel", "largest", "expected"),
    [
        ("divorce", 8, (2, 5, 8)),
        ("divorce", 10, (2, 8, 9)),
        ("divorce", 12, (2, 9, 9)),
        ("cigar", 8, (2, 6, 7)),
        ("cigar", 10, (2, 7, 7)),
        ("cigar", 12, (2, 9, 7)),
    ],
)
def test_choices_of_r(panel, largest, expected, request):
    formula = DEMAND if panel == "cigar" else "divorce ~ C(reform_bin)"
    model = PanelIFE.from_formula(
        formula, request.getfixturevalue(panel), entity="state", time="year"
    )
    selected = model.select_factors(largest).selected
    assert (selected["ic"], selected["cp"], selected["icp2"]) == expected
    assert model.fit("cp", max_factors=largest, method="pc").n_factors == expected[1]


@pytest.mark.parametrize(
    ("panel", "r", "z"), [("divorce", 2, 10.2), ("divorce", 10, 3.7), ("cigar", 2, 9.1)]
)
def test_serial_correlation(panel, r, z, request):
    formula = DEMAND if panel == "cigar" else "divorce ~ C(reform_bin)"
    model = PanelIFE.from_formula(
        formula, request.getfixturevalue(panel), entity="state", time="year"
    )
    assert model.fit(r).diagnostics().serial_correlation["z"] == pytest.approx(z, abs=0.05)
