"""Table 4 on the real data, and the claims that the manual makes about it."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wpcpanel import InferenceWarning, PanelIFE, replication


@pytest.fixture(scope="module")
def frame(divorce):
    return replication.table4().frame


def widths(cells):
    return cells.xs("upper", level="statistic") - cells.xs("lower", level="statistic")


@pytest.mark.thorough
def test_literal_pc_with_trends_is_near_the_published_column(frame):
    cells = frame.loc[("literal", "linear", "PC", "estimate")]
    assert_allclose(cells["computed"], cells["published"], atol=0.006, rtol=0)


def test_the_table_is_the_one_in_the_manual(frame):
    path = Path(__file__).parents[2] / "docs" / "replication" / "table4.csv"
    assert_allclose(frame["computed"], pd.read_csv(path)["computed"], rtol=1e-3, atol=1e-5)


def test_literal_wpc_agrees_with_an_independent_implementation(frame):
    expected = [0.018, 0.037, 0.030, 0.012, -0.010, -0.014, -0.016, 0.003]
    found = frame.loc[("literal", "linear", "WPC", "estimate"), "computed"]
    assert_allclose(found, expected, atol=0.0005, rtol=0)


def test_the_published_widths_need_the_misprint(frame):
    literal, projection = (widths(frame.loc[name]) for name in ("literal", "projection"))
    assert_allclose(literal["computed"], literal["published"], rtol=0.15)
    assert (projection["computed"] > 1.5 * projection["published"]).all()


def test_the_late_negative_effects_are_significant_only_with_the_misprint(frame):
    late = frame["computed"].xs(("linear", "WPC", "upper"), level=[1, 2, 3]).unstack()
    negative = late[["9-10", "11-12", "13-14"]] < 0
    assert negative.loc["literal"].all()
    assert not negative.drop("literal").any(axis=None)


@pytest.mark.parametrize(
    ("version", "cov_type"),
    [("package", "sparse"), ("cluster", "cluster")],
)
def test_the_packages_version_is_what_a_user_gets(frame, divorce, version, cov_type):
    model = PanelIFE.from_formula(
        "divorce ~ C(reform_bin)", divorce, entity="state", time="year", trend="linear"
    )
    wpc, pc = (model.fit(10, method=method, cov_type=cov_type) for method in ("ewpc", "pc"))
    cells = frame.loc[(version, "linear", "WPC"), "computed"]
    assert_allclose([cells["lower"], cells["upper"]], wpc.conf_int().T, atol=1e-8)
    assert_allclose(cells["efficiency"], (wpc.bse / pc.bse) ** 2, rtol=1e-6)
    assert cells["significant"].tolist() == (wpc.pvalues < 0.05).tolist()


def test_it_does_not_warn_of_the_paper_s_own_choices(divorce, recwarn):
    table = replication.table4()
    assert not [found for found in recwarn if issubclass(found.category, InferenceWarning)]
    assert "too narrow if the test" in " ".join(table.summary().notes)
