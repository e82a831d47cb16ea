"""What a formula takes as exogenous, though its own syntax shows that it isn't."""

from __future__ import annotations

import ast
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from wpcpanel._errors import PanelDataError, listing
from wpcpanel._formula.brackets import Equation, as_variable
from wpcpanel._formula.inputs import reads, shift_of
from wpcpanel._formula.right_formula import right_formula
from wpcpanel._formula.scope import Scope
from wpcpanel._formula.syntax import expression, spelling
from wpcpanel._formula.terms import Term


@dataclass(frozen=True)
class _Inputs:
    """What terms read: (column, steps back), with the steps all zero unless they are `dated`."""

    scope: Scope
    dated: bool

    def of(self, *terms: Term) -> list[tuple[Any, int]]:
        trees = [expression(code).tree for term in terms for code in term]
        found = [pair for tree in trees for pair in reads(self.scope, tree)]
        return list(dict.fromkeys((name, steps if self.dated else 0) for name, steps in found))

    def reading(self, terms: Iterable[Term], pairs: Iterable[tuple[Any, int]]) -> list[Term]:
        return [term for term in terms if not set(pairs).isdisjoint(self.of(term))]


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

    def remedy(self, equation: Equation, scope: Scope) -> str:
        return right_formula(equation, scope, self.sources, self.regressors, self.instruments)


def check_brackets(equation: Equation, scope: Scope) -> None:
    """Refuse an exogenous term or an instrument that holds the same period's endogenous value."""
    fault = _fault(equation, _Inputs(scope, dated=True))
    if fault is None:
        return
    # The formula that we print must be right in other periods' values too.
    whole = _fault(equation, _Inputs(scope, dated=False)) or fault
    text = (
        f"{fault.claim}, but that is built from the endogenous {listing(fault.sources)}. "
        f"{whole.remedy(equation, scope)}"
    )
    if set(fault.instruments) & set(equation.endogenous):
        text += " A regressor that is exogenous after all goes only outside the brackets."
    elif fault.instruments:
        text += " A leave-out mean, in which the entity's own value cancels, must be a column."
    raise PanelDataError(text)


def tie_across_periods(equation: Equation, scope: Scope) -> str:
    """How one period's error is tied to another's regressors, and the remedy; empty if it isn't."""
    fault = _fault(equation, _Inputs(scope, dated=False))
    if fault is None:
        return _lead_in_outcome(equation, scope)
    return (
        f"{fault.claim}, but that holds another period's {listing(fault.sources)}, and so that "
        f"period's error. {fault.remedy(equation, scope)}"
    )


def _lead_in_outcome(equation: Equation, scope: Scope) -> str:
    tree = expression(equation.outcome).tree
    horizon = -min((steps for _, steps in reads(scope, tree)), default=0)
    if horizon <= 0:
        return ""
    shifted = [shift[0] for node in ast.walk(tree) if (shift := shift_of(scope, node))]
    y = as_variable(spelling(shifted[-1]))
    return (
        f"The outcome {equation.outcome!r} reads a later period, as in a local projection, so its "
        f"error holds the regressors' later values. For the effect of x at horizon {horizon}, fit "
        f"'{y} ~ lag({y}) + lag(x, range({horizon + 1}))', and read "
        f"response('x', cumulative=False). In PanelATT, fit {y!r} itself, and read effects()."
    )


def _fault(equation: Equation, inputs: _Inputs) -> _Fault | None:
    """What is wrongly taken as exogenous, if anything is.

    Something that an endogenous term reads must be endogenous, so the exogenous terms and the
    instruments can't read it all. They may share a deflator with it, or the w of x:w.
    """
    in_instruments = set(inputs.of(*equation.instruments))
    exogenous = in_instruments.union(inputs.of(*equation.exogenous))
    sources: list[tuple[Any, int]] = []
    for read in sorted(map(inputs.of, equation.endogenous), key=len):
        if read and exogenous.issuperset(read) and set(sources).isdisjoint(read):
            # An instrument is likelier to share the deflator than the regressor itself.
            sources.append(min(read, key=in_instruments.__contains__))
    regressors = inputs.reading(equation.exogenous, sources)
    outcome = inputs.of((equation.outcome,))
    if outcome and in_instruments.issuperset(outcome):
        sources.append(outcome[0])
    if not sources:
        return None
    names = list(dict.fromkeys(name for name, _ in sources))
    return _Fault(names, regressors, inputs.reading(equation.instruments, sources))
