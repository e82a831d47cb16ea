"""Dropping what is absorbed, and time effects by group."""

import pickle

import numpy as np
import pytest
from findings import codes, warned
from numpy.testing import assert_allclose

from wpcpanel import DataWarning, IdentificationError, PanelIFE
from wpcpanel.simulation import strong_design

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")


def table(holes=0.0, n=24, t=16):
    rng, frame = np.random.default_rng(0), strong_design(n, t, 3).frame
    frame["region"] = (frame["entity"] % 3).map(dict(enumerate(["west", "north", "east"])))
    frame["w"] = rng.uniform(0.5, 2, len(frame))
    return frame[rng.random(len(frame)) >= holes]


def model_of(frame, formula="y ~ x1 + x2", **options):
    return PanelIFE.from_formula(formula, frame, entity="entity", time="time", **options)


@pytest.mark.parametrize("holes", [0, 0.1])
def test_absorbed_and_collinear_regressors_are_dropped_by_name(holes):
    frame = table(holes).assign(both=lambda d: d["x1"] - d["x2"], size=lambda d: d["entity"] ** 2)
    formula = "y ~ size + x1 + x2 + both"
    with pytest.raises(IdentificationError, match="drop_absorbed=True"):
        model_of(frame, formula).fit(1)
    with warned("dropped_absorbed", "'size'", category=DataWarning):
        model = model_of(frame, formula, drop_absorbed=True)
    res, expected = pickle.loads(pickle.dumps(model.fit(1))), model_of(frame).fit(1)
    assert (model.exog_names, model.dropped) == (["x1", "x2"], ["size", "both"])
    assert {"dropped_absorbed", "dropped_collinear"} <= set(codes(res))
    assert_allclose(res.bse, expected.bse)
    assert_allclose(res.predict(frame), expected.fittedvalues)
    assert res.wald_test_terms().table.index.tolist() == ["x1", "x2"]


def test_cohort_interactions_with_empty_cells_can_be_fitted():
    frame = table()
    frame["cohort"] = frame["entity"] % 3 * 4 + 6  # the last adopts two periods before the end
    frame["since"] = ((frame["time"] - frame["cohort"]) // 3 + 1).clip(0, 3) * (
        frame["entity"] < 18
    )
    frame["y"] += frame["since"] * frame["cohort"]
    res = model_of(frame, "y ~ x1 + x2 + C(cohort) / C(since)", drop_absorbed=True).fit(2)
    assert "C(cohort)[14]:C(since)[T.2]" in res.model.dropped
    assert res.params["C(cohort)[10]:C(since)[T.2]"] == pytest.approx(20, abs=1.5)


def test_arrays_can_drop_and_still_predict():
    data = strong_design(20, 12, 0)
    exog = np.array([data.exog[0], np.zeros((12, 20)), data.exog[1]])
    res = PanelIFE(data.endog, exog, drop_absorbed=True).fit(1)
    assert len(res.params) == 2
    assert_allclose(res.predict(exog), res.fittedvalues)
