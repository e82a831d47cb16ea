"""Variables as named columns. patsy chooses the contrasts and names, but never sees a row."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.columns import Floats, Mask, compact, is_text
from wpcpanel._data.data import Categorical
from wpcpanel._data.events import reference_of
from wpcpanel._data.text import are_bins, check_spellings, natural_key, show
from wpcpanel._errors import PanelDataError, listing
from wpcpanel._formula.record import Product
from wpcpanel._formula.terms import Term, codes_in
from wpcpanel._formula.variables import Variable


@dataclass(frozen=True)
class Columns:
    """The regressors of a formula, and the `levels` of the categoricals among them."""

    names: list[str]
    products: list[Product]
    terms: dict[str, tuple[int, ...]]
    levels: dict[str, list[Any]]
    categoricals: tuple[Categorical, ...]


def choose_levels(variable: Variable, keep: Mask) -> list[Any]:
    """The levels on the kept rows, in patsy's order, whose first is the default baseline."""
    from patsy.util import SortAnythingKey

    labels = compact(variable.codes[keep], variable.labels)[1]
    used = labels.tolist()
    name = variable.code if variable.subject is None else variable.subject
    if is_text(labels):
        check_spellings(name, used)
    if len(used) < 2:
        raise PanelDataError(
            f"{show(variable.code)} is {show(used[0])} on every row in use, so its effect can't be "
            "estimated. Take it out of the formula, or check which rows were dropped."
        )
    if variable.levels is not None:
        declared = list(variable.levels)
        unknown = [level for level in used if level not in declared]
        if unknown:
            raise PanelDataError(
                f"{show(name)} holds {listing(unknown)}, not among the levels that "
                f"{show(variable.code)} lists. Add it to levels=, or drop those rows."
            )
        return [level for level in dict.fromkeys(declared) if level in used]
    if isinstance(variable.dtype, pd.CategoricalDtype):
        return used
    return sorted(used, key=SortAnythingKey)


class _Outline:
    """A variable for patsy that has the real one's levels or width, and no rows."""

    origin = None

    def __init__(self, variable: Variable, levels: list[Any] | None) -> None:
        self.variable = variable
        self.levels = levels

    def name(self) -> str:
        return self.variable.code

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        from patsy.builtins import C

        if self.variable.numbers is not None:
            return np.empty((0, len(self.variable.numbers)))
        return C([], self.variable.contrast, self.levels)


def code_terms(
    terms: Sequence[Term],
    variables: dict[str, Variable],
    levels: dict[str, list[Any]],
    keep_intercept: bool,
    check_width: Callable[[int], None],
) -> Columns:
    """Name the columns and say how to build each; `check_width` may refuse their number."""
    in_terms = codes_in(terms)
    levels = {code: used for code, used in levels.items() if code in in_terms}
    # A contrast matrix is levels by levels, so refuse too many levels before it is built.
    least_widths = [
        math.prod(len(levels[code]) - 1 for code in term if code in levels)
        for term in terms
        if term
    ]
    check_width(sum(least_widths))
    for code in levels:
        _check_reference(variables[code], levels[code])
    info = _design(terms, variables, levels)
    shown = {code: _natural_order(variables[code], levels[code]) for code in levels}
    names: list[str] = []
    products: list[Product] = []
    places = {}
    for term, subterms in info.term_codings.items():
        if not term.factors and not keep_intercept:
            continue
        start = len(names)
        for subterm in subterms:
            pieces = [_pieces(outline, subterm, shown) for outline in subterm.factors]
            # As in patsy, the first variable varies fastest.
            for backwards in itertools.product(*reversed(pieces)):
                parts = backwards[::-1]
                names.append(":".join(name for name, _ in parts) if parts else "Intercept")
                products.append(tuple(part for _, part in parts))
        places[term.name()] = tuple(range(start, len(names)))
    check_width(len(names))
    categoricals = tuple(
        _describe(variables[code], levels[code], shown[code], names, products) for code in levels
    )
    return Columns(names, products, places, levels, categoricals)


