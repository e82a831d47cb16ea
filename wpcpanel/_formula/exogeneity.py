"""What a formula takes as exogenous though its syntax shows that it isn't, and what to write."""

from __future__ import annotations

import ast
import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from wpcpanel._errors import PanelDataError, listing
from wpcpanel._formula.brackets import Equation
from wpcpanel._formula.inputs import Read, reads, reads_of, shift_of
from wpcpanel._formula.scope import Scope
from wpcpanel._formula.syntax import as_variable, expression, spelling
from wpcpanel._formula.terms import Term, codes_in
from wpcpanel._formula.variables import Variable, evaluate


@dataclass(frozen=True)
class _Fault:
    """The exogenous `regressors` and the `instruments` that are built from endogenous `sources`."""

    sources: list[Any]
    regressors: list[Term]
    instruments: list[Term]

    @property
    def claim(self) -> str:
        terms = listing(":".join(term) for term in (*self.regressors, *self.instruments))
        return f"The formula takes {terms} as exogenous"


def check_brackets(equation: Equation, scope: Scope) -> None:
    """Refuse an exogenous term or an instrument that holds the same period's endogenous value."""
    fault = _find_fault(equation, scope, dated=True)
    if fault is None:
        return
    # The formula that we print must be right in other periods' values too.
    in_any_period = _find_fault(equation, scope, dated=False)
    remedy = _remedy(equation, scope, fault if in_any_period is None else in_any_period)
    text = (
        f"{fault.claim}, but that is built from the endogenous {listing(fault.sources)}. {remedy}"
    )
    if set(fault.instruments) & set(equation.endogenous):
        text += " A regressor that is exogenous after all goes only outside the brackets."
    elif fault.instruments:
        text += " A leave-out mean, in which the entity's own value cancels, must be a column."
    raise PanelDataError(text)


def tie_across_periods(equation: Equation, scope: Scope) -> str:
    """How one period's error is tied to another's regressors, and the remedy; empty if it isn't."""
    fault = _find_fault(equation, scope, dated=False)
    if fault is None:
        return _lead_in_outcome(equation, scope)
    return (
        f"{fault.claim}, but that holds another period's {listing(fault.sources)}, and so that "
        f"period's error. {_remedy(equation, scope, fault)}"
    )


def _lead_in_outcome(equation: Equation, scope: Scope) -> str:
    tree = expression(equation.outcome).tree
    horizon = -min((steps for _, steps in reads(scope, tree)), default=0)
    if horizon <= 0:
        return ""
    shifts = [shift_of(scope, node) for node in ast.walk(tree)]
    shifted = [shift[0] for shift in shifts if shift is not None]
    y = as_variable(spelling(shifted[-1]))
    return (
        f"The outcome {equation.outcome!r} reads a later period, as in a local projection, so its "
        f"error holds the regressors' later values. For the effect of x at horizon {horizon}, fit "
        f"'{y} ~ lag({y}) + lag(x, range({horizon + 1}))', and read "
        f"response('x', cumulative=False). In PanelATT, fit {y!r} itself, and read effects()."
    )


def _find_fault(equation: Equation, scope: Scope, *, dated: bool) -> _Fault | None:
    """What is wrongly taken as exogenous, if anything is. Unless `dated`, a lag of x counts as x.

    Something that an endogenous term reads must be endogenous, so the exogenous terms and the
    instruments can't read it all. They may share a deflator with it, or the w of x:w.
    """
    sources: list[Read] = []

    def inputs(*terms: Term) -> list[Read]:
        found = reads_of(scope, codes_in(terms))
        return found if dated else list(dict.fromkeys((name, 0) for name, _ in found))

    def reading_a_source(terms: Iterable[Term]) -> list[Term]:
        return [term for term in terms if not set(sources).isdisjoint(inputs(term))]

    in_instruments = set(inputs(*equation.instruments))
    exogenous = in_instruments.union(inputs(*equation.exogenous))
    for read in sorted(map(inputs, equation.endogenous), key=len):
        if read and exogenous.issuperset(read) and set(sources).isdisjoint(read):
            # An instrument is likelier to share the deflator than the regressor itself.
            sources.append(min(read, key=lambda pair: pair in in_instruments))
    regressors = reading_a_source(equation.exogenous)
    outcome = inputs((equation.outcome,))
    if outcome and in_instruments.issuperset(outcome):
        sources.append(outcome[0])
    if not sources:
        return None
    names = list(dict.fromkeys(name for name, _ in sources))
    return _Fault(names, regressors, reading_a_source(equation.instruments))


