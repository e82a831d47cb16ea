import csv
import io
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest

import wpcpanel
from wpcpanel import FactorModel, Sensitivity, compare, datasets, threshold_covariance
from wpcpanel._report import escape
from wpcpanel.simulation import design1


@pytest.fixture(scope="module")
def reports(awkward):
    return [
        awkward.summary(title="<i>$a_b$</i> & 100%"),
        compare({"[a]_1": awkward, "*$b$<hr>": awkward}, precision="intervals").summary(),
        awkward.diagnostics().summary(),
        Sensitivity({2: awkward}, 0.05, []).summary(),
    ]


def test_names_survive_as_text_and_html(reports, awkward):
    for report in reports:
        page = ElementTree.fromstring(report.as_html())
        assert not {"b", "i", "hr"} & {element.tag for element in page.iter()}
        # A notebook reads two dollar signs in one run of text as mathematics.
        assert all(run.count("$") < 2 for run in page.itertext())
        for name in awkward.model.exog_names:
            assert name in "".join(page.itertext())
            assert name in report.as_text()


def test_no_csv_cell_is_a_formula(reports):
    for report in reports:
        cells = [cell for row in csv.reader(io.StringIO(report.as_csv())) for cell in row]
        assert "'=Δβ_é--[x]" in cells
        assert not any(cell.lstrip().startswith("=") for cell in cells)
    assert escape.csv("-0.25") == "-0.25"


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("-0.25**", "$-$0.25$^{**}$"),
        ("[-1.5, 2.0]", "{[}$-$1.5, 2.0]"),
        ("a_b & 5%", r"a\_b \& 5\%"),
        ("Λ λ", r"$\Lambda$ $\lambda$"),
        ("a--b", "a-{}-b"),
        ("is 'none'", "is {`}none'"),
    ],
)
def test_latex_escapes(text, latex):
    assert escape.latex(text) == latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex isn't installed")
def test_latex_compiles_without_packages(reports, tmp_path):
    body = "\n".join(report.as_latex() for report in reports)
    body += escape.latex("".join(escape._LATEX))
    source = f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}\n"
    (tmp_path / "tables.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "tables.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert run.returncode == 0, run.stdout[-2000:]


def test_the_summary_shows_the_fit_s_numbers(ewpc):
    row = next(r for r in csv.reader(io.StringIO(ewpc.summary(0.1).as_csv())) if "ndi" in r[0])
    columns = [ewpc.params, ewpc.bse, ewpc.tvalues, ewpc.pvalues, *ewpc.conf_int(0.1).T.to_numpy()]
    np.testing.assert_allclose(np.array(row[1:7], float), np.array(columns)[:, 1], atol=5e-4)
    assert row[1] in ewpc.summary().tables[1].as_latex_tabular()


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
def test_every_public_class_has_a_display(demand, ewpc):
    wide = design1(30, 25).endog
    factor = FactorModel(wide).fit(2)
    data = datasets.simulate_reform_panel()
    att = wpcpanel.PanelATT.from_formula(
        "divorce ~ 1", data, treatment="unilateral", entity="state", time="year"
    )
    imputed = att.fit()
    data["since"] = wpcpanel.event_bins(data["year"], (1960 + data.index // 99), leads=2)
    study = wpcpanel.PanelIFE.from_formula("divorce ~ since", data, entity="state", time="year")
    events = study.fit(0, method="pc")
    lagged = study.from_formula(
        "divorce ~ lag(divorce) + unilateral", data, entity="state", time="year"
    )
    keys, cigar = {"entity": "state", "time": "year"}, datasets.load_cigar()
    mean_group = wpcpanel.PanelCCE.from_formula("sales ~ price", cigar, **keys)
    two_stage = study.from_formula("sales ~ [price ~ pimin + pop]", cigar, **keys).fit(
        0, method="pc"
    )
    shown = [
        (mean_group, "sales"),
        (mean_group.fit(), "sales"),
        (wpcpanel.cd_test(cigar, "diff(sales)", **keys), "CD"),
        (two_stage.anderson_rubin(), "Anderson"),
        (two_stage.j_test(), "p-value"),
        (imputed.effects_by("cohort"), "cohort"),
        (lagged.fit(0, method="pc").long_run(), "Long-Run"),
        (lagged.fit(0, method="pc").response(lagged.exog_names[-1]), "Response of"),
        (demand.weak_factor_intervals(1), "price"),
        (events.average_effect(), "Average effect"),
        (events.pretrend_test(), "All leads"),
        (demand, "N = 46"),
        (ewpc, "EWPC"),
        (ewpc.summary(), "R-squared"),
        (ewpc.diagnostics(), "Autocorrelation"),
        (compare([ewpc]), "Observations"),
        (ewpc.placebo_test(reps=2), "p-value"),
        (att, "unilateral"),
        (imputed, "ATT"),
        (imputed.pretrend_test(1), "std err"),
        (Sensitivity({2: ewpc}, 0.05, []), "std err"),
        (factor.model, "30 series"),
        (factor, "EWPC"),
        (factor.model.select_factors(), "icp2"),
        (factor.conf_int(which="factors"), "upper"),
        (threshold_covariance(wide), "Correlations kept"),
    ]
    public = [getattr(wpcpanel, name) for name in wpcpanel.__all__]
    classes = {c for c in public if isinstance(c, type) and not issubclass(c, Exception)}
    assert {type(thing) for thing, _ in shown} == classes
    for thing, fact in shown:
        assert fact in repr(thing)
        assert repr(thing).encode("cp1252")  # a Windows console
        if not hasattr(thing, "fit"):
            assert fact in thing._repr_html_()
            assert "<table" in thing._repr_html_()


def test_an_interval_shows_each_column_s_bounds_together():
    bounds = FactorModel(design1(30, 25).endog).fit(2).conf_int(which="factors")
    first = repr(bounds).splitlines()[3].split()[1:]
    wanted = np.ravel([bounds.lower.iloc[0], bounds.upper.iloc[0]], order="F")
    np.testing.assert_allclose(np.array(first, float), wanted, atol=1e-6)
