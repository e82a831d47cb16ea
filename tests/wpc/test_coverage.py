"""Monte Carlo checks of the intervals, the warnings and the gains from weighting."""

import sys
from functools import partial

import cloudpickle
import numpy as np
import pytest

from wpcpanel import FactorModel, PanelIFE
from wpcpanel.simulation import design1, design2, dynamic_design, monte_carlo, strong_design

pytestmark = pytest.mark.slow
# Workers can't import a test module, so its functions travel whole.
cloudpickle.register_pickle_by_value(sys.modules[__name__])


def means(draw, estimate, reps):
    runs = monte_carlo(draw, estimate, reps, n_jobs=-1, progress=False)
    assert runs.n_failed == runs.n_not_converged == 0
    print(runs.table["mean"].round(3).to_dict())
    return runs.table["mean"]


def covers(res, data):
    lower, upper = res.conf_int().to_numpy().T
    return np.mean((lower <= data.params) & (data.params <= upper))


def by_default(data, r):
    res = PanelIFE(data.endog, data.exog).fit(r)
    found = {note.code for note in res.summary().notes}
    return {
        "default": covers(res, data),
        "the paper's": res.cov_type == "sparse",
        "weak": "weak_factors" in found,
    }


@pytest.mark.parametrize(
    ("n", "t", "r", "least"),
    [(75, 50, 2, 0.92), (200, 50, 2, 0.92), (100, 150, 2, 0.92), (48, 33, 8, 0.90)],
)
def test_default_intervals_hold_and_raise_few_alarms(n, t, r, least):
    found = means(partial(strong_design, n, t, r=r), partial(by_default, r=r), 400)
    assert least <= found["default"] <= 0.975
    assert found["the paper's"] >= 0.90
    assert found["weak"] <= 0.03


def test_the_bootstrap_holds_with_many_factors():
    def estimate(data):
        kwds = {"reps": 49, "progress": False, "seed": int(abs(data.errors[0, 0]) * 1e9)}
        return covers(
            PanelIFE(data.endog, data.exog).fit(8, cov_type="bootstrap", cov_kwds=kwds), data
        )

    assert 0.93 <= means(partial(strong_design, 48, 33, r=8), estimate, 400)["value"] <= 0.975


@pytest.mark.parametrize(
    ("n", "t", "r", "rho"), [(100, 12, 2, 0), (48, 33, 2, 0.5), (48, 33, 8, 0.5), (100, 50, 2, 0.5)]
)
def test_the_default_holds_where_the_paper_s_errors_do_not(n, t, r, rho):
    def estimate(data):
        res = PanelIFE(data.endog, data.exog).fit(r)
        paper = res.get_robustcov_results("sparse")
        return {"default": covers(res, data), "paper": covers(paper, data)}

    found = means(partial(strong_design, n, t, r=r, rho=rho), estimate, 150)
    assert found["paper"] < found["default"] - 0.03
    assert found["default"] >= 0.92


def test_weak_factors_are_warned_about_and_their_intervals_hold():
    def estimate(data):
        robust = PanelIFE(data.endog, data.exog).weak_factor_intervals(2)
        return {**by_default(data, "icp2"), "robust": covers(robust, data)}

    found = means(partial(design2, 150, 100), estimate, 40)
    assert found["weak"] >= 0.9
    assert found["default"] < 0.4
    assert found["robust"] >= 0.95


@pytest.mark.parametrize(("method", "least"), [("ewpc", 0.88), ("pc", 0.92)])
def test_the_dynamic_correction_removes_the_bias_and_covers(method, least):
    # EWPC covers 0.92 here, and its bound leaves two simulation errors below that.
    def estimate(data):
        res = PanelIFE(data.endog, data.exog).fit(2, method=method, bias_correction="dynamic")
        (lower, upper), (low, high) = res.conf_int().iloc[1], res.long_run().conf_int().iloc[0]
        found = {"lag": lower <= 0.8 <= upper, "long run": low <= 5 <= high}
        return {**found, "bias": res.params.iloc[1] - 0.8}

    runs = monte_carlo(partial(dynamic_design, 100, 20), estimate, 200, n_jobs=-1, progress=False)
    assert runs.n_failed + runs.n_not_converged <= 2
    assert abs(runs.table.loc["bias", "mean"]) < 0.006
    assert runs.table.loc[["lag", "long run"], "mean"].min() >= least


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_correction_removes_half_the_dynamic_bias(missing):
    def estimate(data):
        holes = np.random.default_rng(int(abs(data.errors[0, 0]) * 1e9)).random((20, 100)) < missing
        model = PanelIFE(np.where(holes, np.nan, data.endog), data.exog)
        return {
            f"{method} {correction}": model.fit(
                2, method=method, bias_correction=correction
            ).params.iloc[2]
            - 0.5
            for method in ("pc", "ewpc")
            for correction in (False, "analytic")
        }

    found = means(partial(strong_design, 100, 20, lagged_outcome=0.5), estimate, 100)
    for method in ("pc", "ewpc"):
        assert abs(found[f"{method} analytic"]) <= 0.5 * abs(found[f"{method} False"])


def test_ewpc_still_gains_and_covers_with_missing_cells():
    def estimate(data):
        holes = np.random.default_rng(int(abs(data.errors[0, 0]) * 1e9)).random((50, 100)) < 0.1
        model = PanelIFE(np.where(holes, np.nan, data.endog), data.exog)
        fits = {method: model.fit(2, method=method) for method in ("pc", "ewpc")}
        errors = {
            name: 5000 * np.mean((res.params - data.params) ** 2) for name, res in fits.items()
        }
        return {**errors, "covers": covers(fits["ewpc"], data)}

    found = means(partial(strong_design, 100, 50), estimate, 400)
    assert found["ewpc"] < 0.9 * found["pc"]
    assert found["covers"] >= 0.92


def test_weighting_improves_the_common_component():
    # At the scale that reproduces the paper's table. At the printed one, EWPC only ties HWPC.
    def estimate(data):
        model = FactorModel(data.endog, demean=False)
        return {
            method: np.sqrt(
                np.mean((model.fit(2, method=method).common.to_numpy() - data.common) ** 2)
            )
            for method in ("pc", "hwpc", "ewpc")
        }

    found = means(partial(design1, 150, 100, scale=0.7), estimate, 100)
    assert found["pc"] > found["hwpc"] > found["ewpc"]


def test_intervals_for_the_common_component_hold():
    def estimate(data):
        model, found = FactorModel(data.common + data.errors), {}
        for method in ("pc", "hwpc", "ewpc"):
            lower, upper = model.fit(2, method=method).conf_int()
            found[method] = np.mean(
                (lower.to_numpy() <= data.common) & (data.common <= upper.to_numpy())
            )
        return found

    assert means(partial(strong_design, 200, 200), estimate, 40).between(0.92, 0.97).all()
