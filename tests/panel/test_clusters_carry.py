"""What is computed from a fit keeps its clusters, and sums only the lags that it has."""

import numpy as np
import pandas as pd
import pytest
from findings import codes, warned
from scipy import stats

from wpcpanel import IdentificationError, PanelIFE

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
PLAIN = {"n_factors": 0, "method": "pc"}


@pytest.fixture(scope="module")
def counties():
    """Twelve states of ten counties. The instrument, and part of each error, is the state's."""
    rng, (t, i) = np.random.default_rng(0), np.indices((60, 120)).reshape(2, -1)
    z, u, v = rng.standard_normal((3, 60, 12))[:, t, i // 10]
    u, x = u + rng.standard_normal(len(t)), 0.15 * z + v
    s, w = rng.uniform(1, 2, len(t)), rng.standard_normal(len(t))
    columns = {"y": x + u, "x": x, "z": z, "s": s, "w": w}
    return pd.DataFrame(columns | {"i": i, "t": t, "state": i // 10})


def model(formula, data, **options):
    return PanelIFE.from_formula(formula, data, entity="i", time="t", **options)


@pytest.mark.parametrize("cov_type", ["robust", "sparse", "bootstrap", "driscoll-kraay"])
def test_another_covariance_cant_drop_the_clusters(counties, cov_type):
    fit = model("y ~ x", counties).fit(cluster="state", **PLAIN)
    with pytest.raises(ValueError, match="cluster='state' would have no effect"):
        fit.get_robustcov_results(cov_type)


def test_a_bootstrap_of_clusters_counts_them_in_its_tests(counties):
    fit = model("y ~ x", counties).fit(cluster="state", **PLAIN)
    fit = fit.get_robustcov_results("bootstrap", scheme="entity", reps=10)
    reach = (fit.conf_int()[1] - fit.params) / fit.bse
    assert reach["x"] == pytest.approx(stats.t.ppf(0.975, 11))


def test_no_note_asks_for_a_covariance_that_the_clusters_forbid(counties):
    noise = model("y ~ x", counties)
    assert "narrow_intervals" in codes(noise.fit(cov_type="cr3", **PLAIN))
    assert "narrow_intervals" not in codes(noise.fit(cov_type="cr3", cluster="state", **PLAIN))


def test_clustering_later_judges_the_instruments_again(counties):
    data = counties.eval("z = w\nx = x + w * (state < 3)")  # it works in three states alone
    fit = model("y ~ [x ~ z]", data).fit(**PLAIN)
    assert "weak_instruments" not in codes(fit)
    with warned("weak_instruments"):
        later = fit.get_robustcov_results("panel-robust", cluster="state")
    assert codes(later) == codes(fit.model.fit(cluster="state", **PLAIN))
    back = later.get_robustcov_results("panel-robust", cluster="entity")
    assert "weak_instruments" not in codes(back)


def test_a_dropped_lag_is_no_zero(counties):
    data = counties.eval("d = 1 * (i < 60) * (t >= 3)")
    fit = model("y ~ lag(d, range(4)) + lag(w, range(2))", data, drop_absorbed=True).fit(**PLAIN)
    with pytest.raises(IdentificationError, match="'d' was dropped"):
        fit.response("d")
    with warned("lag_dropped", "'d'"):
        effects = fit.long_run()
    assert effects.params.isna().tolist() == [True, False]
    assert effects.bse["w"] == pytest.approx(fit.response("w").bse.iloc[-1])


def test_a_dropped_change_that_the_lags_span_loses_nothing(counties):
    fits = [
        model(f"y ~ x + lag(x){more}", counties, drop_absorbed=True).fit(**PLAIN)
        for more in ("", " + diff(x)")
    ]
    pd.testing.assert_series_equal(*(fit.response("x").params for fit in fits))


@pytest.mark.parametrize("term", ["lag(w, range(3)):s", "lag(w, range(3)) * s"])
def test_interacted_lags_are_traced_together(counties, term):
    past = sum(counties.groupby("i")["w"].shift(k) for k in range(3))
    data = counties.assign(y=past * counties["s"] + 0.01 * counties["y"])
    fit = model(f"y ~ {term}", data).fit(**PLAIN)
    np.testing.assert_allclose(fit.response("w:s").params, [1, 2, 3], atol=0.01)
    assert fit.long_run().params["w:s"] == pytest.approx(3, abs=0.01)
