"""What the manual says of Tables 2, 3 and 5, at the paper's 100 draws or near them."""

import pytest

from wpcpanel import replication
from wpcpanel.replication import _table2, _table3, _table5

pytestmark = pytest.mark.slow


def relative_gaps(table, scale):
    rmse = table.frame.loc[(scale, "rmse")]
    return rmse["computed"] / rmse["published"] - 1


def reversals(table, scale):
    return {
        method
        for key, run in table.runs.items()
        for _, method, (gain, error) in _table2.gains(run.converged_draws)
        if key[0] == scale and gain < -2 * error
    }


def test_table_2_is_near_at_scale_07_and_far_at_the_printed_scale():
    table = replication.table2()
    gaps = relative_gaps(table, 0.7)
    assert gaps.index[gaps.abs() > 0.1].tolist() == [("EWPC", 150, 100)]
    assert (relative_gaps(table, 1.0) > 0.1).all()
    # A known shortfall: with a cross-validated C, EWPC doesn't always beat HWPC.
    assert reversals(table, 0.7) == {"EWPC"}
    assert "At scale 0.7, 26 of the 27 RMSEs" in table.summary().notes[-1]


def test_with_c_of_one_the_methods_rank_as_published():
    table = replication.table2(scales=[0.7], threshold=1.0)
    assert "54 hold, and 0 are reversed" in table.summary().notes[-1]


def test_converged_fits_of_design_2_are_biased_unless_sigma_is_known(monkeypatch):
    monkeypatch.setattr(_table3, "sizes", lambda _: [(50, 75), (100, 100)])
    cells = replication.table3().frame.xs("beta1", level="coefficient")
    mean, coverage = cells.loc[("converged", "mean")], cells.loc[("converged", "coverage")]
    assert (mean["computed"] > mean["published"] + 5 * mean["mc_se"]).drop("true Sigma").all()
    assert (coverage["computed"].drop("true Sigma") < 0.5).all()
    assert (mean.loc["true Sigma", "computed"] - 1).abs().max() < 0.002
    assert (coverage.loc["true Sigma", "computed"] > 0.9).all()
    assert (cells.loc[("OLS+5", "mean"), "computed"] > 1.05).all()


def test_table_5_has_wpc_ahead_but_not_the_published_scale(divorce, monkeypatch):
    monkeypatch.setattr(_table5, "_PERIODS", (50,))
    frame = replication.table5().frame
    spread, bias = frame.xs("normalized_se", level="statistic"), frame.loc[("separate", 50, "bias")]
    assert (spread["computed"] < 0.7 * spread["published"]).all()
    assert (frame.xs("efficiency", level="statistic")["computed"] < 1).all()
    assert (bias["computed"].abs() < 3 * bias["mc_se"]).all()
