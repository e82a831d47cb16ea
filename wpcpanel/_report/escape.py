"""Users' text stays text in every output format."""

from __future__ import annotations

import html as _html
import re

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # After a line break, these two would be read as its arguments.
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
}
_NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?%?\**")


def html(text: str) -> str:
    """For HTML. A notebook would read two dollar signs as mathematics, so each is set apart."""
    return _html.escape(text).replace("$", "<span>$</span>")


def latex(text: str) -> str:
    """For LaTeX, with a true minus sign on numbers."""
    if text.startswith("-") and _NUMBER.fullmatch(text):
        return "$-$" + latex(text[1:])
    return "".join(_LATEX.get(char, char) for char in text)


def csv(text: str) -> str:
    """For CSV: a spreadsheet must not take a label for a formula."""
    risky = text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return "'" + text if risky and not _NUMBER.fullmatch(text) else text
