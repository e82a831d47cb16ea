"""The correction of the bias that a lagged outcome gives each entity's regression."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cce import naive_cce as naive
from findings import codes, warned
from numpy.testing import assert_allclose

from wpcpanel import IdentificationError, PanelCCE, PanelIFE
from wpcpanel.cce.kernels import entity_bias

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
KEYS = {"entity": "i", "time": "t"}


def simulate(n, t, persistence=0.0):
    """y = 0.5 lag(y) + x + a factor + errors with this autocorrelation."""
    rng = np.random.default_rng(0)
    x, errors, y = rng.standard_normal((3, t + 20, n))
    common = rng.standard_normal((t + 20, 1)) * rng.normal(1, 0.5, n)
    for s in range(1, t + 20):
        errors[s] += persistence * errors[s - 1]
        y[s] = 0.5 * y[s - 1] + x[s] + common[s] + errors[s]
    periods, entities = np.indices((t, n)).reshape(2, -1)
    return pd.DataFrame({"y": y[20:].ravel(), "x": x[20:].ravel(), "i": entities, "t": periods})


def model(data, formula="y ~ lag(y) + x", **options):
    return PanelCCE.from_formula(formula, data, **KEYS, **options)


def naive_biases(fit, i, lags):
    """Entity i's biases, by a regression for each draw. The outcome's `lags` come first."""
    rows = fit.panel.observed[:, i]
    times = fit.panel.positions[rows]
    y, *columns = fit.panel.values[:, rows, i]
    Z = np.column_stack([*columns, fit.common[rows]])
    p, d = len(lags), len(columns)
    first = np.linalg.lstsq(Z, y, rcond=None)[0]
    corrected = first
    for _ in range(3):
        u = naive.off(Z[:, p:], y - Z[:, :p] @ corrected[:p])
        truth = np.linalg.lstsq(Z, y - u, rcond=None)[0]
        errors = []
        for signs in entity_bias._signs(len(rows), 0)[rows].T:
            new = naive.off(Z[:, p:], signs * (y - Z @ first))
            shocks = dict(
                zip(times, new * np.linalg.norm(u) / np.linalg.norm(new) - u, strict=True)
            )
            change = {}
            for t in fit.panel.positions:
                past = [change.get(t - lag, 0) for lag in lags]
                change[t] = shocks.get(t, 0) + corrected[:p] @ past
            drawn = Z.copy()
            drawn[:, :p] += [[change.get(t - lag, 0) for lag in lags] for t in times]
            outcome = y + [change[t] for t in times]
            errors.append(np.linalg.lstsq(drawn, outcome, rcond=None)[0] - truth)
        corrected = first - np.mean(errors, axis=0)
    return np.mean(errors, axis=0)[:d]


@pytest.mark.parametrize(
    ("formula", "lags"),
    [("y ~ lag(y) + x", [1]), ("y ~ lag(y) + lag(y, 3) + x + lag(x)", [1, 3]), ("y ~ lag(y)", [1])],
)
def test_the_correction_is_a_regression_for_each_draw(formula, lags, monkeypatch):
    monkeypatch.setattr(entity_bias, "blocks", lambda n, _: [slice(0, 2), slice(2, n)])
    built = model(naive.simulate(n=6, t=50, holes=0.03, gap=20), formula, average_lags=1)
    ours = built.fit()
    removed = built.fit(bias_correction=False).slopes - ours.slopes
    for i in (0, 5):
        assert_allclose(removed.iloc[i], naive_biases(ours._fit, i, lags), rtol=1e-6)
    assert_allclose(ours.params, ours.slopes.mean())
    assert_allclose(ours.get_robustcov_results("nonparametric").bse, ours.slopes.sem())


@pytest.mark.parametrize("method", ["mg", "pooled"])
def test_the_bias_is_removed(method):
    built = model(simulate(400, 30))
    results = built.fit(method)
    assert built.fit(method, bias_correction=False).params.iloc[0] < 0.46
    assert_allclose(results.params, [0.5, 1], atol=0.025)
    assert "by simulation" in str(results.summary())
    assert "serial_beside_lag" not in codes(results)
    assert pickle.loads(pickle.dumps(results)).slopes.equals(results.slopes)


def test_predictions_use_the_corrected_slopes():
    data = simulate(10, 30)
    results = model(data).fit()
    rise = (results.predict(data.assign(x=data["x"] + 1)) - results.fittedvalues).dropna()
    assert_allclose(rise, data["i"].map(results.slopes["x"])[rise.index])


@pytest.mark.thorough
def test_a_short_panel_is_refused_and_the_remedy_runs():
    data = simulate(40, 21)
    with pytest.raises(IdentificationError, match=r"21 complete periods.*PanelIFE"):
        model(data).fit()
    assert model(simulate(40, 22)).fit().n_entities == 40
    assert model(data).fit(bias_correction=False).n_entities == 40
    shared = PanelIFE.from_formula("y ~ lag(y) + x", data, **KEYS).fit()
    assert_allclose(shared.params, [0.5, 1], atol=0.1)
    assert not any("PanelCCE" in note for note in shared.notes)


def test_entities_too_short_to_correct_are_left_out():
    data = simulate(12, 30).query("i != 3 or t < 20")
    with warned("too_few_observations", "Too short: 3."):
        assert model(data).fit().dropped_entities.tolist() == [3]


def test_a_lag_that_is_not_plain_is_refused_unless_the_correction_is_off():
    data = simulate(12, 30)
    changes = model(data, "diff(y) ~ lag(y) + x")
    with pytest.raises(IdentificationError, match="plain lag"):
        changes.fit()
    assert changes.fit(bias_correction=False).params.iloc[0] < 0


def test_errors_that_persist_are_warned_of_and_the_remedy_ends_that():
    data = simulate(100, 50, persistence=0.4)
    with warned("serial_beside_lag", "lag(y, 2)"):
        model(data).fit()
    longer = model(data, "y ~ lag(y) + lag(y, 2) + x + lag(x)").fit()
    assert "serial_beside_lag" not in codes(longer)
    assert_allclose(longer.long_run().params, 2, rtol=0.1)
