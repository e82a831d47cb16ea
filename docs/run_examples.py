"""Run the code in README.rst and in the manual, and check the output that they show.

A page's ``code-block:: python`` and ``plot::`` blocks run in order, in one namespace, in a
temporary folder. A ``code-block:: text`` directly after one is what it must print; there, ``...``
stands for any text. The divorce panel is never downloaded: blocks that need it are skipped unless
WPCPANEL_DATA names its folder.
"""

import argparse
import ast
import contextlib
import difflib
import doctest
import io
import os
import re
import sys
import tempfile
import textwrap
import traceback
from dataclasses import dataclass
from pathlib import Path

import matplotlib

from wpcpanel.datasets import _divorce

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(
    r"^(?P<indent> *)\.\. (?:code-block:: *(?P<language>\w+)|plot::) *\n"
    r"(?:(?P=indent) +:.*\n)*\n*"
    r"(?P<body>(?:\n*(?P=indent) +\S.*(?:\n|\Z))*)",
    re.MULTILINE,
)


class DivorcePanelAbsent(BaseException):
    """Not an Exception, so that no example catches it."""


@dataclass
class Example:
    line: int
    code: str
    output: re.Match | None


def examples(text):
    blocks = list(BLOCK.finditer(text))
    for block, after in zip(blocks, [*blocks[1:], None], strict=False):
        if block["language"] in ("python", None):
            follows = after and not text[block.end() : after.start()].strip()
            output = after if follows and after["language"] == "text" else None
            line = text.count("\n", 0, block.start("body")) + 1
            yield Example(line, textwrap.dedent(block["body"]), output)


def forbid_download():
    def absent():
        raise DivorcePanelAbsent

    folder = os.environ.get("WPCPANEL_DATA")
    if not folder or not (Path(folder).expanduser() / _divorce.FILE).is_file():
        _divorce._locate = absent
    else:
        os.environ["WPCPANEL_DATA"] = str(Path(folder).expanduser().resolve())


def assigned(code):
    names = (node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name))
    return {node.id for node in names if isinstance(node.ctx, ast.Store)}


def execute(example, page, namespace, lost):
    """What the example prints; None if it needs the divorce panel or a name `lost` with it."""
    code = compile("\n" * (example.line - 1) + example.code, str(page), "exec")
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
            exec(code, namespace)
    except (DivorcePanelAbsent, NameError) as error:
        if isinstance(error, NameError) and error.name not in lost:
            raise
        # Later examples must not run on what an earlier one left under the same names.
        for name in assigned(example.code):
            namespace.pop(name, None)
            lost.add(name)
        return None
    return "".join(f"{line.rstrip()}\n" for line in printed.getvalue().strip("\n").splitlines())


def run_page(page, update):
    """Whether all of a page's examples ran, and printed what it shows."""
    from matplotlib import pyplot

    text, namespace, lost = page.read_text(encoding="utf-8"), {"__name__": "__main__"}, set()
    ran, checked, stale = 0, 0, []
    for example in examples(text):
        where = f"{page.name}:{example.line}"
        try:
            printed = execute(example, page, namespace, lost)
        except Exception:
            print(f"{where}: FAILED\n{traceback.format_exc()}")
            return False
        finally:
            pyplot.close("all")
        if printed is None:
            print(f"{where}: skipped: it needs the divorce panel, which WPCPANEL_DATA lacks")
            continue
        ran += 1
        if example.output:
            checked += 1
            shown = textwrap.dedent(example.output["body"])
            flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            if not doctest.OutputChecker().check_output(shown, printed, flags):
                lines = shown.splitlines(True), printed.splitlines(True)
                print(f"{where}: {'updated' if update else 'WRONG OUTPUT'}")
                print("".join(difflib.unified_diff(*lines, "shown", "printed")))
                stale.append((example.output, printed))
    if update and stale:
        for output, printed in reversed(stale):
            body = textwrap.indent(printed, output["indent"] + "    ")
            text = text[: output.start("body")] + body + text[output.end("body") :]
        page.write_text(text, encoding="utf-8")
    print(f"{page.name}: {ran} examples ran, {checked} outputs checked")
    return update or not stale


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="by default, all")
    parser.add_argument("--update", action="store_true", help="rewrite outputs that differ")
    options = parser.parse_args()
    pages = options.pages or [DOCS.parent / "README.rst", *sorted(DOCS.glob("*.rst"))]
    matplotlib.use("Agg")
    forbid_download()
    start, failed = Path.cwd(), []
    for page in [page.resolve() for page in pages]:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            if not run_page(page, options.update):
                failed.append(page.name)
            os.chdir(start)
    return f"Failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main())
