"""One coefficient under several spellings: the user's, patsy's, and those of other libraries."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

# A variable and its level, as in C(k)[T.2] or k[2], and in pyfixest's k::2.
_LEVEL = re.compile(r"(.+?)(?:\[(T\.)?([^\[\]]*|[\[(].*[\])])\]|::(.*))", re.DOTALL)


def _pattern(name: str) -> str:
    """A regular expression for the name with any spacing, and either kind of quote."""
    pieces = re.findall(r"\w+(?:\s+\w+)*|\S", name)
    body = r"\s*".join("['\"]" if piece in ("'", '"') else re.escape(piece) for piece in pieces)
    return rf"(?<![\w.]){body}(?!\w)" if pieces else "(?!)"


def respell(text: str, names: Collection[str]) -> str:
    """`text`, with each of these names in it spaced and quoted as the name itself is."""
    if text in names or not names:
        return text
    longest_first = sorted(names, key=len, reverse=True)

    def own(found: re.Match[str]) -> str:
        return found[0] if found[0] in names else longest_first[(found.lastindex or 0) - 1]

    return re.sub("|".join(f"({_pattern(name)})" for name in longest_first), own, text)


def resolve(name: str, names: Collection[str]) -> str:
    """The one of `names` that `name` spells, or else `name` itself."""
    if not isinstance(name, str):
        return name
    found = respell(name, names)
    return found if found in names else name


def interaction_parts(name: str) -> list[str]:
    """An interaction's parts: split at each single colon outside brackets."""
    parts = [""]
    depth = 0
    for piece in re.findall(r"::|.", name, re.DOTALL):
        depth += (piece in "([") - (piece in ")]")
        if piece == ":" and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


class Part(NamedTuple):
    """One variable of a coefficient, with its level or "".

    Its `coding` is "T." for a difference from a baseline, "" for a level's own dummy, "::" for
    either of those, or else the formula's own words for some other contrast.
    """

    variable: str
    level: str
    coding: str


def plain_level(level: str) -> str:
    """A level, with a whole number spelled as an integer."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", level)


@lru_cache(maxsize=1 << 14)
def _part(factor: str) -> Part:
    code = factor
    level = ""
    coding = ""
    found = _LEVEL.fullmatch(factor)
    if found:
        code = found[1]
        level = plain_level(found[3] or found[4] or "")
        coding = "::" if found[4] else found[2] or ""
    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        return Part(code.strip("`"), level, coding)
    # These calls only tell a formula how to read the variable.
    while isinstance(tree, ast.Call) and ast.unparse(tree.func) in ("I", "Q", "C") and tree.args:
        contrast = [*tree.args[1:], *(k.value for k in tree.keywords if k.arg != "levels")]
        if contrast and "treatment" not in ast.unparse(contrast[0]).lower():
            coding = ast.unparse(contrast[0])
        tree = tree.args[0]
    variable = str(tree.value) if isinstance(tree, ast.Constant) else ast.unparse(tree)
    return Part(variable, level, coding)


def parts_of(name: str) -> list[Part]:
    """What a coefficient or a term multiplies, in any library's spelling. An intercept has none."""
    return [] if name in ("Intercept", "const") else sorted(map(_part, interaction_parts(name)))


def variables_of(name: str) -> tuple[str, ...]:
    """The variables in a coefficient or a term."""
    return tuple(part.variable for part in parts_of(name))
