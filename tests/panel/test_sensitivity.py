import pytest
from findings import codes

from wpcpanel import PanelIFE


@pytest.mark.parametrize(
    ("r", "options", "told"),
    [
        (0, {}, True),
        (0, {"method": "pc", "ar_order": 1}, True),
        (0, {"method": "pc"}, False),
        (1, {}, False),
    ],
)
@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
def test_it_says_when_no_factors_is_not_least_squares(cigar, r, options, told):
    model = PanelIFE.from_formula("sales ~ price", cigar, entity="state", time="year")
    found = codes(model.sensitivity([r], **options).summary())
    assert ("weighted_without_factors" in found) == told
