"""The average effect, the test of the leads, the simultaneous band and the event plot."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from wpcpanel import IdentificationError, PanelIFE, compare, event_bins
from wpcpanel._errors import collect_warnings
from wpcpanel._results.hypotheses import Coefficients

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
LEADS = ["-5 or earlier", "-4 to -3", "-2"]
AFTER = ["1-2", "3-4", "5+"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    i, t = np.divmod(np.arange(30 * 20), 20)
    start = np.where(i < 20, 7 + i % 8, np.nan)
    frame = pd.DataFrame({"i": i, "t": t, "start": start, "x": rng.normal(size=600)})
    frame["since"] = event_bins(t, start, last=5, leads=4, reference=-1)
    frame["near"] = event_bins(t, start, last=5, leads=4)
    frame["after"] = event_bins(t, start, last=5)
    frame["number"] = np.nan_to_num(np.clip(t - start, -3, 3), nan=-1)
    frame["effect"] = frame["after"].cat.codes * 1.0
    frame["y"] = frame["effect"] + rng.normal(size=30)[i] + 0.3 * rng.normal(size=600)
    return frame.assign(w=rng.uniform(0.2, 3, 600)).drop(rng.choice(600, 40, replace=False))


def fit(data, terms, **options):
    model = PanelIFE.from_formula(f"y ~ {terms}", data, entity="i", time="t", **options)
    return model.fit(0, method="pc", cov_type="cluster")


def plot(results, **options):
    ax = results.plot_coefficients(ax=Figure().subplots(), **options)
    return ax, [label.get_text().replace("\n", " ") for label in ax.get_xticklabels()]


def marks(ax, gid):
    return [artist for artist in (*ax.lines, *ax.collections) if artist.get_gid() == gid]


@pytest.mark.parametrize("weights", [None, "w"])
def test_the_average_weighs_bins_by_their_cells(data, weights):
    results = fit(data, "x + since", weights=weights)
    sizes = (data[weights] if weights else data["x"] ** 0).groupby(data["since"].astype(str)).sum()
    shares = sizes[AFTER] / sizes[AFTER].sum()
    by_hand = results.t_test(" + ".join(f"{s!r} * since[T.{k}]" for k, s in shares.items()))
    average = results.average_effect()
    assert_allclose(average.weights, shares)
    assert_allclose(average.estimate, by_hand.effect[0])
    assert_allclose([average.std_err, average.pvalue], [by_hand.sd.item(), by_hand.pvalue])
    assert_allclose(average.conf_int(0.1), by_hand.conf_int(0.1))
    assert abs(average.estimate - shares @ [1, 2, 3]) < 3 * average.std_err


@pytest.mark.parametrize(
    ("terms", "effects"),
    [
        ("C(since, Treatment('3-4'))", "twoway"),
        ("C(text, Treatment('none'))", "twoway"),
        ("C(event_bins(t, start, last=5, leads=4, reference=-1))", "twoway"),
        ("0 + since", "none"),
    ],
)
def test_the_coding_changes_nothing(data, terms, effects):
    plain = fit(data, "since", effects=effects)
    other = fit(data.assign(text=data["since"].astype(str)), terms, effects=effects)
    for method in ("average_effect", "pretrend_test"):
        one, two = getattr(plain, method)(), getattr(other, method)()
        assert_allclose([*one.params, *one.bse, one.pvalue], [*two.params, *two.bse, two.pvalue])
    assert plot(other)[1] == [*LEADS, "-1", *AFTER]


def test_a_lead_as_the_baseline_is_what_effects_are_measured_against(data):
    results = fit(data, "C(near, Treatment('-2 to -1'))")
    average, test = results.average_effect(), results.pretrend_test()
    assert_allclose(average.estimate, average.weights.to_numpy() @ results.params.iloc[-3:])
    assert list(test.params.index) == ["-4 to -3"]
    assert_allclose(test.pvalue, results.pvalues.iloc[1])
    assert plot(results)[1] == ["-4 to -3", "-2 to -1", *AFTER]


def test_the_reference_period_is_a_lead_under_another_baseline(data):
    usual, moved = (fit(data, t).pretrend_test() for t in ("since", "C(since, Treatment('-2'))"))
    assert list(moved.params.index) == [*LEADS[:2], "-1"]
    assert_allclose(moved.pvalue, usual.pvalue)


def test_the_leads_are_tested_together(data):
    results = fit(data, "since")
    by_hand = results.f_test([f"since[T.{level}] = 0" for level in LEADS])
    test = results.pretrend_test()
    assert_allclose([test.statistic, test.pvalue, test.df], [by_hand.fvalue, by_hand.pvalue, 3])
    early = fit(data.assign(y=data["y"] + (data["since"] == "-2")), "since")
    assert early.pretrend_test().pvalue < 0.001 < test.pvalue
    normal = results.get_robustcov_results("cluster", debiased=False).pretrend_test()
    assert_allclose(normal.pvalue, stats.chi2.sf(normal.statistic, normal.df))


def test_numbered_periods_start_at_zero(data):
    results = fit(data, "C(number, Treatment(-1))")
    assert list(results.average_effect().weights.index) == ["0.0", "1.0", "2.0", "3.0"]
    assert list(results.pretrend_test().params.index) == ["-3.0", "-2.0"]


def test_the_fit_s_doubts_come_along(data):
    walk = data.assign(y=data.groupby("i")["x"].cumsum())
    results = PanelIFE.from_formula("y ~ since", walk, entity="i", time="t").fit(
        0, cov_type="sparse"
    )
    for derived in (results.average_effect(), results.pretrend_test()):
        assert "narrow_intervals" in [note.code for note in derived.summary().notes]


def test_what_is_no_event_study_is_explained(data):
    both = fit(
        data.assign(other=event_bins(data["t"], 5 + data["i"] % 7, last=2)), "after + C(other)"
    )
    assert list(both.average_effect("other").weights.index) == ["1", "2+"]
    ages = data.assign(age=np.where(data["x"] > 0, "18-24", "25+"))
    for call, message in [
        (fit(data, "x").average_effect, "no term of event bins"),
        (fit(ages, "age").pretrend_test, "no term of event bins"),
        (fit(data, "after").pretrend_test, "'after' has no leads"),
        (fit(data.query("after == 'none'"), "near").average_effect, "no bin after"),
        (fit(data, "after * x").average_effect, "interacted in 'after:x'"),
        (fit(data, "C(after, Sum)").average_effect, "dummy for each bin"),
        (both.average_effect, r"'after', 'C\(other\)'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    twin = fit(data.assign(late=data["after"] == "5+"), "late + after", drop_absorbed=True)
    with pytest.raises(IdentificationError, match=r"'5\+'"):
        twin.average_effect()


@pytest.mark.parametrize(
    ("cov", "use_t", "critical"),
    [
        (np.eye(6), False, stats.norm.ppf((1 + 0.9 ** (1 / 6)) / 2)),  # Šidák's
        (np.ones((6, 6)), True, stats.t.ppf(0.95, 10)),
        (
            np.diag([1, 1, 1, np.nan, np.nan, np.nan]),
            False,
            stats.norm.ppf((1 + 0.9 ** (1 / 3)) / 2),
        ),
    ],
)
def test_the_band_s_critical_value(cov, use_t, critical):
    names = tuple("abcdef")
    band = Coefficients(names, np.ones(6), 4 * cov, use_t, 10, "y").band(names, 0.1, 0)
    assert_allclose(band.loc["a"], [1 - 2 * critical, 1 + 2 * critical], atol=0.04)


def test_the_band_is_seeded_and_drawn(data):
    results = fit(data, "x + since")
    band = results.simultaneous_conf_int()
    assert band.equals(results.simultaneous_conf_int("since"))
    assert not band.equals(results.simultaneous_conf_int(seed=1))
    assert (band[1] > results.conf_int()[1].drop("x")).all()
    (drawn,) = marks(plot(results, simultaneous=True)[0], "simultaneous band")
    assert_allclose([ends[:, 1] for ends in drawn.get_segments() if len(ends)], band)
    assert not marks(plot(results)[0], "simultaneous band")


@pytest.mark.parametrize(
    ("term", "before", "reference"),
    [
        ("since", [*LEADS, "-1"], 3),
        ("near", ["-5 or earlier", "-4 to -3", "-2 to -1"], 0),
        ("after", ["before"], 0),
    ],
)
def test_the_plot_is_in_event_time(data, term, before, reference):
    ax, ticks = plot(fit(data, term))
    assert ticks == before + AFTER
    assert marks(ax, "reference period")[0].get_xydata().tolist() == [[reference, 0]]
    assert marks(ax, "event")[0].get_xdata()[0] == len(before) - 0.5


def test_an_overlay_has_one_event(data):
    ax, _ = plot(fit(data, "after"), simultaneous=True)
    fit(data, "since").plot_coefficients(ax=ax)
    assert [line.get_xdata()[0] for line in marks(ax, "event")] == [4.5]
    assert (len(marks(ax, "reference period")), len(marks(ax, "simultaneous band"))) == (2, 1)


def test_a_paper_s_table_of_an_event_study(data):
    results = fit(data, "since")
    rows = {"Average": lambda one: one.average_effect(), "Leads": [results.pretrend_test()]}
    table = compare(results, rows=rows, labels={"since": "Years"}, digits=3)
    cells, average = table.as_frame()["(1)"], results.average_effect()
    assert list(cells.index[:2]) == ["Years", "  -5 or earlier"]
    place = list(cells.index).index("Average")
    assert cells.iloc[place : place + 3].tolist() == [
        f"{average.estimate:.3f}***",
        f"({average.std_err:.3f})",
        f"{results.pretrend_test().pvalue:.3f}",
    ]
    assert r"$-$4 to $-$3" in table.as_latex() and r"1\textendash{}2" in table.as_latex()


def test_the_divorce_panel_s_bins(divorce):
    model = PanelIFE.from_formula("divorce ~ C(reform_bin)", divorce, entity="state", time="year")
    with collect_warnings():
        results = model.fit(2, method="pc")
    effects = dict(zip(divorce["reform_bin"].cat.categories[1:], results.params, strict=True))
    assert_allclose(
        results.average_effect().estimate, divorce["reform_bin"].astype(str).map(effects).mean()
    )


@pytest.mark.slow
def test_placebo_reforms_are_rejected_at_most_as_often_as_they_should_be(cigar):
    """The manual quotes these rates: run with -s to see them."""
    states, rejected = cigar["state"].unique(), []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        start = pd.Series(rng.integers(72, 85, 46).astype(float), states)
        start[rng.permutation(states)[:23]] = np.nan
        bins = event_bins(cigar["year"], cigar["state"].map(start), leads=6, last=9, reference=-1)
        model = PanelIFE.from_formula(
            "np.log(sales) ~ b", cigar.assign(b=bins), entity="state", time="year"
        )
        results = model.fit(2, ar_order=2, progress=False)
        band, tests = (
            results.simultaneous_conf_int(),
            (results.average_effect(), results.pretrend_test()),
        )
        rejected.append([*(test.pvalue < 0.05 for test in tests), (band[0] * band[1] > 0).any()])
    print(rates := np.mean(rejected, axis=0))
    assert (rates < 0.08).all()
