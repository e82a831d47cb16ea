"""Extra rows, the LaTeX for a paper, names in any spelling, and what a Windows console prints."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wpcpanel
from wpcpanel import PanelATT, PanelCCE, PanelIFE, compare, datasets
from wpcpanel._errors import Note
from wpcpanel._results.spelling import respell


def test_rows_of_every_kind(pc, ewpc):
    rows = {
        "List": [0.12345, None],
        "Dict": {"b": "x & y"},
        "Series": pd.Series({"b": 1999, "a": 25000}),
        "Flags": np.array([True, False]),
        "Small": [4e-7, np.nan],
        "Test": lambda fit: fit.f_test("np.log(price/cpi)"),
        "Method": ["Bai", "Bai and Liao"],
        "R-squared": None,
    }
    table = compare({"a": pc, "b": ewpc}, rows=rows, digits=3)
    frame = table.as_frame()
    assert "R-squared" not in frame.index
    assert frame.loc[list(rows)[:-1]].to_numpy().tolist() == [
        ["0.123", ""],
        ["", "x & y"],
        ["25,000", "1999"],
        ["Yes", "No"],
        ["4.0e-07", ""],
        ["<0.001", "<0.001"],
        ["Bai", "Bai and Liao"],
    ]
    assert r"x \& y" in table.as_latex()


@pytest.mark.parametrize("given", [[1], [1, 2, 3], "ab", 0.5, {"c": 1}, [[1, 2], [3, 4]]])
def test_a_row_that_does_not_fit_is_refused(pc, given):
    with pytest.raises(ValueError, match="'Mine'"):
        compare({"a": pc, "b": pc}, rows={"Mine": given})


def test_the_latex_gives_no_advice_unless_asked(ewpc):
    narrow = ewpc.get_robustcov_results("unadjusted")
    table = compare([narrow, ewpc])
    assert "cov_type" in table.as_text() and "Model Comparison" in table.as_text()
    assert table.summary().as_latex() == table.as_latex()
    for words in (r"cov\_type", "sensitivity", "Model Comparison"):
        assert words not in table.as_latex()
    asked = compare([narrow, ewpc], diagnostics=True, title="Demand").as_latex()
    assert r"cov\_type" in asked and "Demand" in asked


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
def test_the_latex_counts_the_rows_that_each_model_dropped():
    data = datasets.simulate_reform_panel()
    data.loc[[5, 50, 500], "divorce"] = np.nan
    keys = {"entity": "state", "time": "year"}
    att = PanelATT.from_formula("divorce ~ 1", data, treatment="unilateral", **keys).fit("ife", 0)
    ife = PanelIFE.from_formula("divorce ~ unilateral", data, **keys).fit(0, method="pc")
    cce = PanelCCE.from_formula("divorce ~ np.sin(year * divorce_rate)", data, **keys).fit()
    for fit in (att, att.effects_by("cohort"), ife, cce):
        assert re.search("3 rows (were|are)? ?dropped", compare([fit]).as_latex())


def test_the_latex_gives_no_advice_on_dropped_rows(pc, monkeypatch):
    note = Note("rows_dropped", "2 rows were dropped. If missing means untreated, fill it in.")
    monkeypatch.setattr(pc, "_notes", lambda diagnostics: [note])
    table = compare([pc])
    assert "2 rows were dropped." in table.as_latex()
    assert "untreated" in table.as_text() and "untreated" not in table.as_latex()


def test_the_latex_has_ratios_only_between_weights(demand, pc, ewpc):
    assert "Variance ratio" in compare([pc, ewpc]).as_latex()
    assert "Variance ratio" not in compare([pc, ewpc], efficiency=False).as_latex()
    corrected = demand.fit(2, method="pc", bias_correction="analytic")
    for other in (demand.fit(0), pc.get_robustcov_results("cluster"), corrected):
        assert "Variance ratio" not in compare([pc, ewpc, other]).as_latex()
        assert "Variance ratio" in compare([pc, other], efficiency=True).as_latex()


def test_names_as_the_formula_spelled_them(cigar):
    price, kind = "np.log(price/cpi)", 'C(kind,Treatment("b"))'
    data = cigar.assign(kind=np.array(list("abc"))[cigar["state"] * cigar["year"] % 3])
    formula = f"sales ~ {price} + price + {kind} + I(ndi**2):{price}"
    fit = PanelIFE.from_formula(formula, data, entity="state", time="year").fit(0, method="pc")
    own, level = fit.params["np.log(price / cpi)"], fit.params.filter(like="[T.c]").item()
    assert_allclose(fit.t_test(f"{price} = -1").effect, own)
    assert_allclose(fit.t_test({price: 1}).effect, own)
    assert_allclose(fit.t_test([f"2*{kind}[T.c]-price"]).effect, 2 * level - fit.params["price"])
    assert_allclose(fit.t_test(f"I(ndi**2):{price}").effect, fit.params.filter(like=":"))
    assert_allclose(
        fit.f_test(kind).fvalue, fit.wald_test_terms().table["statistic"].filter(like="kind")
    )
    assert fit.wald_test(f"{price} = 0, {kind}[T.a] = 0").df_num == 2
    assert compare(fit, terms=price, labels={price: "Price"}).as_frame().index[0] == "Price"
    with pytest.raises(ValueError, match="can't be read"):
        fit.t_test("np.log(cpi/price) = 0")


def test_respelling_keeps_names_apart():
    names = ["g[T.a b]", "g[T.ab]", "g[T.a-b]", "g[T.a - b]", "x", "x1"]
    for name in names:
        assert respell(f"{name} = x1", names) == f"{name} = x1"


def test_no_message_stops_a_windows_console():
    """Every string in the source but docstrings, and those of figures, LaTeX and parsing."""
    root, found = Path(wpcpanel.__file__).parent, []
    for path in root.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if (
            source.isascii()
            or "plots" in str(path.relative_to(root))
            or path.stem in ("escape", "text")
        ):
            continue
        nodes = list(ast.walk(ast.parse(source)))
        docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            text = node.value if isinstance(node, ast.Constant) else None
            if isinstance(text, str) and id(node) not in docstrings:
                found += [(path.name, text)] * (
                    text.encode("cp1252", "ignore").decode("cp1252") != text
                )
    assert not found
