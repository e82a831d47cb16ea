"""One coefficient under several spellings: the user's, patsy's, and those of other libraries."""

from __future__ import annotations

import ast
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence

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
    return found if isinstance(name, str) and (found := respell(name, names)) in names else name


def _factors(name: str) -> list[str]:
    """An interaction's parts: split at each single colon outside brackets."""
    parts, depth = [""], 0
    for piece in re.findall(r"::|.", name, re.DOTALL):
        depth += (piece in "([") - (piece in ")]")
        if piece == ":" and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def _expression(code: str, wrappers: Collection[str]) -> str:
    """Code in one spelling, without those calls around it that only tell a formula how to read."""
    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        return code.strip("`")
    while isinstance(tree, ast.Call) and ast.unparse(tree.func) in wrappers and tree.args:
        tree = tree.args[0]
    return str(tree.value) if isinstance(tree, ast.Constant) else ast.unparse(tree)


def variables_and_levels(name: str, bare: bool = True) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """What a coefficient multiplies, in any library's spelling, and each one's level or "".

    If `bare`, nothing is left of how the levels are coded.
    """
    parts = []
    for factor in _factors("Intercept" if name == "const" else name):
        code, level = factor, ""
        if found := _LEVEL.fullmatch(factor):
            code, level = found[1], re.sub(r"^(-?\d+)\.0$", r"\1", found[3] or found[4] or "")
            level = level if bare else (found[2] or "") + level
        # patsy codes a boolean as a level, and formulaic as a number.
        level = "" if level in ("True", "T.True") else level
        parts.append((_expression(code, ("I", "Q", "C") if bare else ("I", "Q")), level))
    variables, levels = zip(*sorted(parts), strict=True)
    return variables, levels


def _keys(names: Sequence[str]) -> dict[str, list[Hashable]]:
    """For each name, what an equal coefficient of another fit shares with it, surest first."""
    parsed = {name: variables_and_levels(name) for name in names}
    of_term = defaultdict(set)
    for variables, levels in parsed.values():
        of_term[variables].add(levels)
    # Under another coding a level means the same only if the same levels are left out.
    return {
        name: [name, variables_and_levels(name, False), (*own, frozenset(of_term[own[0]]))]
        for name, own in parsed.items()
    }


def matched(names: Sequence[str], others: Iterable[Sequence[str]]) -> list[str]:
    """One fit's `names`, spelled as the first of the other fits that has the same coefficient."""
    known: dict[Hashable, str] = {}
    for other in others:
        for name, keys in _keys(other).items():
            known = dict.fromkeys(keys, name) | known
    own = _keys(names)
    found = [next((known[key] for key in own[name] if key in known), name) for name in names]
    return [new if found.count(new) == 1 else old for old, new in zip(names, found, strict=True)]