def _design(
    terms: Sequence[Term], variables: dict[str, Variable], levels: dict[str, list[Any]]
) -> Any:
    """The contrasts that patsy chooses for these terms, as its DesignInfo."""
    import patsy

    outlines = {code: _Outline(variable, levels.get(code)) for code, variable in variables.items()}
    termlist = [patsy.Term([outlines[code] for code in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [termlist], lambda: iter([{}]), patsy.EvalEnvironment([])
        )
    except (patsy.PatsyError, AttributeError, TypeError, ValueError, IndexError) as error:
        coded = [code for code in levels if variables[code].contrast is not None]
        raise PanelDataError(
            f"The contrast in {listing(coded)} doesn't fit the levels in use: {error}. Use one "
            "such as Treatment('a level') or Sum, or a matrix with a row per level in use."
        ) from error
    return info


def _check_reference(variable: Variable, levels: list[Any]) -> None:
    """Refuse a baseline that isn't in use. patsy would take a number for a position."""
    reference = getattr(variable.contrast, "reference", getattr(variable.contrast, "omit", None))
    if reference is None or reference in levels:
        return
    is_position = isinstance(reference, int) and -len(levels) <= reference < len(levels)
    if not is_position or reference in variable.labels.tolist():
        raise PanelDataError(
            f"The baseline {show(reference)} of {show(variable.code)} is on no row in use. Choose "
            f"one of {listing(levels, 10)}."
        )


def _natural_order(variable: Variable, levels: list[Any]) -> list[int]:
    """The order to show the levels in: the user's if there is one, else 3-4 before 11-12."""
    order = list(range(len(levels)))
    chosen = variable.levels is not None or getattr(variable.dtype, "ordered", False)
    if chosen or not all(isinstance(level, str) for level in levels) or levels != sorted(levels):
        return order
    return sorted(order, key=lambda j: natural_key(levels[j]))


def _pieces(outline: _Outline, subterm: Any, shown: dict[str, list[int]]) -> list[tuple[str, Any]]:
    """The name and the product of each column that a variable brings to a term."""
    code = outline.variable.code
    numbers = outline.variable.numbers
    if numbers is not None:
        width = len(numbers)
        return [(code if width == 1 else f"{code}[{j}]", (code, j)) for j in range(width)]
    contrast = subterm.contrast_matrices[outline]
    matrix = np.array(contrast.matrix.T, dtype=np.float64, order="C")
    order = list(range(len(matrix)))
    ones = matrix == 1
    has_column_per_level = (ones.sum(axis=1) == 1).all() and ones.sum(axis=0).max() == 1
    given = outline.variable.contrast
    kind = given if isinstance(given, type) else type(given)
    if has_column_per_level and kind.__name__ in ("NoneType", "Treatment", "Sum"):
        rank_of_level = np.argsort(shown[code])
        level_of_column = matrix.argmax(axis=1)
        order = np.argsort(rank_of_level[level_of_column]).tolist()
    return [(code + contrast.column_suffixes[j], (code, matrix[j])) for j in order]


def _describe(
    variable: Variable,
    levels: list[Any],
    shown: list[int],
    names: list[str],
    products: list[Product],
) -> Categorical:
    texts = [str(level) for level in levels]
    own = [
        (name, len(product), part)
        for name, product in zip(names, products, strict=True)
        for code, part in product
        if code == variable.code
    ]
    main = [(name, part) for name, size, part in own if size == 1]
    if main:
        vectors = np.array([part for _, part in main])
    else:  # it is only in interactions
        vectors = np.array([part for _, _, part in own])
    unused = np.flatnonzero(~vectors.any(axis=0))
    dummies = (np.count_nonzero(vectors, axis=1) == 1).all()
    columns = {texts[part.argmax()]: name for name, part in main} if dummies else {}
    if all(isinstance(level, int | float) for level in levels):
        bins = min(levels) < 0 <= max(levels)  # periods before and after an event
    else:
        bins = are_bins(texts)
    return Categorical(
        name=variable.code,
        levels=tuple(texts[j] for j in shown),
        baseline=texts[unused[0]] if dummies and len(unused) == 1 else None,
        columns=columns,
        ordered=bool(getattr(variable.dtype, "ordered", False) or bins),
        reference=reference_of(getattr(variable.dtype, "categories", ())),
    )


def regressors(
    products: Sequence[Product],
    variables: dict[str, Variable],
    levels: dict[str, list[Any]],
    n: int,
) -> Iterator[Floats]:
    """Each regressor's value on each of the `n` rows; NaN where a level isn't among `levels`."""
    codes = {}
    for code, used in levels.items():
        place = {level: j for j, level in enumerate(used)}
        table = [place.get(label, -1) for label in variables[code].labels.tolist()]
        codes[code] = np.array([*table, -1], dtype=np.intp).take(variables[code].codes)

    def factor(code: str, part: Any) -> Any:
        if code in codes:
            return np.append(part, np.nan).take(codes[code])
        return variables[code].numbers[part]

    for product in products:
        parts = [factor(code, part) for code, part in product]
        with np.errstate(all="ignore"):
            column = functools.reduce(np.multiply, parts) if parts else np.ones(n)
        yield column
