"""Back to the user's rows: residuals and clusters."""

import warnings

import numpy as np
import pandas as pd
import pytest
from frames import fit, read, warns
from numpy.testing import assert_allclose

from wpcpanel import PanelDataError, PanelIFE


def test_residuals_have_the_users_index_and_order(frame):
    frame = frame.sample(frac=1, random_state=0).set_axis(list("ab") * 20)
    frame["x"] = frame.x.where(frame.x < 8)
    result = fit(read("y ~ x", frame))
    assert result.resid.index.equals(frame.dropna().index)
    assert_allclose(result.fittedvalues.to_numpy() + result.resid.to_numpy(), frame.dropna().y)


def clustered(model, groups):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # these clusters are few
        return fit(model).get_robustcov_results("cluster", groups=groups).bse.iloc[0]


def test_groups(frame):
    frame.loc[0, ["y", "k"]] = np.nan
    model, labels = read("y ~ 0 + x", frame, effects="none"), frame.k[1:].copy()
    sums = (frame.x * fit(model).resid).groupby
    ratio = np.sqrt((sums(labels).sum() ** 2).sum() / (sums(frame.year % 4).sum() ** 2).sum())
    frame.loc[:, "k"] = "changed"
    for groups in ("k", labels[::-1], np.r_[0, pd.factorize(labels)[0]]):
        assert clustered(model, groups) == pytest.approx(ratio * clustered(model, frame.year % 4))
    assert clustered(model, "entity") == pytest.approx(clustered(model, "unit"))
    assert clustered(model, "time") == pytest.approx(clustered(model, "year"))


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ("gg", "nearest names are 'g'"),
        ("z", "'z' is missing.*'Iowa', year 2004"),
        ("w", "two groups"),
    ],
)
def test_bad_groups(frame, groups, message):
    with pytest.raises(PanelDataError, match=message):
        clustered(read("y ~ x", frame.assign(z=frame.z.drop(3), w=1)), groups)


def test_groups_for_arrays():
    y, x = np.random.default_rng(0).normal(size=(2, 6, 5))
    y[:, 0] = np.nan
    with warns("too_few_observations"):
        model = PanelIFE(y, x)
    groups = np.tile([9, 7, 7, 5, 4], (6, 1))
    expected = clustered(PanelIFE(y[:, 1:], x[:, 1:]), groups[:, 1:])
    assert clustered(model, groups) == pytest.approx(expected)
    with pytest.raises(PanelDataError, match="'region'"):
        clustered(model, "region")
