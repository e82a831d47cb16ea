"""No number depends on the labels of entities, clusters or groups, or on the order of the rows."""

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
LABELS = ["id", "state", "region", "kind"]


@pytest.fixture(autouse=True)
def short_fits(monkeypatch):
    """The jackknife leaves out random parts, and the donors are a random few."""
    monkeypatch.setattr("wpcpanel.treatment.kernels.refits.MOST_SINGLE", 0)
    monkeypatch.setattr("wpcpanel.treatment.kernels.refits.PARTS", 5)
    monkeypatch.setattr("wpcpanel.treatment.kernels.donors.DRAWS", 15)
    monkeypatch.setattr("wpcpanel.treatment.kernels.folds.FOLDS", 3)
    monkeypatch.setattr("wpcpanel.treatment.kernels.folds.MOST_FACTORS", 1)
    monkeypatch.setattr("wpcpanel.treatment.kernels.synthetic._STEPS", 20)
    monkeypatch.setattr("wpcpanel.treatment.kernels.synthetic._PLACEBO_STEPS", 20)


def panel(twins):
    """48 entities in 24 states, six of which adopt. The last entity has no outcome.

    With `twins`, untreated entities of different states and regions share their outcomes.
    """
    rng, (t, i) = np.random.default_rng(0), np.indices((10, 48))
    y = 2 * np.outer(rng.standard_normal(10), rng.standard_normal(48))
    y += rng.standard_normal(y.shape)
    if twins:
        y[:, 12:] = y[:, rng.integers(12, 18, 36)]
    y[:, -1] = np.nan
    grids = {"id": i, "state": i // 2, "region": i // 2 % 2, "kind": i // 6}
    grids |= {"year": t, "y": y, "d": (i < 12) & (t >= 7 + i // 8)}
    return pd.DataFrame({name: grid.ravel() for name, grid in grids.items()})


def numbers(res, names):
    """All that is drawn at random. `names` leads from each column's labels to the original ones."""
    kinds = res.effects_by("kind").cov_params().rename(index=names["kind"], columns=names["kind"])
    tables = [
        res.conf_int(),
        res.selection,
        res.effects(),
        res.pretrend_test(1).table,
        res.effects("entity").rename(index=names["id"]).sort_index(),
        res.counterfactual.rename(columns=names["id"]).sort_index(axis=1),
        kinds.sort_index().sort_index(axis=1),
    ]
    return np.concatenate([table.to_numpy(float).ravel() for table in tables])


@pytest.mark.thorough
@pytest.mark.parametrize("twins", [False, True])
@pytest.mark.parametrize("cluster", [None, "state"])
@pytest.mark.parametrize("method", ["blp", "ife", "gsynth", "sdid"])
def test_numbers_text_and_shuffled_labels_give_the_same(build, method, cluster, twins):
    data, rng, found = panel(twins), np.random.default_rng(1), []
    by = "region" if cluster and method != "sdid" else None
    for relabel in (
        np.asarray,
        lambda labels: labels.astype(str),
        lambda labels: labels[::-1],
        rng.permutation,
    ):
        new = {name: relabel(np.unique(data[name])) for name in LABELS}
        changed = data.assign(**{name: new[name][data[name]] for name in LABELS})
        model = build(changed.sample(frac=1, random_state=len(found)), "y ~ 1", time_effects_by=by)
        names = {name: {label: k for k, label in enumerate(new[name])} for name in LABELS}
        found.append(numbers(model.fit(method, cluster=cluster), names))
    for other in found[1:]:
        np.testing.assert_allclose(other, found[0], rtol=1e-9, atol=1e-12)


def test_the_units_and_the_effects_change_no_draw(build):
    data = panel(twins=False).eval("d = d and id < 3")
    res = build(data, "y ~ 1").fit()
    moved = build(data.eval("y = 1000 * y + year + 50 * d"), "y ~ 1").fit()
    assert moved.bse["ATT"] == pytest.approx(1000 * res.bse["ATT"])
    assert moved.counterfactual.columns.is_monotonic_increasing
