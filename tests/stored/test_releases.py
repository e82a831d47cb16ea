"""Saved fits keep their estimates, standard errors and notes, whichever defaults have changed."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from stored.read import read
from stored.readings import contents, notes_of, read_off

import wpcpanel
from wpcpanel._store import format2, kinds

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")]
HERE = Path(__file__).parent
SAVED = {
    f"{path.stem}: {name}": case
    for path in sorted(HERE.glob("release_*.xz"))
    for name, case in read(path).items()
}


def opened(name):
    """The saved object, after today's release has saved it once more."""
    return pickle.loads(pickle.dumps(pickle.loads(SAVED[name][0])))


@pytest.mark.parametrize("name", SAVED)
def test_the_numbers_and_the_notes_are_those_that_were_saved(name):
    _, numbers, notes = SAVED[name]
    value = opened(name)
    for reading, expected in numbers.items():
        assert_allclose(read_off(value, reading), expected, rtol=1e-7, atol=1e-9, err_msg=reading)
    notes = [(format2.CODES.get(code, code), text) for code, text in notes]
    assert [note for note in notes if note not in notes_of(value)] == []


@pytest.mark.parametrize("name", SAVED)
def test_what_was_saved_still_prints(name):
    value = opened(name)
    shown = value.summary() if hasattr(value, "summary") else value
    assert str(shown) and getattr(value, "description", True)


def test_every_public_class_and_every_kind_is_in_a_frozen_file():
    pickles = [stored for stored, _, _ in SAVED.values()]
    for path in HERE.glob("format_[2-9]*.xz"):
        pickles += [stored for stored, _ in read(path).values()]
    frozen = {kind for stored in pickles for kind, _ in contents(stored)}
    public = {
        f"{home.__name__}.{name}"
        for home in (wpcpanel, wpcpanel.datasets, wpcpanel.replication, wpcpanel.simulation)
        for name in home.__all__
        if isinstance(getattr(home, name), type)
    }
    assert {*public, *kinds.KINDS} - frozen == set()
