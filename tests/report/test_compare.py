import copy
import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from findings import codes, note
from numpy.testing import assert_allclose

from wpcpanel import IdentificationError, PanelIFE, compare
from wpcpanel._errors import Note

PRICE, INCOME = "np.log(price / cpi)", "np.log(ndi / cpi)"


def test_numbers_are_those_of_the_fits(pc, ewpc):
    both = compare({"PC": pc, "EWPC": ewpc}, alpha=0.1)
    row = both.table.loc["EWPC"]
    assert_allclose(row[["estimate", "std_error"]], np.c_[ewpc.params, ewpc.bse])
    assert_allclose(row[["lower", "upper"]], ewpc.conf_int(0.1))
    assert_allclose(row["relative_efficiency"], np.diag(ewpc.cov_params() / pc.cov_params()))
    assert_allclose(both.pvalues["PC"], pc.pvalues)
    cells = both.as_frame()["EWPC"]
    assert list(cells.iloc[:2]) == [f"{ewpc.params[PRICE]:.4f}***", f"({ewpc.bse[PRICE]:.4f})"]
    assert cells[f"  {INCOME}"] == f"{(ewpc.bse[INCOME] / pc.bse[INCOME]) ** 2:.3f}"
    assert (cells["Factors (r)"], cells["Effects"]) == ("2", "entity and time")


def test_stars_follow_each_fit_s_own_p_values(reform):
    fit = reform("divorce ~ reform_bin + x")
    fits = [fit, fit.get_robustcov_results("cluster"), fit.get_robustcov_results("unadjusted")]
    shown = compare(fits, diagnostics=False)
    stars = np.char.count(shown.as_frame().loc[fit.params.index].to_numpy(str), "*")
    assert np.array_equal(stars, 3 - np.digitize(shown.pvalues, [0.01, 0.05, 0.1]))
    assert len(np.unique(stars)) > 2
    assert "*" not in compare(fits, stars=False, diagnostics=False).as_text()


def test_intervals_digits_terms_and_labels(pc, ewpc):
    options = {"precision": "intervals", "alpha": 0.1, "digits": 2, "efficiency": False}
    shown = compare([pc, ewpc], terms=INCOME, labels={INCOME: "Income"}, title="", **options)
    frame, (low, high) = shown.as_frame(), ewpc.conf_int(0.1).loc[INCOME]
    assert list(frame.index[:3]) == ["Income", "", "Dep. variable"]
    assert frame["(2)"].iloc[1] == f"[{low:.2f}, {high:.2f}]"
    assert "90% intervals" in shown.as_text()
    assert "textbf" not in shown.as_latex()


def test_coefficients_are_matched_by_name(reform):
    one, two = reform("divorce ~ x"), reform("divorce ~ unilateral + x")
    shown = compare([one, two])
    assert list(shown.as_frame().loc["unilateral"] == "") == [True, False]
    assert shown.params.loc["x"].tolist() == [one.params["x"], two.params["x"]]
    assert np.isnan(shown.relative_efficiency.loc["unilateral"]).all()
    assert "differ in their regressors" in shown.summary().notes[0]


def test_no_efficiency_across_outcomes(reform):
    shown = compare([reform("divorce ~ x"), reform("divorce_rate ~ x")])
    assert shown.relative_efficiency["(2)"].isna().all()
    assert "Variance ratio" not in shown.as_text()


def test_a_stalled_fit_is_marked_in_every_format(ewpc, stalled):
    shown = compare({"good": ewpc, "bad": stalled})
    for text in (shown.as_text(), shown.as_html(), shown.as_latex(), shown.as_csv()):
        assert "bad (not converged)" in text
        assert "good (not converged)" not in text
    assert shown.table.groupby("model")["converged"].all().to_dict() == {"good": True, "bad": False}
    assert shown.relative_efficiency["bad"].isna().all()


