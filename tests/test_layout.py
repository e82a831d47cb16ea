"""One word, one meaning; one estimator, one folder."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import wpcpanel

PACKAGE = Path(wpcpanel.__file__).parent
FILES = list(PACKAGE.rglob("*.py"))


def repeated(names):
    return {name for name, count in Counter(names).items() if count > 1}


def test_no_two_classes_share_a_name():
    texts = (file.read_text("utf-8") for file in FILES)
    assert not repeated(name for text in texts for name in re.findall(r"(?m)^class (\w+)", text))


def test_few_files_outside_their_folder_mention_instruments():
    outside = [
        file
        for file in [*FILES, *PACKAGE.rglob("*.csv")]
        if PACKAGE / "_instruments" not in file.parents
    ]
    mentions = [file for file in outside if "instrument" in file.read_text("utf-8").lower()]
    assert len(mentions) <= 20, sorted(str(file.relative_to(PACKAGE)) for file in mentions)


def dotted(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


def imported(file, modules):
    """The modules that a file imports anywhere: in a function, or for type hints, too."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), dotted(file.parent))
            for alias in node.names:
                submodule = f"{source}.{alias.name}"
                yield submodule if submodule in modules else source


@pytest.mark.thorough
def test_no_imports_form_a_circle():
    modules = {dotted(file).removesuffix(".__init__"): file for file in FILES}
    graph = {name: set(imported(file, modules)) for name, file in modules.items()}
    assert "wpcpanel._wpc.kernels.wpc" in graph["wpcpanel._instruments.recipes"]
    TopologicalSorter(graph).prepare()  # its CycleError names the circle
