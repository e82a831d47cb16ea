"""Lists of lags and leads are the terms that they stand for."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wpcpanel import PanelDataError, PanelIFE

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
LAGS = np.array([1, 3])


def model(right, data):
    return PanelIFE.from_formula(f"sales ~ {right}", data, entity="state", time="year")


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("lag(price, range(3))", "price + lag(price, 1) + lag(price, 2)"),
        ("lead(price, [1, 2]) + lag(price, 0)", "lead(price, 1) + lead(price, 2) + lag(price, 0)"),
        ("price + lag(price, k=(0, 2))", "price + lag(price, 2)"),
        ("lag(sales, LAGS) + ndi", "lag(sales, 1) + lag(sales, 3) + ndi"),
        ("np.log(lag(price, range(2)))", "np.log(price) + np.log(lag(price, 1))"),
        ("I(2 * lag(price + cpi, [0, 1]))", "I(2 * (price + cpi)) + I(2 * lag((price + cpi), 1))"),
        ("lag(diff(price), range(2)):ndi", "diff(price):ndi + lag(diff(price), 1):ndi"),
        ("lag(C(é), range(2))", "C(é) + lag(C(é), 1)"),
        ('lag(Q("net price"), [0, 1])', 'Q("net price") + lag(Q("net price"), 1)'),
    ],
)
def test_it_is_the_terms_written_out(cigar, short, long):
    data = cigar.assign(**{"é": cigar["sales"].rank().astype(int) % 3, "net price": cigar["price"]})
    one, other = (
        model(right, data).fit(0, method="pc", bias_correction=False) for right in (short, long)
    )
    assert list(one.params.index) == list(other.params.index)
    assert_allclose(one.params, other.params)
    assert_allclose(pickle.loads(pickle.dumps(one)).predict(data), other.predict(data))


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("lag(sales, range(3))", r"both sides.*lag\(sales, \[1, 2\]\)"),
        ("lag(price, range(0))", "lists no periods"),
        ("lag(price, [1, 1.5])", "whole number"),
        ("lag(price, range(40))", "No row has all its lags"),
    ],
)
def test_lists_that_make_no_sense_are_refused(cigar, right, words):
    with pytest.raises(PanelDataError, match=words):
        model(right, cigar)
