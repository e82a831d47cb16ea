"""The part ``[x ~ z]`` of a formula, which gives the regressor x the instrument z."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

from wpcpanel._data import PanelData
from wpcpanel._data.builder import PanelBuilder
from wpcpanel._data.checks import check_finite
from wpcpanel._errors import PanelDataError
from wpcpanel._formula.coding import code_terms, regressors
from wpcpanel._formula.scope import Scope
from wpcpanel._formula.several_lags import meaning
from wpcpanel._formula.syntax import EFFECTS, expression
from wpcpanel._formula.terms import Term, codes_in, parse
from wpcpanel._formula.variables import Variable

Terms = tuple[Term, ...]

_HOW_TO_WRITE = (
    "In PanelIFE, instruments go in one pair of brackets: 'y ~ w + [x ~ z1 + z2]', where x is "
    "endogenous."
)
_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")
# A second ~, as in fixest's | x ~ z, or Stata's (x = z).
_FOREIGN_SYNTAX = re.compile(r"~.*[\w)\]]\s*~|(?<![\w)\]])\([^(),=]+(?<![<>!])=(?!=)", re.DOTALL)


@dataclass(frozen=True)
class Equation:
    """A formula's outcome, its terms outside the brackets, and the two sides within them.

    The `noisy` terms are among those outside.
    """

    outcome: str
    exogenous: Terms
    endogenous: Terms = ()
    instruments: Terms = ()
    noisy: Terms = ()

    @property
    def terms(self) -> Terms:
        """All the regressors' terms."""
        return (*self.exogenous, *self.endogenous)

    @property
    def codes(self) -> list[str]:
        """Each variable on the right of the formula, once."""
        return codes_in((*self.terms, *self.instruments))


def read_equation(
    formula: str, scope: Scope, absorbs_intercept: bool, takes_instruments: bool
) -> Equation:
    """Parse a formula. Only a model that `takes_instruments` may have the bracket."""
    places = _find_bracket(formula)
    if places is None:
        equation = Equation(*_parse(formula, scope, absorbs_intercept))
    elif takes_instruments:
        equation = _with_bracket(formula, places, scope, absorbs_intercept)
        _check_written_once(equation, scope)
    else:
        raise PanelDataError(
            f"{formula!r} asks for instruments, which this model doesn't take. Use "
            "PanelIFE.from_formula, with the same formula."
        )
    _check_no_column_is_called(equation, scope)
    return equation


def _find_bracket(formula: str) -> tuple[int, int, int] | None:
    """The places of the [, the ~ and the ] of the first bracket that holds a ~."""
    unquoted = _QUOTED.sub(lambda text: "_" * len(text[0]), formula)
    depth = opening = tilde = 0
    for k, char in enumerate(unquoted):
        if char == "[" and not depth:
            # After a name or a parenthesis it is a subscript, in which ~ negates.
            is_subscript = re.search(r"[\w)\]]$", unquoted[:k])
            opening = 0 if is_subscript else k
            tilde = 0
        if char in "([{":
            depth += 1
        elif char in ")]}":
            depth -= 1
        elif char == "~" and depth == 1 and opening and not tilde:
            tilde = k
        if not depth:
            if char == "]" and tilde:
                return opening, tilde, k
            opening = 0
    return None


def _with_bracket(
    formula: str, places: tuple[int, int, int], scope: Scope, absorbs_intercept: bool
) -> Equation:
    """Parse the parts of ``before [left ~ right] after``."""
    opening, tilde, closing = places
    before = formula[:opening].rstrip()
    left = formula[opening + 1 : tilde].strip()
    right = formula[tilde + 1 : closing].strip()
    after = formula[closing + 1 :].lstrip()
    is_term = before.endswith(("~", "+")) and after[:1] in ("", "+", "-")
    if not (is_term and left and right) or _find_bracket(f"{before} {after}"):
        raise PanelDataError(
            f"The brackets in {formula!r} can't be read. {_HOW_TO_WRITE} Join them to the rest "
            "with +, and put interactions inside them."
        )
    rest = f"{before} 1 {after}" if before.endswith("~") else f"{before[:-1]} {after}"
    outcome, exogenous = _parse(rest, scope, absorbs_intercept)

    def without_intercept(side: str) -> Terms:
        _, terms = _parse(f"{outcome} ~ {side}", scope, absorbs_intercept=False)
        return tuple(term for term in terms if term)

    endogenous = without_intercept(left)
    instruments = without_intercept(right)
    if not endogenous:
        raise PanelDataError(f"The brackets in {formula!r} name no regressor. {_HOW_TO_WRITE}")
    return Equation(outcome, exogenous, endogenous, instruments)


def _parse(formula: str, scope: Scope, absorbs_intercept: bool) -> tuple[str, Terms]:
    """Parse a formula without brackets, which may fail for holding another program's syntax."""
    try:
        return parse(formula, scope, absorbs_intercept)
    except PanelDataError:
        if not _FOREIGN_SYNTAX.search(_QUOTED.sub("name", formula)):
            raise
    advice = f"{_HOW_TO_WRITE} {EFFECTS}" if "|" in formula else _HOW_TO_WRITE
    raise PanelDataError(f"{formula!r} asks for instruments. {advice}")


def _check_no_column_is_called(equation: Equation, scope: Scope) -> None:
    """Stata's x1 (x2 = z) is valid Python, in which it calls x1."""
    for code in (equation.outcome, *equation.codes):
        name = scope.column_called(expression(code).tree)
        if name is not None:
            raise PanelDataError(
                f"The formula calls {name}(), but that is a column. Join terms with +. "
                f"{_HOW_TO_WRITE}"
            )


def _check_written_once(equation: Equation, scope: Scope) -> None:
    def meanings(term: Term) -> set[str]:
        return {meaning(scope, code) for code in term}

    outside = [meanings(term) for term in equation.exogenous]
    for term in (*equation.endogenous, *equation.instruments):
        if meanings(term) in outside:
            raise PanelDataError(
                f"{':'.join(term)!r} is both inside the brackets and outside them. Write it "
                "once: a regressor outside them is exogenous, and is already its own instrument."
            )


def with_instruments(
    panel: PanelData,
    equation: Equation,
    builder: PanelBuilder,
    variables: dict[str, Variable],
    levels: dict[str, list[Any]],
) -> PanelData:
    """Add the instruments, coded as they would be beside the exogenous regressors."""
    terms = (*equation.exogenous, *equation.instruments)
    coded = code_terms(terms, variables, levels, True, builder.check_width)
    places = [k for term in equation.instruments for k in coded.terms[":".join(term)]]
    names = [coded.names[k] for k in places]
    products = [coded.products[k] for k in places]
    builder.check_width(len(panel.exog_names) + len(names))
    columns = list(regressors(products, variables, coded.levels, len(builder.keep)))
    for name, column in zip(names, columns, strict=True):
        check_finite(name, column, builder.keys.describe, builder.keep)
    endogenous = sorted(k for term in equation.endogenous for k in panel.terms[":".join(term)])
    return replace(
        panel,
        instruments=builder.panel(names, columns).values if names else None,
        instrument_names=tuple(names),
        endogenous=tuple(panel.exog_names[k] for k in endogenous),
    )
