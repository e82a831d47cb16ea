"""Frames that users bring, through the public API: the clean estimates, or a clear error."""

import csv
import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from frames import warns
from numpy.testing import assert_allclose

from wpcpanel import FactorModel, IdentificationError, PanelDataError, PanelIFE, WPCWarning
from wpcpanel.datasets import load_cigar, simulate_reform_panel

FORMULA = "np.log(sales) ~ np.log(price / cpi)"
BAD = (PanelDataError, IdentificationError)


@pytest.fixture
def cigar():
    return load_cigar()


@pytest.fixture(scope="module")
def clean():
    return fit(load_cigar())


def double(x):
    return 2 * x


def model(data, formula=FORMULA, **options):
    before = data.copy() if isinstance(data, pd.DataFrame) else None
    built = PanelIFE.from_formula(formula, data, **{"entity": "state", "time": "year", **options})
    if before is not None:
        pd.testing.assert_frame_equal(data, before)
    return built


def fit(data, formula=FORMULA, **options):
    return model(data, formula, **options).fit(n_factors=2)


def quick(data, formula=FORMULA, **options):
    return model(data, formula, **options).fit(n_factors=2, method="pc", cov_type="unadjusted")


def assert_same(result, expected, rtol=1e-8):
    assert_allclose(result.params, expected.params, rtol=rtol)
    assert_allclose(result.bse, expected.bse, rtol=rtol)
    assert (result.nobs, result.n_factors) == (expected.nobs, expected.n_factors)
    assert result.threshold == pytest.approx(expected.threshold)


def named(data):
    return data.assign(state="S" + data.state.astype(str))


def changed(data, name, value, row=40):
    return data.assign(**{name: data[name].where(data.index != row, value)})


def offset(data):
    return data.year - data.year.min()


def arrow(data):
    return pytest.importorskip("pyarrow").Table.from_pandas(data)


# Shape and labels

COVARIANCES = [
    ("sparse", {}),
    ("diagonal", {}),
    ("unadjusted", {}),
    ("robust", {}),
    ("cluster", {}),
    ("cluster", {"groups": ["entity", "time"]}),
    ("driscoll-kraay", {}),
]


