"""The formula that an error prints, when a term was wrongly taken as exogenous."""

from __future__ import annotations

import ast
import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from wpcpanel._errors import PanelDataError
from wpcpanel._formula.brackets import Equation
from wpcpanel._formula.inputs import reads
from wpcpanel._formula.scope import Scope
from wpcpanel._formula.syntax import expression, spelling
from wpcpanel._formula.terms import Term
from wpcpanel._formula.variables import evaluate


def right_formula(
    equation: Equation, scope: Scope, sources: list[Any], moved: list[Term], invalid: list[Term]
) -> str:
    """The advice to drop the `invalid` instruments, and to instrument the `moved` regressors.

    `sources` are the endogenous columns that these are built from.
    """
    valid = [term for term in equation.instruments if term not in invalid]
    endogenous = [code for term in equation.endogenous for code in term]
    in_model = {code for term in equation.terms for code in term}
    # The instruments proper: the z of z:w.
    stripped = (tuple(code for code in term if code not in in_model) for term in valid)
    swaps = [_Swap(scope, sources, endogenous, z) for z in dict.fromkeys(stripped) if z]

    instruments = list(valid)
    # An invalid instrument gets a replacement only if the model needs it.
    for term in moved + invalid if len(valid) < len(equation.endogenous) else moved:
        new = [swap.term(term) for swap in swaps if swap.is_new(swap.term(term), instruments)]
        spare = [z for z in _products(swaps) if set(z) not in map(set, instruments)]
        instruments += dict.fromkeys(new or spare[:1])

    right = replace(
        equation,
        exogenous=tuple(term for term in equation.exogenous if term not in moved),
        endogenous=(*equation.endogenous, *moved),
        instruments=tuple(instruments),
    )
    if len(instruments) >= len(right.endogenous):
        return f"Write {right.written!r}."
    unfinished = replace(right, instruments=(*instruments, ("another",)))
    return (
        f"Write {unfinished.written!r}, with an instrument from outside the model for each term "
        "in the brackets."
    )


def _products(swaps: list[_Swap]) -> Iterator[Term]:
    """The products of two instruments, for a term that has no counterpart, as log(x) may not."""
    for one, other in combinations(swaps, 2):
        yield tuple(dict.fromkeys(one.z + other.z))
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
        return tuple(dict.fromkeys(new for code in term for new in self._variable(code)))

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
        explained = [*variable.missing.values(), False if variable.edge is None else variable.edge]
        if variable.invalid is not None and (variable.invalid > sum(explained)).any():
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
        new = spelling(self.visit(copy.deepcopy(tree)))
        return (new,) if not self._is_x(tree) and self.adds_to_z(new) else self.z

    def _read(self, term: Term) -> set[tuple[Any, int]]:
        return {pair for code in term for pair in reads(self.scope, expression(code).tree)}

    def _holds_source(self, node: ast.AST) -> bool:
        return any(name in self.sources for name, _ in reads(self.scope, node))

    def _is_x(self, node: ast.AST) -> bool:
        """Whether a node is an endogenous column, or an endogenous variable as it is written."""
        written = [spelling(expression(code).tree) for code in self.endogenous]
        is_named = (
            spelling(node) in written + self.sources or self.scope.column_name(node) is not None
        )
        return is_named and self._holds_source(node)


def _count(variable: Any) -> int:
    """How many values a variable takes."""
    if variable.numbers is None:
        return len(variable.labels)
    return len(np.unique(variable.numbers[np.isfinite(variable.numbers)]))
