"""Instruments on real panels, beside two-way two-stage least squares.

    python benchmarks/answers_instruments.py [draws]

The error is a real outcome y₀ and z is a real series dealt at random, each with changes of variance
one. Then x = πz + 0.6·y₀ + 0.8·(y₀ dealt at random), and y = x + y₀, so the effect is 1.
"""

import sys
import time
import warnings
import zlib
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from known import Case, _spread_of_changes, dealt_series, draw, verdict

from wpcpanel import PanelIFE, WPCWarning
from wpcpanel._errors import collect_warnings
from wpcpanel._instruments.on_instruments import DOUBTS, NoRoot
from wpcpanel.simulation import monte_carlo

LONG, SHORT = ["Cigar", "Guns", "SumHes"], ["Produc", "castle"]
# Short panels that had no part in the choice of three spare factors.
FURTHER = ["USSeatBelts", "gapminder", "Crime", "Fatalities"]
OURS = {"ar_order": 2, "method": "hwpc"}
TWO_WAY = {"n_factors": 0, "method": "pc"}


class WithInstruments(NamedTuple):
    """A case, and its instruments, each T x N."""

    case: Case
    instruments: list

    def model(self):
        columns = {f"z{j}": z.ravel() for j, z in enumerate(self.instruments)}
        formula = f"y ~ [x ~ {' + '.join(columns)}]"
        frame = self.case.frame().assign(**columns)
        return PanelIFE.from_formula(formula, frame, entity="i", time="t")


def _within(cells):
    return cells - cells.mean(axis=0) - cells.mean(axis=1, keepdims=True) + cells.mean()


def endogenous(panel, rng, pi=1.0, factor=False, count=1, direct=0.0):
    """With `factor`, z holds y₀'s first principal component. `direct` is one z's own effect."""
    y0 = panel.y / _spread_of_changes(panel.y)
    filled = pd.DataFrame(y0).interpolate(limit_direction="both").to_numpy()
    z = [2 * dealt_series(panel._replace(y=y0), rng) for _ in range(count)]
    if factor:
        left, sizes, right = np.linalg.svd(_within(filled), full_matrices=False)
        z = [one + sizes[0] * np.outer(left[:, 0], right[0]) for one in z]
    x = pi * sum(z) + 0.6 * filled + 0.8 * filled[:, rng.permutation(y0.shape[1])]
    return WithInstruments(Case(x + y0 + direct * z[-1], x, 1.0), z)


def measured_twice(panel, rng):
    """The design "noisy", with a second measurement whose noise is its own."""
    x = dealt_series(panel, rng)
    first, second = x + rng.normal(0, np.sqrt(0.05) * _within(x).std(), (2, *x.shape))
    return WithInstruments(Case(panel.y + x, first, 1.0), [second])


DESIGNS = {
    "strong": endogenous,
    "weak": partial(endogenous, pi=0.1),
    "useless": partial(endogenous, pi=0.0),
    "holds a factor": partial(endogenous, factor=True),
    "noisy": measured_twice,
}


def _outcomes(drawn, options):
    """One draw's numbers. The set covers 1 if the test accepts it, which takes a single fit."""
    model = drawn.model()
    try:
        with collect_warnings() as caught:
            ours = model.fit(**options, progress=False)
    except NoRoot:
        test = model.anderson_rubin(**options, progress=False)
        found = {"root": False, "warned": True}
    else:
        test = ours.anderson_rubin()
        warned = any(one.code in DOUBTS for one in caught)
        found = verdict(ours, drawn.case, warned=warned)
        found |= {"F": ours.first_stage["F"].iloc[0], "root": True, "r": ours.n_factors}
    two_way = model.fit(**TWO_WAY)
    found |= {f"2SLS {key}": value for key, value in verdict(two_way, drawn.case).items()}
    found["AR covers"] = test.pvalue_at(1) >= 0.05
    return found


def _runs(name, design, outcomes, draws, holes=False, n_jobs=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WPCWarning)
        draw_one, seed = partial(draw, name, design, holes=holes), zlib.crc32(name.encode())
        runs = monte_carlo(draw_one, outcomes, draws, seed=seed, n_jobs=n_jobs, progress=False)
    return runs.draws.astype(float)


def row(name, design, draws, holes=False, n_jobs=None, **options):
    """The figures of one design on one panel. `options` change those of our fit."""
    runs = _runs(name, design, partial(_outcomes, options=OURS | options), draws, holes, n_jobs)
    error = runs["error"].abs()
    return {
        "2SLS covers": runs["2SLS covers"].mean(),
        "covers": runs["covers"].mean(),
        "AR covers": runs["AR covers"].mean(),
        "error / 2SLS's": error.median() / runs["2SLS error"].abs().median(),
        "SE / RMSE": runs["se"].median() / np.sqrt(np.mean(error**2)),
        "median estimate": 1 + runs["error"].median(),
        "median F": runs["F"].median(),
        "median r": runs["r"].median(),
        "warned": runs["warned"].mean(),
        "silent misses": ((1 - runs["covers"]) * (1 - runs["warned"])).mean(),
        "no root": 1 - runs["root"].mean(),
        "draws": runs["root"].count(),
    }


def _frame(rows):
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["design", "panel"])


def table(draws=100, n_jobs=None):
    """A row for each design and panel, of ``fit(ar_order=2, method="hwpc")``.

    The targets: "covers" is 0.92 or more with a strong instrument, and "AR covers" with a weak or
    useless one; "error / 2SLS's", a ratio of medians, is at most 0.5.
    """
    return _frame(
        {
            (label, name): row(name, design, draws, n_jobs=n_jobs)
            for label, design in DESIGNS.items()
            for name in LONG + SHORT + FURTHER * (label == "holds a factor")
        }
    )


def _j_rejects(drawn):
    return {"J": drawn.model().fit(**OURS).j_test().pvalue < 0.05}


def j_table(draws=100, panels=(*LONG, *SHORT)):
    """How often the J test rejects at 5%, with valid instruments and with one that isn't."""
    designs = {
        "2 valid": partial(endogenous, count=2),
        "4 valid": partial(endogenous, count=4),
        "1 of 2 invalid": partial(endogenous, count=2, direct=0.25),
    }
    rows = {
        name: {
            label: _runs(name, one, _j_rejects, draws)["J"].mean() for label, one in designs.items()
        }
        for name in panels
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("panel")


def cost_table(draws=3):
    """A fit's CPU time over that of the same fit without instruments, in all the draws together."""
    calls = {
        "PC, r = 2": {"n_factors": 2, "method": "pc"},
        "EWPC, r = 2": {"n_factors": 2},
        "the defaults": {},
        "ar_order=2": {"ar_order": 2},
    }
    rows = {}
    for holes, name in product((False, True), ("Guns", "SumHes")):
        seconds = np.zeros((len(calls), 2))
        for seed, (k, options) in product(range(draws), enumerate(calls.values())):
            drawn = draw(name, endogenous, seed, holes)
            for j, model in enumerate((drawn.model(), drawn.case.model())):
                start = time.process_time()
                model.fit(**options, progress=False)
                seconds[k, j] += time.process_time() - start
        ratios = seconds[:, 0] / seconds[:, 1]
        rows["holes" if holes else "complete", name] = dict(zip(calls, ratios, strict=True))
    return _frame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", WPCWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    for result in (table(count), j_table(count), cost_table()):
        print(result.round(2).to_string(), end="\n\n")
