"""Formulas made of every operator and function give the columns made by hand, or are refused."""

from functools import reduce
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from frames import read
from hypothesis import assume, event, given, settings
from hypothesis import strategies as st

from wpcpanel import PanelDataError

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.DataWarning")

# Entities by periods, with a few rows absent. A hand-made column is such a grid.
N, T = 12, 22
rng = np.random.default_rng(0)
PRESENT = rng.random((N, T)) > 0.02
GRIDS = {name: np.where(PRESENT, rng.normal(size=(N, T)), np.nan) for name in "yxzwvu"}
GRIDS["g"] = np.where(PRESENT, rng.integers(3, size=(N, T)), np.nan)
unit, year = np.nonzero(PRESENT)
FRAME = pd.DataFrame({"unit": unit, "year": year, **{k: v[PRESENT] for k, v in GRIDS.items()}})
FRAME = FRAME.rename(columns={"v": "net price"}).sample(frac=1, random_state=0)

# A variable is a tree: a column's name, ("lag", tree, k), ("diff", tree, k) or (template, *trees).
FUNCTIONS = {
    "np.tanh({})": np.tanh,
    "center({})": lambda a: a - np.nanmean(a),
    "I({} ** 2)": np.square,
    "I(2 * {})": lambda a: 2 * a,
    "I({} - {})": np.subtract,
    "I(({} > 0) + ({} > 0))": lambda a, b: np.where(np.isnan(a + b), np.nan, 1 * (a > 0) + (b > 0)),
}
# These go inside a shift, where they need no I().
ARITHMETIC = {"{} + {}": np.add, "-{}": np.negative}


def shifted(grid, k):
    return pd.DataFrame(grid).shift(k, axis=1).where(PRESENT).to_numpy()


def by_hand(tree):
    if isinstance(tree, str):
        return GRIDS[tree]
    if tree[0] in ("lag", "diff"):
        inner = by_hand(tree[1])
        return shifted(inner, tree[2]) if tree[0] == "lag" else inner - shifted(inner, tree[2])
    return (FUNCTIONS | ARITHMETIC)[tree[0]](*map(by_hand, tree[1:]))


def spell(draw, tree):
    """One of the ways to write a variable."""
    if isinstance(tree, str):
        return {"v": "Q('net price')", "g": "C(g)"}.get(tree, tree)
    if tree[0] not in ("lag", "diff"):
        parts = [spell(draw, part) for part in tree[1:]]
        is_bare = [part[0] in ARITHMETIC for part in tree[1:]]
        return tree[0].format(*(f"({p})" if b else p for p, b in zip(parts, is_bare, strict=True)))
    name, x, k = tree[0], spell(draw, tree[1]), tree[2]
    ways = [f"{name}({x}, {k})", f"{name}({x}, k={k})"] + [f"{name}({x})"] * (k == 1)
    return draw(st.sampled_from(ways + [f"lead({x}, {-k})"] * (name == "lag")))


def variable(draw, names, depth=2):
    """A variable's text, and the trees of all that it lists."""
    kind = draw(st.sampled_from(["column", "function", "shift", "shift"] if depth else ["column"]))
    if kind == "column":
        name = draw(st.sampled_from(names))
        return spell(draw, name), [name]
    if kind == "function":
        return applied(draw, draw(st.sampled_from(list(FUNCTIONS))), names, depth - 1)
    template = draw(st.sampled_from([None, None, *ARITHMETIC]))
    x, trees = applied(draw, template, names, 0) if template else variable(draw, names, depth - 1)
    name = draw(st.sampled_from(["lag", "lead", "diff"]))
    listed = {
        "1": [1],
        "2": [2],
        "-1": [-1],
        "[1, 2]": [1, 2],
        "range(2)": [0, 1],
        "(2, 0)": [2, 0],
    }
    k = draw(st.sampled_from(list(listed)))
    steps = [-j if name == "lead" else j for j in listed[k]]
    kind = "diff" if name == "diff" else "lag"
    each = [(kind, tree, j) if j or kind == "diff" else tree for j in steps for tree in trees]
    return f"{name}({x}, {k})", each


def applied(draw, template, names, depth):
    parts = [variable(draw, names, depth) for _ in range(template.count("{}"))]
    texts, trees = zip(*parts, strict=True)
    return template.format(*texts), [(template, *each) for each in product(*trees)]