@pytest.mark.parametrize("index", [None, [7] * 1380, [f"r{i}" for i in range(1380)]])
def test_row_order_and_index(cigar, clean, index):
    data = cigar.sample(frac=1, random_state=0)
    expected = clean.resid[data.index]
    data = data if index is None else data.set_axis(index)
    result = fit(data)
    assert_same(result, clean)
    assert result.resid.index.equals(data.index)
    assert_allclose(result.resid, expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
@pytest.mark.parametrize("relabel", [False, True])
def test_every_covariance_ignores_order_and_labels(cigar, clean, relabel):
    data = named(cigar) if relabel else cigar.sample(frac=1, random_state=1)
    result = fit(data)
    resampled = [] if relabel else [("bootstrap", {"reps": 5, "progress": False})]
    for cov_type, options in COVARIANCES + resampled:
        assert_same(*(r.get_robustcov_results(cov_type, **options) for r in (result, clean)))


SAME = {
    "entities in reverse": lambda d: d.assign(state=100 - d.state),
    "blank rows": lambda d: d.reindex(range(-2, 1385)),
    "saved index": lambda d: pd.read_csv(io.StringIO(d.to_csv())),
    "Period": lambda d: d.assign(year=[pd.Period("1963", "Y") + k for k in offset(d)]),
    "datetime": lambda d: d.assign(year=pd.to_datetime((1963 + offset(d)).astype(str))),
    "float years": lambda d: d.assign(year=1963.0 + offset(d)),
    "text counts": lambda d: d.assign(year=(offset(d) + 1).astype(str)),
    "text years": lambda d: d.assign(year=(offset(d) + 1963).astype(str)),
    "text quarters": lambda d: d.assign(year=[f"{2001 + k // 4}Q{k % 4 + 1}" for k in offset(d)]),
    "text dates": lambda d: d.assign(year=[f"{2001 + k}-03-31" for k in offset(d)]),
    "polars": lambda d: pytest.importorskip("polars").DataFrame(d.to_dict("list")),
    "Arrow table": arrow,
    "nullable": lambda d: d.convert_dtypes(),
    "Arrow dtypes": lambda d: arrow(d).to_pandas(types_mapper=pd.ArrowDtype),
    "nullable strings": lambda d: named(d).astype({"state": "string"}),
    "NaN in an unused column": lambda d: changed(d, "pimin", np.nan),
}


@pytest.mark.thorough
@pytest.mark.parametrize("kind", SAME)
def test_same_estimates(cigar, clean, kind):
    assert_same(fit(SAME[kind](cigar)), clean)


@pytest.mark.parametrize("key", ["state", "year"])
def test_a_row_without_a_label(cigar, key):
    with warns("rows_dropped", naming=[f"'{key}'"]):
        result = quick(changed(cigar, key, np.nan))
    assert_same(result, quick(cigar.drop(40)))
    assert any(f"'{key}'" in note for note in result.notes)


@pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning", "ignore:The design matrix is rank")
def test_gaps_in_time_are_real_distances(cigar):
    data = cigar.assign(step=offset(cigar), year=1900 + 2 * offset(cigar))
    data = data[~data.step.isin([5, 6, 20])]
    earlier = data[["state", "step", "price"]].assign(step=data.step + 1)
    by_hand = data.merge(earlier, on=["state", "step"], suffixes=("", "_before"))
    result = model(data, "sales ~ lag(price)", trend="linear").fit(n_factors=0, method="pc")
    ols = smf.ols("sales ~ price_before + C(state) * step + C(year)", by_hand).fit()
    assert result.params.iloc[0] == pytest.approx(ols.params["price_before"], rel=1e-8)

    # A window of one lag holds only the pairs that are one step apart, however wide the other gaps.
    def kernel(years):
        spaced = cigar.assign(year=years)
        return quick(spaced).get_robustcov_results("driscoll-kraay", maxlags=1).bse.iloc[0]

    k = offset(cigar)
    assert kernel(5 * k) == pytest.approx(kernel(k), rel=1e-8)
    assert kernel(k + k // 2) == pytest.approx(kernel(k + 4 * (k // 2)), rel=1e-8)
    assert kernel(k + k // 2) != pytest.approx(kernel(k), rel=1e-3)


def spelt(data, name):
    text = data.state.astype(str).replace({"1": "Ohio", "3": "ohio", "4": "Ohio "})
    return data.assign(**{name: text})


def text_price(spell):
    return lambda d: d.assign(price=d.price.map(spell))


def title_row(data):
    return pd.read_csv(io.StringIO("Cigarettes" + "," * 8 + "\n" + data.to_csv(index=False)))


ERRORS = {
    "repeated pair": (lambda d: pd.concat([d, d[40:41]]), {}, r"state 3, year \d*73"),
    "day or month": (
        lambda d: d.assign(year=[f"03/04/{2001 + k}" for k in offset(d)]),
        {},
        "'year'.*'03/04/2001'.*to_datetime",
    ),
    "waves": (
        lambda d: d.assign(year=[f"wave {chr(65 + k % 26) * (1 + k // 26)}" for k in offset(d)]),
        {},
        "'year'.*'wave A'.*Categorical",
    ),
    "entity spellings": (lambda d: spelt(d, "state"), {}, "'Ohio', 'ohio', 'Ohio '"),
    "level spellings": (
        lambda d: spelt(d, "k"),
        {"formula": "sales ~ C(k):price"},
        "'k'.*'Ohio', 'ohio', 'Ohio '",
    ),
    "misspelt entity": (None, {"entity": "stat"}, "'stat'.*nearest names are 'state'"),
    "misspelt time": (None, {"time": "Year"}, "'Year'.*nearest names are 'year'"),
    "misspelt variable": (None, {"formula": "sales ~ prize"}, "'prize'.*nearest names are 'price'"),
    "title row": (title_row, {}, "'Cigarettes'.*skiprows"),
    "one column twice": (None, {"time": "state"}, "both name 'state'"),
    "one entity": (lambda d: d[d.state == 1], {}, "'state', 1"),
    "one period": (lambda d: d[offset(d) == 0], {}, r"'year', \d*63"),
    "empty": (lambda d: d[:0], {}, "no rows"),
    "text": (text_price(str), {}, "'price'.*'28.6'.*read_csv"),
    "decimal comma": (text_price(lambda v: str(v).replace(".", ",")), {}, "'28,6'.*decimal=','"),
    "thousands": (text_price(lambda v: f"{v * 100:,.1f}"), {}, "'2,860.0'.*thousands=','"),
    "percent": (text_price("{:.0f}%".format), {"formula": "sales ~ price"}, "'price'.*'29%'"),
    "dot": (text_price(lambda v: "." if v > 150 else v), {}, r"'price'.*na_values=\['\.'\]"),
    "n/a": (text_price(lambda v: "n/a" if v > 150 else v), {"formula": "sales ~ price"}, "'n/a'"),
    "log of zero": (lambda d: changed(d, "sales", 0), {}, r"np.log\(sales\).*state 3, year \d*73"),
    "inf": (lambda d: changed(d, "price", np.inf), {}, r"price / cpi.*inf.*state 3"),
    "NaN": (lambda d: changed(d, "cpi", np.nan), {"missing": "raise"}, "'cpi'.*state 3"),
    "negative weight": (lambda d: changed(d, "pop", -5), {"weights": "pop"}, "'pop'.*-5"),
    "zero weights": (lambda d: d.assign(pop=0), {"weights": "pop"}, "'pop'.*zero"),
    "constant in entities": (None, {"formula": "sales ~ price + np.sqrt(state)"}, r"sqrt\(state\)"),
    "constant in periods": (None, {"formula": "sales ~ price + cpi"}, "cpi"),
    "the sum of both": (None, {"formula": "sales ~ price + I(cpi + state)"}, r"cpi \+ state"),
    "absorbed by trends": (
        None,
        {"formula": "sales ~ price + state:year", "trend": "linear"},
        "state:year",
    ),
    "collinear": (
        lambda d: d.assign(cents=100 * d.price + 3),
        {"formula": "sales ~ price + ndi + cents"},
        "price.*cents|cents.*price",
    ),
    "bar": (None, {"formula": "sales ~ price | state + year"}, "effects="),
    "EntityEffects": (None, {"formula": "sales ~ price + EntityEffects"}, "effects="),
    "entity dummies": (None, {"formula": "sales ~ price + C(state)"}, "effects="),
    "row number as time": (lambda d: d.assign(row=d.index), {"time": "row"}, "'row'.*max_cells"),
}


@pytest.mark.parametrize("kind", ERRORS)
def test_errors(cigar, kind):
    change, options, message = ERRORS[kind]
    with pytest.raises(BAD, match=message):
        fit(change(cigar) if change else cigar, **options)


# Values


def test_float32(cigar):
    assert_same(quick(cigar.astype("float32")), quick(cigar), rtol=1e-4)


@pytest.mark.parametrize("formula", ["sales ~ high", "high ~ ndi"])
def test_booleans(cigar, formula):
    high = cigar.price > cigar.groupby("year").price.transform("median")
    assert_same(*(quick(cigar.assign(high=h), formula) for h in (high, high.astype(float))))


@pytest.mark.parametrize("formula", [FORMULA, "sales ~ center(price)"])
def test_a_nan_drops_its_row(cigar, formula):
    result = quick(changed(cigar, "price", np.nan), formula)
    assert_same(result, quick(cigar.drop(40), formula))
    assert result.resid.index.equals(cigar.index.drop(40))


def test_dropped_rows_are_counted_in_the_summary(cigar):
    data = cigar.assign(price=cigar.price.mask(cigar.index % 83 == 5))
    lines = str(quick(data).summary()).lower().splitlines()
    assert any("17" in line.split() and ("missing" in line or "dropped" in line) for line in lines)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("formula", "scale"),
    [
        ("y ~ I(x * 1e9) + z", [1e9, 1]),
        ("y ~ I(x * 1e-9) + z", [1e-9, 1]),
        ("y ~ I(x + 1e6) + z", [1, 1]),
        ("I(y * 1e6) ~ x + z", [1e-6, 1e-6]),
    ],
)
@pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
def test_units(cigar, formula, scale):
    data = cigar.assign(y=np.log(cigar.sales), x=np.log(cigar.price), z=np.log(cigar.ndi))
    result, expected = (model(data, f).fit(max_factors=4) for f in (formula, "y ~ x + z"))
    assert_allclose(result.params * scale, expected.params, rtol=1e-8)
    assert_allclose(result.bse * scale, expected.bse, rtol=1e-8)
    assert result.n_factors == expected.n_factors
    assert result.threshold == pytest.approx(expected.threshold)


@pytest.mark.parametrize("weight", [0, np.nan])
def test_weights(cigar, weight):
    result = quick(changed(cigar, "pop", weight), weights="pop")
    assert_same(result, quick(cigar.drop(40), weights=cigar["pop"] * 1e6))
    assert result.nobs == 1379


# Formulas


@pytest.fixture(scope="module")
def reform():
    return simulate_reform_panel()


def test_levels_not_in_use(reform):
    formula = "divorce ~ C(reform_bin)"
    expected = quick(reform, formula)
    unused = reform.assign(reform_bin=reform.reform_bin.cat.add_categories("never"))
    assert_same(quick(unused, formula), expected)
    lost = reform.assign(divorce=reform.divorce.mask(reform.reform_bin == "5-6"))
    names = model(lost, formula).fit(n_factors=0, method="pc").params.index
    assert names.equals(expected.params.index.drop("C(reform_bin)[T.5-6]"))


@pytest.mark.thorough
@pytest.mark.parametrize(
    "right",
    [
        "C(k, Treatment('none'))",
        "price:ndi",
        "C(k):price",
        "price + I(price**2)",
        "Q('net price')",
        "double(price)",
        "0 + C(k)",
    ],
)
@pytest.mark.parametrize("effects", ["time", "none"])
def test_formulas_work_as_in_statsmodels(cigar, right, effects):
    k = np.random.default_rng(0).choice(["none", "low", "high"], len(cigar))
    data = cigar.assign(k=k, **{"net price": cigar.price - cigar.pimin})
    result = model(data, f"sales ~ {right}", effects=effects).fit(n_factors=0, method="pc")
    if effects == "time":
        right = right.removeprefix("0 + ") + " + C(year)"
    expected = smf.ols(f"sales ~ {right}", data).fit().params
    if effects == "time":
        expected = expected[~expected.index.str.contains("year|Intercept")]
    pd.testing.assert_series_equal(result.params, expected, check_names=False, rtol=1e-7)


def test_bins_as_text(reform):
    result = quick(reform.astype({"reform_bin": str}), "divorce ~ reform_bin")
    levels = [level for level in reform.reform_bin.cat.categories if level != "1-2"]
    assert result.params.index.tolist() == [f"reform_bin[T.{level}]" for level in levels]
    lines = str(result.summary()).lower().splitlines()
    assert any("baseline" in line and "1-2" in line for line in lines)


def test_no_regressors(cigar):
    result = fit(cigar, "np.log(sales) ~ 1")
    assert result.params.empty
    assert result.factors.shape == (30, 2)
    assert "np.log(sales)" in str(result.summary())


def test_predict(reform):
    result = pickle.loads(pickle.dumps(quick(reform, "divorce ~ C(reform_bin)")))
    assert_allclose(result.predict(reform.drop(columns="divorce")), result.fittedvalues)
    for name, value in (("reform_bin", "99+"), ("state", "Atlantis"), ("year", 2050)):
        with pytest.raises(PanelDataError, match=str(value).rstrip("+")):
            result.predict(reform[:3].assign(**{name: value}))


# Estimation


def test_too_many_factors(cigar):
    built = model(cigar[offset(cigar) < 6])
    with pytest.raises(BAD, match=r"(at most|largest|up to)\D*4\b"):
        built.fit(n_factors=5, method="pc")
    assert built.fit(n_factors=4, method="pc").n_factors == 4


def test_a_criterion_that_chooses_the_maximum(cigar):
    with pytest.warns(WPCWarning) as caught:
        assert model(cigar).fit(max_factors=1, method="pc").n_factors == 1
    assert "unsettled_factors" in [w.message.code for w in caught]


def test_the_iteration_limit(cigar):
    with pytest.warns(WPCWarning) as caught:
        result = model(cigar).fit(n_factors=2, maxiter=1)
    assert "maxiter" in [w.message.code for w in caught]
    assert not result.converged
    assert "maxiter" in str(result.summary())


@pytest.mark.parametrize("noise", [0, 1e-13])
@pytest.mark.parametrize("method", ["hwpc", "ewpc"])
def test_an_entity_without_residuals(cigar, method, noise):
    data = named(cigar)
    data.loc[data.state == "S5", ["sales", "price"]] = 1 + noise * np.sin(np.arange(60)).reshape(
        30, 2
    )
    with pytest.raises(BAD, match="'S5'"):
        model(data, "sales ~ price", effects="entity").fit(n_factors=2, method=method)


def test_thin_entities_and_periods(cigar):
    data = named(cigar)
    for thin, label, rest in (
        (data.state == "S5", "'S5'", offset(data) < 2),
        (offset(data) == 29, "92", data.state.isin(["S1", "S3"])),
    ):
        with pytest.warns(WPCWarning, match=label):
            result = quick(data[~thin | rest])
        assert_same(result, quick(data[~thin]))


def test_a_threshold_that_is_too_small(cigar):
    built = model(cigar)
    with pytest.raises(BAD, match="positive definite") as caught:
        built.fit(n_factors=2, threshold=0.01)
    smallest = float(re.search(r"smallest\D*(\d+(\.\d+)?)", str(caught.value))[1])
    assert built.fit(n_factors=2, threshold=smallest).threshold == smallest
    with pytest.raises(BAD, match="positive definite"):
        built.fit(n_factors=2, threshold=smallest - 0.1)


def test_weight_matrix(cigar):
    states = np.sort(cigar.state.unique())
    root = np.random.default_rng(0).normal(size=(46, 90))
    matrix = pd.DataFrame(root @ root.T, states, states)
    built = model(cigar)
    assert_same(
        *(built.fit(n_factors=2, weight_matrix=w) for w in (matrix, matrix.iloc[::-1, ::-1]))
    )
    for bad, message in (
        (np.triu(matrix), "symmetric"),
        (matrix - 90 * np.eye(46), "positive definite"),
        (np.eye(45), "46 x 46"),
    ):
        with pytest.raises(BAD, match=message):
            built.fit(n_factors=2, weight_matrix=bad)


def test_too_many_entities_for_a_dense_covariance():
    y, x = np.random.default_rng(0).normal(size=(2, 6, 60_000))
    for built in (PanelIFE(y, x), FactorModel(y)):
        with pytest.raises(BAD, match=r"60,?000.*(hwpc|pc)"):
            built.fit(n_factors=1, method="ewpc")


def test_names_stay_text_in_every_format(cigar):
    k = np.random.default_rng(0).choice(["!", "<script>", "a&b_c%"], len(cigar))
    data = cigar.assign(k=k).set_index(["state", "year"])
    exog = pd.get_dummies(data.k, drop_first=True).assign(**{"=cmd": data.price})
    summaries = [
        PanelIFE(data.sales.rename("=y<script>"), exog).fit(n_factors=1, method="pc").summary(),
        quick(data.assign(k=data.k.replace("!", "!<script>_&%")), "sales ~ k").summary(),
    ]
    for summary in summaries:
        html, latex = summary.as_html(), summary.as_latex()
        assert "<script>" not in html
        assert "&lt;script&gt;" in html
        assert "a&amp;b_c%" in html
        assert r"a\&b\_c\%" in latex
        assert "_&%" not in latex
        cells = [cell.strip() for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
        assert any("a&b_c%" in cell for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)