def test_a_fit_without_a_solution_is_refused(ewpc, stalled):
    # Today's fits raise instead, but a file may hold one.
    diverged = copy.copy(stalled)
    diverged._fitted = replace(stalled._fitted, notes=(Note("diverged", "It diverged."),))
    with pytest.raises(IdentificationError, match="The fit old didn't converge"):
        compare({"new": ewpc, "old": diverged})


def test_a_shared_warning_is_given_once(ewpc):
    narrow = ewpc.get_robustcov_results("unadjusted")
    warning = note(narrow, "narrow_intervals")
    assert compare([narrow, narrow]).summary().notes.count(warning) == 1
    notes = compare({"a": narrow, "b": ewpc}).summary().notes
    assert f"a: {warning}" in notes
    assert "kinds of standard error" in notes[0]
    assert warning not in compare([narrow], diagnostics=False).summary().notes


def test_the_legend_is_one_note_and_has_the_baselines_in_every_format(reform):
    table = compare([reform("divorce ~ reform_bin"), reform("divorce ~ reform_bin + x")])
    assert codes(table.summary()).count("key") == 1
    assert "Variance ratio to (1)" in table.as_frame().index
    for text in (table.as_text(), table.as_html(), table.as_latex(), table.as_csv()):
        assert text.count("Omitted") == 1 and "the never treated" in " ".join(text.split())


def test_coefficients_with_one_label_share_a_row(reform):
    one, two = reform("divorce ~ unilateral"), reform("divorce ~ x")
    wanted = [f"{one.params['unilateral']:.4f}", f"{two.params['x']:.4f}"]
    for labels in ({"unilateral": "Law", "x": "Law"}, {"x": "unilateral"}):
        frame = compare([one, two], labels=labels, stars=False).as_frame()
        assert frame.iloc[0].tolist() == wanted
        assert list(frame.index[:3]) == [labels["x"], "", "Dep. variable"]


def test_one_label_hides_neither_of_a_fit_s_two_coefficients(reform):
    both = reform("divorce ~ unilateral + x")
    labels = {"unilateral": "Law", "x": "Law"}
    frame = compare([reform("divorce ~ x"), both], labels=labels, stars=False).as_frame()
    assert sorted(frame.loc["Law", "(2)"]) == sorted(f"{value:.4f}" for value in both.params)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_never_round_a_number_away(cigar, unit):
    data = cigar.assign(price=cigar["price"] * unit)
    fit = PanelIFE.from_formula("sales ~ price", data, entity="state", time="year").fit(0)
    estimate, error = compare(fit, stars=False).as_frame().iloc[:2, 0]
    assert float(estimate) == pytest.approx(fit.params["price"], rel=0.01, abs=0)
    assert float(error.strip("()")) == pytest.approx(fit.bse["price"], rel=0.01, abs=0)


def test_csv_holds_the_printed_cells(pc, ewpc):
    shown = compare([pc, ewpc], precision="intervals")
    rows = list(csv.reader(io.StringIO(shown.as_csv())))
    assert [row[1:] for row in rows[2:6]] == shown.as_frame().iloc[:4].to_numpy().tolist()


def test_fits_without_regressors(cigar):
    model = PanelIFE.from_formula("sales ~ 1", cigar, entity="state", time="year")
    shown = compare([model.fit(0), model.fit(1)])
    assert shown.as_frame().loc["Factors (r)"].tolist() == ["0", "1"]
    assert shown.table.empty


def test_bad_input_is_explained(pc, demand):
    with pytest.raises(TypeError, match=r"\(2\) is a PanelIFE"):
        compare([pc, demand])
    for fits, options, message in [
        ([], {}, "at least one"),
        ({1: pc, "1": pc}, {}, "must differ"),
        ([pc], {"precision": "tstats"}, "precision"),
        ([pc], {"terms": ["price"]}, "'price' is neither"),
        ([pc], {"labels": {"np.log(prices/cpi)": "Price"}}, "Did you mean"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare(fits, **options)
