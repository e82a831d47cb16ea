"""The formula that an error prints, when a term was wrongly taken as exogenous."""

from __future__ import annotations

import ast
import copy
from dataclasses import dataclass, replace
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
    # An invalid instrument gets a replacement only if the model needs it.
    in_need = moved + invalid if len(valid) < len(equation.endogenous) else moved
    endogenous = [code for term in equation.endogenous for code in term]
    in_model = {code for term in equation.terms for code in term}
    instruments = list(valid)
    for instrument in valid:
        z = [code for code in instrument if code not in in_model]
        if not z:
            continue
        swap = _Swap(scope, sources, endogenous, z)
        for new in filter(None, map(swap.term, in_need)):
            if not any(swap.repeats(new, old) for old in instruments):
                instruments.append(new)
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


@dataclass
class _Swap(ast.NodeTransformer):
    """Puts an instrument, the product of the variables `z`, in place of what is endogenous."""

    scope: Scope
    sources: list[Any]
    endogenous: list[str]
    z: list[str]

    def term(self, term: Term) -> Term:
        """z:w for x:w, and I(z ** 2) for I(x ** 2). Empty if z gives the term no instrument."""
        parts = [self._variable(code) for code in term]
        return tuple(dict.fromkeys(code for part in parts for code in part)) if all(parts) else ()

    def repeats(self, new: Term, old: Term) -> bool:
        """Whether two instruments are likely the same, as z:w and I(z * w) are."""
        is_product = self._read(new) > self._read(tuple(self.z))
        return set(new) == set(old) or (is_product and self._read(new) == self._read(old))

    def visit(self, node: ast.AST) -> Any:
        """The tree with z in it."""
        if self._is_x(node) or self.scope.column_name(node) in self.sources:
            return ast.parse(" * ".join(self.z), mode="eval").body
        return self.generic_visit(node)

    def _read(self, term: Term) -> set[tuple[Any, int]]:
        return {pair for code in term for pair in reads(self.scope, expression(code).tree)}

    def _holds_source(self, node: ast.AST) -> bool:
        return any(name in self.sources for name, _ in reads(self.scope, node))

    def _is_x(self, node: ast.AST) -> bool:
        written = [spelling(expression(code).tree) for code in self.endogenous]
        return spelling(node) in written and self._holds_source(node)

    def _variable(self, code: str) -> list[str]:
        tree = expression(code).tree
        if not self._holds_source(tree):
            return [code]
        if self._is_x(tree) or self.scope.column_name(tree) is not None:
            return self.z
        # The logarithm of z may not exist. Its square then takes that place.
        for candidate in (tree, expression(f"I({self.endogenous[0]} ** 2)").tree):
            new = spelling(self.visit(copy.deepcopy(candidate)))
            if not self._holds_source(expression(new).tree) and self._adds_to_z(new):
                return [new]
        return []

    def _adds_to_z(self, code: str) -> bool:
        """Whether a variable can be computed, varies, and isn't just a function of a dummy."""
        try:
            variable = evaluate(self.scope, code)
            z = evaluate(self.scope, self.z[0])
        except PanelDataError:
            return False
        explained = [*variable.missing.values(), False if variable.edge is None else variable.edge]
        if variable.invalid is not None and (variable.invalid > sum(explained)).any():
            return False
        if self._read((code,)) != self._read(tuple(self.z)):
            return True
        return z.numbers is not None and _count(z) > 2 and _count(variable) > 1


def _count(variable: Any) -> int:
    """How many values a variable takes."""
    if variable.numbers is None:
        return len(variable.labels)
    return len(np.unique(variable.numbers[np.isfinite(variable.numbers)]))
