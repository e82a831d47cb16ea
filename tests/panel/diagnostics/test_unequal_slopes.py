"""The check that a shared slope is the mean of the entities' slopes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from findings import codes, note
from numpy.testing import assert_allclose

from wpcpanel import PanelCCE, PanelIFE

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
KEYS = {"entity": "i", "time": "t"}


def frame(tilt, t=24, n=80):
    """Slopes whose mean is 1, and which rise by `tilt` with the spread of x."""
    rng, place = np.random.default_rng(0), np.linspace(-0.5, 0.5, n)
    x, z, u = rng.standard_normal((3, t, n))
    x *= np.exp(1.5 * place)
    y = (1 + tilt * place) * x + z + u
    period, entity = np.indices((t, n)).reshape(2, -1)
    columns = {"y": y.ravel(), "x": x.ravel(), "z": z.ravel(), "i": entity, "t": period}
    return pd.DataFrame(columns).assign(g=entity // 2, w=1 + entity % 3)


def fit(data, formula="y ~ x + z", **options):
    return PanelIFE.from_formula(formula, data, **KEYS).fit(**options)


def test_it_is_the_regression_of_the_entities_slopes_on_their_ranks():
    data = frame(1.5)
    model = PanelIFE.from_formula("y ~ x", data, effects="entity", **KEYS)
    found = model.fit(0, method="pc").diagnostics().unequal_slopes.loc["x"]
    within = data[["y", "x"]] - data.groupby("i")[["y", "x"]].transform("mean")
    xx, xy = (within[c].mul(within["x"]).groupby(data["i"]).sum() for c in ("x", "y"))
    ranks = sm.add_constant((xx.rank() - 1) / (len(xx) - 1))
    white = sm.OLS(xy / np.sqrt(xx), ranks.mul(np.sqrt(xx), axis=0)).fit(cov_type="HC3")
    assert_allclose(found[["estimate", "std_error"]], [white.params["x"], white.bse["x"]])


@pytest.mark.parametrize("options", [{}, {"ar_order": 2}, {"ar_order": 2, "cluster": "g"}])
def test_a_tilt_is_found_and_the_remedy_mends_it(options):
    data = frame(1.5)
    res = fit(data[np.random.default_rng(1).random(len(data)) > 0.03], **options)
    found = note(res, "unequal_slopes")
    assert res.conf_int().loc["x"].min() > 1
    assert "'x'" in found and "'z'" not in found and "PanelCCE" in found
    assert found in res.summary().notes and "Unequal slopes" in str(res.diagnostics())
    mean_group = PanelCCE.from_formula("y ~ x + z", data, **KEYS).fit(**options)
    lower, upper = mean_group.conf_int().loc["x"]
    assert lower < 1 < upper


def test_equal_slopes_pass():
    res = fit(frame(0), ar_order=2)
    assert "unequal_slopes" not in codes(res)
    assert res.diagnostics().unequal_slopes["pvalue"].notna().all()


@pytest.mark.parametrize(("t", "named"), [(8, False), (9, True)])
def test_the_mean_group_is_named_only_where_it_can_be_fitted(t, named):
    data = frame(3, t, 300)
    assert ("PanelCCE" in note(fit(data, ar_order=2), "unequal_slopes")) == named
    model = PanelCCE.from_formula("y ~ x + z", data, **KEYS)
    if named:
        assert model.fit(ar_order=2).params["x"] == pytest.approx(1, abs=0.3)
    else:
        with pytest.raises(ValueError, match="periods"):
            model.fit(ar_order=2)


def test_what_has_no_mean_group_is_not_checked():
    data = frame(1.5)
    assert list(fit(data, "y ~ x + I(z > 0)").diagnostics().unequal_slopes.index) == ["x"]
    assert fit(data, "y ~ lag(y) + x").diagnostics().unequal_slopes.empty
    weighted = PanelIFE.from_formula("y ~ x", data, weights="w", **KEYS).fit()
    assert weighted.diagnostics().unequal_slopes.empty


def test_labels_and_units_change_nothing():
    data = frame(1.5)
    other = data.assign(i=-data["i"], x=1000 * data["x"] + 5)
    first, second = (fit(d, ar_order=2).diagnostics().unequal_slopes for d in (data, other))
    assert_allclose(first["pvalue"], second["pvalue"], rtol=1e-3)
