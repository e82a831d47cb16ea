"""Users' text stays text in every output format."""

from __future__ import annotations

import html as _html
import re
import unicodedata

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
    **dict.fromkeys("\n\r\t\f", " "),
    "–": r"\textendash{}",
    "`": r"\`{}",
    # pdflatex stops at letters and signs that belong to mathematics.
    **{
        char: rf"$\{unicodedata.name(char).split()[-1].lower().replace('lamda', 'lambda')}$"
        for char in "αβγδεζηθικλμνξπρστυφχψω"
    },
    **{
        char: rf"$\{unicodedata.name(char).split()[-1].title().replace('Lamda', 'Lambda')}$"
        for char in "ΓΔΘΛΞΠΣΥΦΨΩ"
    },
    **{"≤": r"$\leq$", "≥": r"$\geq$", "≠": r"$\neq$", "−": "$-$", "∞": r"$\infty$"},
    **{chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)},
}
_DIGITS = r"[-+]?[\d,]*\.?\d+(?:e[-+]?\d+)?"
_NUMBER = re.compile(rf"{_DIGITS}%?\**")
_INTERVAL = re.compile(rf"\[({_DIGITS}), ({_DIGITS})\]")


def html(text: str) -> str:
    """For HTML. A notebook would read two dollar signs as mathematics, so each is set apart."""
    return _html.escape(text).replace("$", "<span>$</span>")


def latex(text: str) -> str:
    """For LaTeX, with a true minus sign and raised stars on numbers."""
    bounds = _INTERVAL.fullmatch(text)
    if bounds:
        return f"{{[}}{latex(bounds[1])}, {latex(bounds[2])}]"
    if text.endswith("*") and _NUMBER.fullmatch(text):
        number = text.rstrip("*")
        stars = text.removeprefix(number)
        return f"{latex(number)}$^{{{stars}}}$"
    if text.startswith("-") and _NUMBER.fullmatch(text):
        return "$-$" + latex(text[1:])
    escaped = "".join(_LATEX.get(char, char) for char in unicodedata.normalize("NFC", text))
    escaped = re.sub(r"(^|[ (]|\}T\.)-(?=\d)", r"\1$-$", escaped)
    escaped = re.sub("-(?=-)", "-{}", escaped)  # two hyphens would fuse into a dash
    return re.sub(r"(^|[ (=])'(?=\S)", r"\1{`}", escaped)  # an opening quote must face right


def csv(text: str) -> str:
    """For CSV: a spreadsheet must not take a label for a formula."""
    risky = text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return "'" + text if risky and not _NUMBER.fullmatch(text) else text
