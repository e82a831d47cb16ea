"""A formula's operators, applied: its outcome and its terms, each as written or refused."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from wpcpanel._errors import PanelDataError, listing
from wpcpanel._formula.scope import Scope
from wpcpanel._formula.several_lags import each_lag, meaning
from wpcpanel._formula.syntax import EFFECTS, POWER, bar_error, check_row_order, expression

Term = tuple[str, ...]
"""The codes of the variables that a term multiplies. The intercept has none."""


def codes_in(terms: Iterable[Term]) -> list[str]:
    """Each variable of some terms, once."""
    return list(dict.fromkeys(code for term in terms for code in term))


@dataclass(frozen=True)
class _Written:
    """A variable for patsy's operators, to which lag(x) and lag(x, 1) must be the same."""

    meaning: str
    code: str = field(compare=False)

    def name(self) -> str:
        return self.code


def parse(formula: str, scope: Scope, absorbs_intercept: bool) -> tuple[str, tuple[Term, ...]]:
    """The outcome's code, and the terms on the right, with every list of lags written out."""
    from patsy.parse_formula import parse_formula

    try:
        tree = parse_formula(" ".join(formula.splitlines()).strip())
        outcome = _outcome(tree)
        evaluator = _evaluator(scope)
        _check_operators(tree.args[1], evaluator)
        right = evaluator.eval(tree.args[1])
    except PanelDataError:
        raise
    except Exception as error:  # the tokenizer's errors come through as they are
        if "|" in formula:
            raise bar_error(formula) from None
        raise PanelDataError(
            f"The formula {formula!r} can't be read. Write it as 'y ~ x1 + x2', with names that "
            f'have spaces or symbols quoted, as in Q("net price").\n{error}'
        ) from None
    itself = (_written(scope, outcome),)
    if any(term.factors == itself for term in right.terms):
        raise PanelDataError(
            f"{outcome!r} is on both sides of the formula. For its past, write lag({outcome}), or "
            f"start a list of lags at 1, as in lag({outcome}, [1, 2])."
        )
    terms = tuple(tuple(variable.code for variable in term.factors) for term in right.terms)
    # The effects span a constant, so categoricals must be coded as they are beside one.
    if absorbs_intercept or not right.intercept_removed:
        terms = ((), *terms)
    return outcome, terms


def _text(node: Any) -> str:
    """A part of the formula, as the user wrote it."""
    return str(node.origin.relevant_code())


def _outcome(tree: Any) -> str:
    if len(tree.args) == 1:
        raise PanelDataError(
            f"The formula {tree.origin.code!r} must have one outcome, as in 'y ~ x1 + x2'."
        )
    left = tree.args[0]
    if left.type != "PYTHON_EXPR":
        written = tree.origin.code[: tree.token.origin.start].strip()
        raise PanelDataError(
            f"There must be one outcome to the left of ~, and the operators in {written!r} would "
            f"join or remove terms. For arithmetic, write 'I({written.replace(':', '*')}) ~ ...'."
        )
    return str(left.token.extra)


def _written(scope: Scope, code: str) -> _Written:
    if code in ("EntityEffects", "TimeEffects", "FixedEffects"):
        raise PanelDataError(f"Take {code} out of the formula. {EFFECTS}")
    check_row_order(expression(code))
    return _Written(meaning(scope, code), code)


def _evaluator(scope: Scope) -> Any:
    """Patsy's operators, for which a list of lags is the sum of its terms, in parentheses."""
    from patsy.desc import Evaluator, IntermediateExpr, Term

    def variable(_: Any, node: Any) -> Any:
        terms = [Term([_written(scope, code)]) for code in each_lag(scope, node.token.extra)]
        return IntermediateExpr(False, None, False, terms)

    evaluator = Evaluator()
    evaluator.add_op("PYTHON_EXPR", 0, variable)
    return evaluator


def _check_operators(node: Any, evaluator: Any) -> None:
    """Refuse the arithmetic that patsy's operators would lose without a word."""
    for part in node.args:
        _check_operators(part, evaluator)
    if len(node.args) != 2 or node.type in ("+", "~"):
        return
    left = evaluator.eval(node.args[0])
    if node.type == "**":
        _check_power(node, left, evaluator)
    elif node.type == "-":
        _check_subtraction(left, evaluator.eval(node.args[1]))
    else:
        _check_crossing(node, left, evaluator.eval(node.args[1]))


def _check_subtraction(left: Any, right: Any) -> None:
    """Exports - imports is just exports."""
    absent = [term.name() for term in right.terms if term not in left.terms]
    if absent:
        before = listing((term.name() for term in left.terms), 10) or "none"
        raise PanelDataError(
            f"In a formula, - removes a term, and {listing(absent)} isn't among the terms before "
            f"it ({before}). Leave it out or, for a difference, write I(a - b)."
        )


def _check_power(node: Any, left: Any, evaluator: Any) -> None:
    """x**2 is just x."""
    base, exponent = node.args
    power = _text(exponent)
    if power == "1":
        return
    is_one_variable = base.type == "PYTHON_EXPR"
    if is_one_variable or not power.isdigit() or set(evaluator.eval(node).terms) == set(left.terms):
        raise _crossed_with_itself(node, _text(base))


def _check_crossing(node: Any, left: Any, right: Any) -> None:
    """x:w:x is just x:w, and so is w:(x - 1)."""
    if left.intercept_removed or right.intercept_removed:
        raise PanelDataError(
            f"In {node.origin.code!r}, {node.type} crosses terms, and 0 or - 1 among them would "
            "be ignored. For arithmetic, write I(x - 1). To remove the intercept, end the formula "
            "with - 1."
        )
    is_square = node.args[0].type == "+" and len(left.terms) > 1 and left.terms == right.terms
    on_left = {variable for term in left.terms for variable in term.factors}
    shared = [variable for term in right.terms for variable in term.factors if variable in on_left]
    if shared and not is_square:
        raise _crossed_with_itself(node, shared[0].code)


def _crossed_with_itself(node: Any, code: str) -> PanelDataError:
    return PanelDataError(
        f"In {node.origin.code!r}, {node.type} crosses terms, and {code!r} crossed with itself "
        f"adds nothing. {POWER}"
    )