def side(draw, names, depth=2):
    """Some terms' text, and the set of them; None if the formula must be refused."""
    operator = draw(st.sampled_from(["", "+", "+", "-", ":", "*", "/", "**"] if depth else [""]))
    if not operator:
        if "g" in names and draw(st.integers(0, 7)) == 7:
            return "C(g)", {frozenset("g")}
        text, trees = variable(draw, names.replace("g", ""))
        return text, {frozenset([tree]) for tree in trees}
    a, left = side(draw, names, depth - 1)
    b, right = side(draw, names, depth - 1)
    if operator == "**":
        text = f"({a} + {b}) ** 2"
        if left is None or right is None:
            return text, None
        square = left | right | {s | t for s, t in combinations(left | right, 2)}
        return text, square if square != left | right else None
    if operator == "-" and left and draw(st.integers(0, 3)) < 3:
        term = draw(st.sampled_from(sorted(left, key=lambda t: sorted(map(str, t)))))
        b, right = ":".join(as_factor(draw, tree) for tree in sorted(term, key=str)), {term}
    text = f"({a}) {operator} ({b})"
    if left is None or right is None:
        return text, None
    if operator in "+-":
        return text, left | right if operator == "+" else left - right if right <= left else None
    assume(left and right and left != right)
    whole = frozenset().union(*left)
    if whole & frozenset().union(*right):
        return text, None
    crossed = {s | t for s in left for t in right}
    nested = {whole | t for t in right}
    return text, {":": crossed, "*": left | right | crossed, "/": left | nested}[operator]


def as_factor(draw, tree):
    return f"lag({spell(draw, tree)}, 0)" if tree[0] in ARITHMETIC else spell(draw, tree)


def columns(terms):
    """Each term's product; a categorical gives one for every level."""
    found = []
    for term in terms:
        numbers = reduce(np.multiply, [by_hand(t) for t in term - {"g"}], np.ones((N, T)))
        found += [numbers * (GRIDS["g"] == j) for j in range(3)] if "g" in term else [numbers]
    return np.reshape(found, (-1, N, T))


def assert_design(got, expected, has_levels):
    """The same columns in some order or, with a categorical, the same span beside a constant."""
    if not has_levels:
        assert len(got) == len(expected)
        same = np.isclose(got[:, None], expected, rtol=1e-9, atol=1e-12).all(axis=2)
        assert same.any(axis=0).all() and same.any(axis=1).all()
        return
    for a, b in ((got, expected), (expected, got)):
        basis = np.c_[np.ones(a.shape[1]), a.T]
        assert np.allclose(basis @ np.linalg.lstsq(basis, b.T, rcond=None)[0], b.T, atol=1e-6)


def check(draw):
    outcome, (y, *others) = variable(draw, "y", depth=1)
    assume(not others)
    text, terms = side(draw, "xzg")
    formula, sides = f"{outcome} ~ {text}", [terms, set(), set()]
    if draw(st.booleans()):
        (inside, sides[1]), (instruments, sides[2]) = side(draw, "wv", 1), side(draw, "u", 1)
        formula += f" + [{inside} ~ {instruments}]"
        assume(None in sides or 0 < len(sides[1]) <= len(sides[2]))
    if None in sides:
        event("refused")
        with pytest.raises(PanelDataError, match=r"removes a term|crossed with itself"):
            read(formula, FRAME, effects="time")
        return
    assume(sum(map(len, sides)) < 30)
    X, Z = columns(sides[0] | sides[1]), columns(sides[2])
    used = PRESENT & np.isfinite(by_hand(y) + X.sum(axis=0) + Z.sum(axis=0))
    data = read(formula, FRAME, effects="time")._data
    i, t = np.nonzero(used)
    cells = slice(None), data.periods.get_indexer(t), data.entities.get_indexer(i)
    assert len(data.source.rows) == used.sum()
    assert_design(data.values[:1][cells], by_hand(y)[None, used], False)
    assert_design(data.values[1:][cells], X[:, used], any("g" in term for term in terms))
    if sides[2]:
        event("instruments")
        assert_design(data.instruments[cells], Z[:, used], False)


@settings(max_examples=10)
@given(st.data())
def test_a_few_formulas(data):
    check(data.draw)


@pytest.mark.thorough
@settings(max_examples=150)
@given(st.data())
def test_many_formulas(data):
    check(data.draw)
