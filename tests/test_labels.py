"""No estimate, draw, fold or jackknife part depends on what the entities are called."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wpcpanel import FactorModel, PanelIFE, threshold_covariance

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
N, T = 24, 16
thorough = pytest.mark.thorough


def table(n=N, t=T):
    """Two factors, errors that neighbours share, an instrument, and a law in two entities."""
    rng = np.random.default_rng(0)
    common = rng.standard_normal((t, 2)) @ rng.standard_normal((2, n))
    shocks, z, v = rng.standard_normal((3, t, n))
    errors = (shocks + 0.9 * np.roll(shocks, 1, axis=1)) * rng.uniform(0.5, 1.5, n)
    x = z + v + common / 2
    time, entity = np.indices((t, n)).reshape(2, -1)
    columns = {"y": (x + 2 * common + errors).ravel(), "x": x.ravel(), "z": z.ravel()}
    return pd.DataFrame(columns).assign(
        entity=entity,
        time=time,
        state=entity % 11,
        pair=entity // 2,
        half=entity % 2,
        size=1 + entity % 5,
        law=1.0 * (entity < 2) * (time >= t // 2),
    )


def relabelled(frame):
    """The same rows with their labels as text, which sorts 10 before 2, and then shuffled."""
    names = ["entity", "state", "pair", "half"]
    rng = np.random.default_rng(1)
    shuffled = {name: rng.permutation(frame[name].max() + 1)[frame[name]] for name in names}
    yield frame.assign(**{name: frame[name].map("no. {}".format) for name in names})
    yield frame.assign(**shuffled).sample(frac=1, random_state=0)


def assert_label_free(numbers, frame, formula="y ~ x + law", rtol=1e-6, **options):
    """`numbers` takes a model, and gives a list of arrays."""

    def of(data):
        model = PanelIFE.from_formula(formula, data, entity="entity", time="time", **options)
        return np.concatenate([np.ravel(np.asarray(part, float)) for part in numbers(model)])

    expected = of(frame)
    assert np.isfinite(expected).any()
    for other in relabelled(frame):
        assert_allclose(of(other), expected, rtol=rtol, atol=1e-9)


def estimates(**options):
    def numbers(model):
        res = model.fit(**options)
        return [res.n_factors, res.params, res.conf_int(), res.effective_clusters]

    return numbers


FULL = table()
HOLES = FULL[np.random.default_rng(2).random(len(FULL)) > 0.08]
PANELS = pytest.mark.parametrize(
    "frame", [pytest.param(FULL, id="full"), pytest.param(HOLES, id="holes", marks=thorough)]
)


@PANELS
@pytest.mark.parametrize(
    "options",
    [
        {"max_factors": 3},
        {"method": "pc", "n_factors": 3, "n_starts": 10},
        {"method": "hwpc", "n_factors": 2, "cluster": "state"},
        {"method": "ewpc", "n_factors": 2, "bias_correction": "analytic"},
        pytest.param({"n_factors": 2, "threshold_rule": "likelihood"}, marks=thorough),
        pytest.param({"ar_order": 2, "max_factors": 2}, marks=thorough),
        pytest.param({"ar_order": 1, "method": "ewpc", "n_factors": 2}, marks=thorough),
    ],
    ids=str,
)
def test_estimates(frame, options):
    assert_label_free(estimates(**options), frame, rtol=1e-5)


@thorough
@pytest.mark.parametrize("frame", [FULL, HOLES], ids=["full", "holes"])
@pytest.mark.parametrize(
    ("formula", "model", "fit"),
    [
        ("y ~ [x ~ z]", {}, {"n_starts": 5}),
        ("y ~ lag(y) + x", {}, {"bias_correction": "dynamic"}),
        ("y ~ x", {"time_effects_by": "half", "weights": "size"}, {}),
    ],
)
def test_other_models(frame, formula, model, fit):
    assert_label_free(estimates(n_factors=2, **fit), frame, formula, 1e-5, **model)


@pytest.mark.parametrize(
    ("cov_type", "kwds"),
    [
        *((name, {}) for name in ("sparse", "diagonal", "unadjusted", "robust")),
        *((name, {}) for name in ("cr3", "panel-robust", "driscoll-kraay")),
        ("cluster", {"groups": ["state", "time"]}),
        ("jackknife", {"n_groups": 4}),
        ("jackknife", {"groups": "half"}),
        ("bootstrap", {"scheme": "parametric", "reps": 3}),
        ("bootstrap", {"scheme": "wild", "reps": 3}),
    ],
    ids=str,
)
def test_covariances(cov_type, kwds):
    numbers = estimates(n_factors=2, method="ewpc", cov_type=cov_type, cov_kwds=kwds)
    assert_label_free(numbers, FULL, "y ~ x", 1e-4)


@PANELS
@pytest.mark.parametrize(
    ("formula", "cluster", "cov_type", "kwds"),
    [
        ("y ~ x", None, "bootstrap", {"scheme": "entity", "reps": 3}),
        ("y ~ x", "state", "bootstrap", {"scheme": "entity", "reps": 3}),
        ("y ~ x", None, "bootstrap", {"scheme": "parametric", "reps": 3}),
        ("y ~ lag(y) + x", None, "bootstrap", {"scheme": "recursive", "reps": 3}),
        ("y ~ x", "state", "jackknife", {}),
    ],
    ids=str,
)
def test_resampling(frame, formula, cluster, cov_type, kwds):
    options = {"cluster": cluster, "cov_type": cov_type, "cov_kwds": kwds}
    assert_label_free(estimates(n_factors=2, method="hwpc", **options), frame, formula, 1e-3)


@PANELS
@pytest.mark.parametrize("cluster", [None, "state"])
def test_placebo_draws(frame, cluster):
    def numbers(model):
        return [model.fit(2, method="pc", cluster=cluster).placebo_test("law", reps=3).draws]

    assert_label_free(numbers, frame, rtol=1e-3)


@PANELS
def test_diagnostics(frame):
    def numbers(model):
        checks = model.fit(2, cluster="state").diagnostics()
        tests = [checks.serial_correlation, checks.cross_dependence, checks.factor_strength]
        return [*tests, checks.added_factors, checks.delayed_effects, checks.unequal_slopes]

    assert_label_free(numbers, frame, "y ~ x", 1e-3)


@pytest.mark.parametrize("method", ["pc", "ewpc"])
def test_weak_factor_intervals(method):
    assert_label_free(lambda m: [m.weak_factor_intervals(2, method=method).table], FULL)


def resampled(model):
    res = model.fit(0, method="pc", cov_type="cluster")
    jackknife = res.get_robustcov_results("jackknife", n_groups=4)
    bootstrap = res.get_robustcov_results("bootstrap", scheme="entity", reps=3)
    checks = res.diagnostics()
    return [jackknife.bse, bootstrap.bse, checks.cross_dependence, checks.unequal_slopes]


def test_pairs_whose_residuals_mirror_each_other():
    assert_label_free(resampled, FULL, "y ~ x", time_effects_by="pair")


@thorough
def test_identical_entities_in_more_clusters_than_the_jackknife_has_groups():
    frame = table(110, 6).eval("state = entity % 55")
    idle = frame["entity"] < 30
    frame = frame.assign(y=frame["y"].mask(idle, 0), x=frame["x"].mask(idle, 0))
    numbers = estimates(n_factors=0, method="pc", cluster="state", cov_type="jackknife")
    assert_label_free(numbers, frame, "y ~ x")


def test_a_regressor_that_entities_share_ranks_them_alike():
    frame = FULL.assign(x=FULL.groupby(["state", "time"])["x"].transform("first"))
    assert_label_free(resampled, frame, "y ~ x")


@thorough
def test_a_weight_that_is_kept_sparse():
    numbers = estimates(n_factors=2, method="ewpc", threshold=1.3, cov_type="panel-robust")
    assert_label_free(numbers, table(300, 40), "y ~ x", 1e-8)


def wide(frame):
    """The outcome with text for names, and the same with its columns shuffled and renamed."""
    cells = frame.pivot(index="time", columns="entity", values="y")
    order = np.random.default_rng(3).permutation(N)
    return cells.add_prefix("s"), cells[order].set_axis(range(N), axis=1), order


@PANELS
@pytest.mark.parametrize("method", ["pc", "hwpc", "ewpc"])
def test_factor_models(frame, method):
    *tables, order = wide(frame)
    one, other = (FactorModel(cells).fit(method=method) for cells in tables)
    assert_allclose(other.factors, one.factors, atol=1e-5)
    assert_allclose(other.factors_se, one.factors_se, rtol=1e-5)
    assert_allclose(other.loadings, one.loadings.iloc[order], atol=1e-5)
    assert_allclose(other.loadings_se, one.loadings_se.iloc[order], rtol=1e-5)


@PANELS
@pytest.mark.parametrize("rule", ["soft", "hard", pytest.param("likelihood", marks=thorough)])
def test_thresholded_covariances(frame, rule):
    *tables, order = wide(frame)
    one, other = (threshold_covariance(cells, threshold_rule=rule) for cells in tables)
    assert one.threshold == other.threshold
    assert_allclose(other.cov, one.cov.iloc[order, order], rtol=1e-5, atol=1e-6)