def _remedy(equation: Equation, scope: Scope, fault: _Fault) -> str:
    """The advice to drop the fault's instruments, and to move its regressors into the brackets."""
    right = replace(
        equation,
        exogenous=tuple(term for term in equation.exogenous if term not in fault.regressors),
        endogenous=(*equation.endogenous, *fault.regressors),
        instruments=tuple(_right_instruments(equation, scope, fault)),
    )
    if len(right.instruments) >= len(right.endogenous):
        return f"Write {_written(right)!r}."
    unfinished = replace(right, instruments=(*right.instruments, ("another",)))
    return (
        f"Write {_written(unfinished)!r}, with an instrument from outside the model for each term "
        "in the brackets."
    )


def _written(equation: Equation) -> str:
    """The formula, with each term spelled out."""

    def spelled(terms: Iterable[Term]) -> list[str]:
        return [":".join(map(as_variable, term)) for term in terms if term]

    endogenous = " + ".join(spelled(equation.endogenous))
    instruments = " + ".join(spelled(equation.instruments))
    right = " + ".join([*spelled(equation.exogenous), f"[{endogenous} ~ {instruments}]"])
    ending = "" if () in equation.exogenous else " - 1"
    return f"{equation.outcome} ~ {right}{ending}"


def _right_instruments(equation: Equation, scope: Scope, fault: _Fault) -> list[Term]:
    """The valid instruments, and others that are built from them for the terms that lack one."""
    valid = [term for term in equation.instruments if term not in fault.instruments]
    in_model = codes_in(equation.terms)
    # The instruments proper: the z of z:w.
    proper = dict.fromkeys(tuple(code for code in term if code not in in_model) for term in valid)
    swaps = [_Swap(scope, fault.sources, codes_in(equation.endogenous), z) for z in proper if z]

    lacking = list(fault.regressors)
    if len(valid) < len(equation.endogenous):  # only then does an invalid one need a replacement
        lacking += fault.instruments
    instruments = list(valid)
    for term in lacking:
        new = [swap.term(term) for swap in swaps if swap.is_new(swap.term(term), instruments)]
        if not new:
            spare = [z for z in _products(swaps) if set(z) not in map(set, instruments)]
            new = spare[:1]
        instruments += dict.fromkeys(new)
    return instruments


def _products(swaps: list[_Swap]) -> Iterator[Term]:
    """The products of two instruments, for a term that has no counterpart, as log(x) may not."""
    for one, other in combinations(swaps, 2):
        yield tuple(codes_in([one.z, other.z]))
    for swap in swaps:
        square = spelling(expression(f"I(({' * '.join(swap.z)}) ** 2)").tree)
        if swap.adds_to_z(square):
            yield (square,)


@dataclass
class _Swap(ast.NodeTransformer):
    """Puts an instrument, the product of the variables `z`, in place of what is endogenous."""

    scope: Scope
    sources: list[Any]
    endogenous: list[str]
    z: Term

    def term(self, term: Term) -> Term:
        """z:w for x:w, and I(z ** 2) for I(x ** 2)."""
        return tuple(codes_in(map(self._variable, term)))

    def is_new(self, term: Term, instruments: list[Term]) -> bool:
        """Whether a term is none of the `instruments`. z:w is likely to be I(z * w)."""
        read = self._read(term)
        if read > self._read(self.z):
            return read not in map(self._read, instruments)
        return set(term) not in map(set, instruments)

    def adds_to_z(self, code: str) -> bool:
        """Whether a variable can be computed, varies, and isn't just a function of a dummy."""
        try:
            variable = evaluate(self.scope, code)
        except PanelDataError:
            return False
        if variable.invalid is not None and (variable.invalid & ~variable.lacks_input).any():
            return False
        if self._read((code,)) != self._read(self.z):
            return True
        z = evaluate(self.scope, self.z[0])
        return z.numbers is not None and _count(z) > 2 and _count(variable) > 1

    def visit(self, node: ast.AST) -> Any:
        """The tree with z in it."""
        if self._is_x(node):
            return ast.parse(" * ".join(self.z), mode="eval").body
        return self.generic_visit(node)

    def _variable(self, code: str) -> Term:
        tree = expression(code).tree
        if not self._holds_source(tree):
            return (code,)
        if self._is_x(tree):
            return self.z
        swapped = spelling(self.visit(copy.deepcopy(tree)))
        return (swapped,) if self.adds_to_z(swapped) else self.z

    def _read(self, term: Term) -> set[Read]:
        return set(reads_of(self.scope, term))

    def _holds_source(self, node: ast.AST) -> bool:
        return any(name in self.sources for name, _ in reads(self.scope, node))

    def _is_x(self, node: ast.AST) -> bool:
        """Whether a node is an endogenous column, or an endogenous variable as it is written."""
        written = [spelling(expression(code).tree) for code in self.endogenous]
        is_named = spelling(node) in written + self.sources
        is_column = self.scope.column_name(node) is not None
        return (is_named or is_column) and self._holds_source(node)


def _count(variable: Variable) -> int:
    """How many values a variable takes."""
    if variable.numbers is None:
        return len(variable.labels)
    return len(np.unique(variable.numbers[np.isfinite(variable.numbers)]))
