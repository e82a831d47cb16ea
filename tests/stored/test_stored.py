"""Results that any release pickled still open, whole."""

import gzip
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from wpcpanel._results.components import FORMAT


def load(version):
    path = Path(__file__).with_name(f"format_{version}.pickle.gz")
    return pickle.loads(gzip.decompress(path.read_bytes()))


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_every_format_opens(version):
    results, expected, frame = load(version)
    for name, res in results.items():
        for part, values in expected[name].items():
            assert_allclose(getattr(res, part), values, atol=1e-9, err_msg=f"{name}: {part}")
        assert "Converged" in str(res.summary())
    res = results["balanced"]
    assert_allclose(res.predict(frame).dropna(), res.fittedvalues, atol=1e-9)
    assert (res.get_robustcov_results("separable").bse > 0).all()


def test_a_later_format_is_refused():
    res = load(FORMAT)[0]["factor"]
    with pytest.raises(ValueError, match="later wpcpanel"):
        res.__setstate__({**res.__getstate__(), "format": FORMAT + 1})
