"""The paragraph for a methods section says what was fitted, and cites what it uses."""

import re

import numpy as np
import pytest

from wpcpanel import PanelATT, PanelCCE, PanelIFE
from wpcpanel.datasets import load_cigar

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
KEYS = {"entity": "state", "time": "year"}
DATA = load_cigar().assign(
    y=lambda d: np.log(d["sales"]),
    x=lambda d: np.log(d["price"] / d["cpi"]),
    law=lambda d: (d["state"] < 12) & (d["year"] > 85),
    packs=lambda d: d["sales"] // 1,
    region=lambda d: d["state"] // 2,
)


def check(text, said, unsaid):
    body, _, references = text.partition(" References: ")
    assert [words for words in said if words not in body] == []
    assert [words for words in unsaid if words in text] == []
    assert set(re.findall(r"\w+\.? \(\d{4}\)", body)) == set(
        re.findall(r"\w+\.? \(\d{4}\)", references)
    )


@pytest.mark.parametrize(
    ("right", "options", "said", "unsaid"),
    [
        ("x", {}, ["thresholded", "cross-validation", "ICp2", "errors persist"], ["filtered"]),
        ("x", {"ar_order": 2}, ["order 2", "we add 2", "error variance"], ["threshold"]),
        ("x", {"n_factors": 0, "method": "pc", "cov_type": "cluster"}, ["least squares"], ["Liao"]),
        ("x", {"n_factors": 2, "cluster": "region"}, ["in advance", "by region"], ["ICp2"]),
        ("x", {"n_factors": "er", "cov_type": "sparse"}, ["Horenstein", "none over"], ["cluster"]),
        ("lag(y) + x", {}, ["lagged outcome is removed", "one at a time"], []),
        ("x", {"n_factors": 1, "bias_correction": "analytic"}, ["Moon"], []),
        ("noisy(x)", {"n_factors": 1, "ar_order": 1}, ["instrument x by the adjacent"], []),
        ("[x ~ pimin]", {"n_factors": 0}, ["instrument x by pimin"], []),
    ],
)
def test_a_regression(right, options, said, unsaid):
    res = PanelIFE.from_formula(f"y ~ {right}", DATA, **KEYS).fit(**options)
    size = [f"{res.nobs:,} observations", f"{res.n_factors or 'no'} common factor"]
    check(res.description, said + size, unsaid)


def test_slopes_that_differ():
    model = PanelCCE.from_formula("y ~ x", DATA, **KEYS)
    check(model.fit(ar_order=2).description, ["y and x", "plain mean", "order 2"], ["pooled"])
    check(model.fit("pooled").description, ["pooled", "Pesaran (2006)"], ["filtered"])
    dynamic = PanelCCE.from_formula("y ~ lag(y) + x", DATA, **KEYS).fit()
    check(dynamic.description, ["by simulation", "3 lags of them"], [])


def test_a_treatment():
    model = PanelATT.from_formula("y ~ x", DATA, treatment="law", **KEYS)
    check(model.fit().description, ["by BIC", "ridge", "jackknife by entity", "reaches 9"], [])
    check(model.fit("gsynth", 1).description, ["Xu (2017)", "1 common factor"], ["ridge", "BIC"])
    check(model.fit("sdid").description, ["Arkhangelsky"], ["factor"])
    one = DATA.assign(law=DATA["law"] & (DATA["state"] == 5))
    counts = PanelATT.from_formula(
        "packs ~ 1", one, treatment="law", family="poisson", exposure="pop", **KEYS
    )
    check(counts.fit().description, ["Poisson", "exposure is pop", "45 donors"], ["jackknife"])
