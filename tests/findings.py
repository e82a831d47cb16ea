"""Notes and warnings by their codes, so that their words are free to change."""

from contextlib import contextmanager

import pytest

from wpcpanel import WPCWarning


def codes(results):
    return [note.code for note in results.notes]


def note(results, code):
    (found,) = [note for note in results.notes if note.code == code]
    return found


def header(results):
    """The facts above a summary's table. A reason is named after the fact that it explains."""
    facts = {}
    for column in (0, 2):
        for row in results.summary()._facts:
            name = row[column].removesuffix(":")
            facts[f"{list(facts)[-1]} because" if name == "  because" else name] = row[column + 1]
    return facts


@contextmanager
def warned(code, *naming, category=WPCWarning):
    """The block warns with this code, in words that hold each of `naming`."""
    with pytest.warns(WPCWarning) as caught:
        yield
    found = [w.message for w in caught if getattr(w.message, "code", None) == code]
    assert found, [getattr(w.message, "code", w.message) for w in caught]
    assert isinstance(found[0], category)
    assert all(name in str(found[0]) for name in naming), found[0]
