"""The part ``[x ~ z]`` of a formula, which gives the regressor x the instrument z."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

from wpcpanel._errors import PanelDataError
from wpcpanel._formula.scope import Scope
from wpcpanel._formula.several_lags import meaning
from wpcpanel._formula.syntax import INSTRUMENTS, expression, is_atom
from wpcpanel._formula.terms import Term, parse

Terms = tuple[Term, ...]


@dataclass(frozen=True)
class Equation:
    """A formula's outcome, its terms outside the brackets, and the two sides within them."""

    outcome: str
    exogenous: Terms
    endogenous: Terms = ()
    instruments: Terms = ()

    @property
    def terms(self) -> Terms:
        """All the regressors' terms."""
        return (*self.exogenous, *self.endogenous)

    @property
    def written(self) -> str:
        """The formula, with each term spelled out."""
        outside = [_sum([term]) for term in self.exogenous if term]
        bracket = f"[{_sum(self.endogenous)} ~ {_sum(self.instruments)}]"
        ending = "" if () in self.exogenous else " - 1"
        return f"{self.outcome} ~ {' + '.join([*outside, bracket])}{ending}"


def _sum(terms: Iterable[Term]) -> str:
    return " + ".join(":".join(map(as_variable, term)) for term in terms)


def as_variable(code: str) -> str:
    """An expression as a formula must spell it: in I(), if it has operators."""
    return code if is_atom(expression(code).tree) else f"I({code})"


def _bracket(formula: str) -> tuple[int, int, int] | None:
    """The places of the [, the ~ and the ] of the first bracket that holds a ~."""
    unquoted = re.sub(r"'[^']*'|\"[^\"]*\"", lambda text: "_" * len(text[0]), formula)
    depth, opening, tilde = 0, 0, 0
    for k, char in enumerate(unquoted):
        if char == "[" and not depth:
            # After a name or a parenthesis it is a subscript, in which ~ negates.
            opening, tilde = (0 if re.search(r"[\w)\]]$", unquoted[:k]) else k), 0
        depth += (char in "([{") - (char in ")]}")
        if char == "~" and depth == 1 and opening and not tilde:
            tilde = k
        if not depth:
            if char == "]" and tilde:
                return opening, tilde, k
            opening = 0
    return None


def read_equation(
    formula: str, scope: Scope, absorbs_intercept: bool, takes_instruments: bool
) -> Equation:
    """Parse a formula. Only a model that `takes_instruments` may have the bracket."""
    if (places := _bracket(formula)) is None:
        return Equation(*parse(formula, scope, absorbs_intercept))
    if not takes_instruments:
        raise PanelDataError(
            f"{formula!r} asks for instruments, which this model doesn't take. Use "
            "PanelIFE.from_formula, with the same formula."
        )
    opening, tilde, closing = places
    before, after = formula[:opening].rstrip(), formula[closing + 1 :].lstrip()
    left, right = formula[opening + 1 : tilde].strip(), formula[tilde + 1 : closing].strip()
    is_term = before.endswith(("~", "+")) and after[:1] in ("", "+", "-")
    if not (is_term and left and right) or _bracket(f"{before} {after}"):
        raise PanelDataError(
            f"The brackets in {formula!r} can't be read. {INSTRUMENTS} Join them to the rest with "
            "+, and put interactions inside them."
        )
    rest = f"{before} 1 {after}" if before.endswith("~") else f"{before[:-1]} {after}"
    outcome, exogenous = parse(rest, scope, absorbs_intercept)
    endogenous, instruments = (
        tuple(term for term in parse(f"{outcome} ~ {side}", scope, False)[1] if term)
        for side in (left, right)
    )
    if not endogenous:
        raise PanelDataError(f"The brackets in {formula!r} name no regressor. {INSTRUMENTS}")

    def key(term: Term) -> set[str]:
        return {meaning(scope, code) for code in term}

    outside = [key(term) for term in exogenous]
    if twice := [term for term in (*endogenous, *instruments) if key(term) in outside]:
        raise PanelDataError(
            f"{':'.join(twice[0])!r} is both inside the brackets and outside them. Write it "
            "once: a regressor outside them is exogenous, and is already its own instrument."
        )
    return Equation(outcome, exogenous, endogenous, instruments)
