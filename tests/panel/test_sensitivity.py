import pytest
from findings import codes, warned

from wpcpanel import IdentificationError, PanelIFE, datasets


@pytest.mark.thorough
def test_an_r_without_a_fit_has_no_row():
    formula = "np.log(emp) ~ np.log(wage) + np.log(capital)"
    model = PanelIFE.from_formula(formula, datasets.load_empl_uk(), entity="firm", time="year")
    with warned("unsettled_factors", "r = 2"):
        across = model.sensitivity(range(3), method="pc", missing_penalty=0)
    assert list(across.results) == [0, 1] and "unsettled_factors" in codes(across.summary())
    with pytest.raises(IdentificationError, match="too many factors"):
        model.sensitivity([0, 30])


def test_it_doubts_a_covariance_that_the_user_chose(cigar):
    model = PanelIFE.from_formula("sales ~ price", cigar, entity="state", time="year")
    assert "narrow_intervals" in codes(model.sensitivity([0, 1], cov_type="sparse").summary())
    assert codes(model.sensitivity([0, 1]).summary()) == ["key"]
