"""The registry of notes, and the hooks that hold the package to it."""

import ast
import contextlib
import copy
import csv
import functools
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from raised_codes import PACKAGE

import wpcpanel
from wpcpanel._errors import Note, warn
from wpcpanel._notes import registry

KINDS = ("fact", "data", "convergence", "inference")


def test_each_code_is_explained_once():
    codes = []
    for path in PACKAGE.rglob("notes.csv"):
        header, *rows = csv.reader(path.read_text("utf-8").splitlines())
        assert header == ["code", "kind", "meaning"] and rows == sorted(rows), path.name
        for code, kind, meaning in rows:
            assert kind in KINDS and meaning.endswith("."), code
            codes.append(code)
    assert sorted(codes) == sorted(registry())


@pytest.mark.thorough
def test_each_code_in_the_source_is_registered():
    """This also reaches the lines that no test runs."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            maker = getattr(node.func, "id", "") if isinstance(node, ast.Call) else ""
            if maker in ("Note", "warn") and isinstance(node.args[0], ast.Constant):
                kind = registry()[node.args[0].value].kind
                assert maker == "Note" or kind != "fact", node.args[0].value


@pytest.mark.parametrize(
    ("code", "category"),
    [("suspect_data", "Data"), ("maxiter", "Convergence"), ("few_clusters", "Inference")],
)
def test_a_warning_takes_its_class_from_its_kind(code, category):
    with pytest.warns(getattr(wpcpanel, f"{category}Warning")) as caught:
        note = warn(code, "Words.")
    assert (note, note.code, caught[0].message.code) == ("Words.", code, code)


@pytest.mark.parametrize("way", [copy.copy, copy.deepcopy, lambda v: pickle.loads(pickle.dumps(v))])
def test_a_copied_note_keeps_its_code(way):
    copied = way(Note("key", "Words."))
    assert (type(copied), copied, copied.code) == (Note, "Words.", "key")


SUITE = """
import pytest
from raised_codes import PACKAGE, registry

@pytest.mark.parametrize("code", {codes})
def test_raise(code):
    source = "from wpcpanel._errors import Note; Note(code, '')"
    exec(compile(source, str(PACKAGE / "any.py"), "exec"), {{"code": code}})
"""
ALL, ALL_BUT_ONE = "sorted(registry())", "sorted(registry().keys() - {'key'})"
IN_PARALLEL = ["-p", "xdist.plugin", "-n", "2"]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("codes", "arguments", "complaint"),
    [
        (ALL, IN_PARALLEL, None),
        (ALL_BUT_ONE, IN_PARALLEL, "registered codes: key\n"),
        (ALL_BUT_ONE, ["tests"], "registered codes: key\n"),
        ("['key']", ["tests/test_all.py"], None),
        ("['key']", ["-k", "raise"], None),
        ("['novel']", ["tests/test_all.py"], "Register the code 'novel'"),
    ],
)
def test_the_suite_fails_when_it_should(tmp_path, codes, arguments, complaint):
    if arguments is IN_PARALLEL:
        pytest.importorskip("xdist")
    (tmp_path / "tests").mkdir()
    (tmp_path / "pytest.ini").write_text("[pytest]\ntestpaths = tests")
    (tmp_path / "tests/conftest.py").write_text("from raised_codes import *")
    (tmp_path / "tests/test_all.py").write_text(SUITE.format(codes=codes))
    paths = os.pathsep.join(map(str, (PACKAGE.parent, Path(__file__).parent)))
    env = os.environ | {"PYTHONPATH": paths, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-q", *arguments]
    run = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert run.returncode == bool(complaint) and (complaint or "") in run.stdout, run.stdout


def test_a_warning_points_past_python_s_own_files():
    inside = {"warn": warn}
    exec(compile("def act(_): warn('maxiter', '')", str(PACKAGE / "any.py"), "exec"), inside)
    owner = type("Owner", (), {"cached": functools.cached_property(inside["act"])})
    with pytest.warns(wpcpanel.ConvergenceWarning) as caught:
        _ = owner().cached, contextlib.contextmanager(lambda: (yield))()(inside["act"])(None)
    assert [warning.filename for warning in caught] == [__file__] * 2
