"""Hooks that hold the package to its registry of notes.

A test fails if the package makes a note whose code isn't registered. A run of -m "not slow" fails
if it never makes the note of some code that is.
"""

import sys
from pathlib import Path

import pytest

from wpcpanel import _errors
from wpcpanel._notes import registry

PACKAGE = Path(_errors.__file__).parent
raised = set()
restored = {}


def _watched(new):
    def make(cls, code, text):
        frame = sys._getframe(1)
        while frame.f_code.co_filename == _errors.__file__:
            frame = frame.f_back
        maker = Path(frame.f_code.co_filename)
        # A note from a pickle keeps its code, also when it is copied, and that need not be today's.
        if maker.parent == PACKAGE / "_store":
            restored[id(code)] = code
        elif PACKAGE in maker.parents and (code in registry() or id(code) not in restored):
            if code not in registry():
                pytest.fail(f"Register the code {code!r} in its folder's notes.csv.")
            raised.add(code)
        return new(cls, code, text)

    return staticmethod(make)


def _runs_every_quick_test(config):
    narrowing = ("keyword", "deselect", "ignore", "ignore_glob", "lf", "stepwise")
    idle = ("collectonly", "setuponly", "setupplan", "showfixtures", "show_fixtures_per_test")
    paths = {(config.invocation_params.dir / path).resolve() for path in config.args}
    return (
        not any(config.getoption(name, None) for name in (*narrowing, *idle))
        and config.getoption("markexpr") in ("", "not slow")
        and bool(paths & {config.rootpath, config.rootpath / "tests"})
    )


def pytest_configure():
    _errors.Note.__new__ = _watched(_errors.Note.__new__)


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    raised.update(getattr(node, "workeroutput", {}).get("raised", ()))


def pytest_sessionfinish(session, exitstatus):
    config, unraised = session.config, sorted(registry().keys() - raised)
    if hasattr(config, "workeroutput"):  # under pytest-xdist, each worker has seen only its share
        config.workeroutput["raised"] = sorted(raised)
    elif unraised and exitstatus == pytest.ExitCode.OK and _runs_every_quick_test(config):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
        config.get_terminal_writer().line(
            f"\nFAILED: no test raises these registered codes: {', '.join(unraised)}", red=True
        )
