"""Notes of events that the other tests don't meet."""

import numpy as np
import pytest
from findings import warned

from wpcpanel import IdentificationError, PanelATT, PanelIFE

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
KEYS = {"entity": "state", "time": "year"}


def test_a_two_way_covariance_is_repaired():
    rng = np.random.default_rng(0)
    model = PanelIFE(rng.normal(size=(6, 6)), rng.normal(size=(8, 6, 6)))
    with warned("narrow_intervals", "negative eigenvalues"):
        fit = model.fit(0, method="pc", cov_type="cluster", cov_kwds={"groups": ["entity", "time"]})
    assert np.linalg.eigvalsh(fit.cov_params())[0] == pytest.approx(0, abs=1e-12)


def test_two_periods_allow_no_test_over_time(cigar):
    fit = PanelIFE.from_formula("sales ~ price", cigar[cigar["year"] < 65], **KEYS).fit(0)
    assert "can't tell" in str(fit.diagnostics())
    assert np.isnan(fit.diagnostics().serial_correlation["z"])


def test_one_entity_that_joins_two_halves_carries_no_factor(cigar):
    data = cigar.eval("d = state < 12 and year > 85")
    data = data.query("(year > 75) == (state < 30) or state == 51")
    model = PanelATT.from_formula("sales ~ 1", data, treatment="d", **KEYS)
    assert np.isfinite(model.fit("ife", 0).bse).all()
    with pytest.raises(IdentificationError, match="doesn't converge"):
        model.fit("ife", 1)
