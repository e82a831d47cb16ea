import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from wpcpanel import FactorModel, PanelIFE, Sensitivity, compare, threshold_covariance
from wpcpanel._errors import collect_warnings
from wpcpanel.simulation import design1

matplotlib.use("Agg")
BINS = ["before", "1-2", "3-4", "5-6", "7-8", "9-10", "11-12", "13-14", "15+"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def labels(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def legend(ax):
    return [entry.get_text() for entry in ax.get_legend().get_texts()]


def read(ax, k=0, event=True):
    """The k-th fit's estimates and bounds, by the label that each point sits at."""
    points, _, (bars,) = ax.containers[k].lines
    along, across = (0, 1) if event else (1, 0)
    names = labels(ax.xaxis if event else ax.yaxis)
    rows = {}
    for point, ends in zip(points.get_xydata(), bars.get_segments(), strict=True):
        bounds = ends[:, across] if len(ends) else [np.nan, np.nan]
        rows[names[round(point[along])]] = [point[across], *bounds]
    return pd.DataFrame(rows).T


def expected(fit, alpha=0.05):
    return pd.concat([fit.params, fit.conf_int(alpha)], axis=1)


def test_coefficients_sit_at_their_own_labels(ewpc):
    drawn = read(ewpc.plot_coefficients(alpha=0.1), event=False)
    assert list(drawn.index) == ewpc.model.exog_names
    assert_allclose(drawn, expected(ewpc, 0.1))


@pytest.mark.parametrize("term", ["reform_bin", "C(reform_bin, Treatment('3-4'))"])
def test_event_study_has_its_baseline_at_zero(reform, term):
    fit, baseline = reform(f"divorce ~ x + {term}"), "3-4" if "3-4" in term else "before"
    drawn = read(fit.plot_coefficients())
    assert list(drawn.index) == BINS[baseline != "before" :]
    assert_allclose(drawn.loc[baseline], [0, np.nan, np.nan])
    assert_allclose(drawn.drop(baseline), expected(fit).filter(regex=r"T\.\d", axis=0))
    assert list(read(fit.plot_coefficients("x"), event=False).index) == ["x"]


def test_other_codings_get_no_baseline(reform):
    contrasts = reform("divorce ~ C(reform_bin, Sum)")
    assert_allclose(read(contrasts.plot_coefficients(), event=False), expected(contrasts))
    means = reform("divorce ~ 0 + reform_bin", effects="none")
    assert_allclose(read(means.plot_coefficients()), expected(means)[1:])


def test_an_intercept_is_drawn_only_on_request(reform):
    fit = reform("divorce ~ x", effects="none")
    assert labels(fit.plot_coefficients().yaxis) == ["x"]
    assert labels(fit.plot_coefficients(["Intercept", "x"]).yaxis) == ["Intercept", "x"]


def test_overlaid_fits_are_aligned_by_label(reform):
    short, full = (
        reform("divorce ~ reform_bin", "reform_bin != '5-6'"),
        reform("divorce ~ reform_bin"),
    )
    ax = short.plot_coefficients(label="short")
    assert full.plot_coefficients(ax=ax, label="full") is ax
    for both in (ax, compare({"short": short, "full": full}).plot()):
        assert labels(both.xaxis) == BINS
        assert legend(both) == ["short", "full"]
        assert_allclose(read(both, 0).loc["7-8"], expected(short).loc["reform_bin[T.7-8]"])
        assert_allclose(read(both, 1).drop("before"), expected(full))
        assert len({bars.lines[0].get_xdata()[0] for bars in both.containers}) == 2
    with pytest.raises(ValueError, match="can't share"):
        reform("divorce ~ x").plot_coefficients(ax=ax)


def test_a_fit_without_the_term_is_left_out(reform):
    fits = {"static": reform("divorce ~ x"), "dynamic": reform("divorce ~ x + reform_bin")}
    assert len(compare(fits).plot().containers) == 2
    ax = compare(fits, labels={"reform_bin": "Years"}).plot("reform_bin")
    assert (len(ax.containers), labels(ax.xaxis), ax.get_xlabel()) == (1, BINS, "Years")


def test_a_fit_that_did_not_converge_is_marked(stalled, ewpc, demand):
    assert legend(stalled.plot_coefficients()) == ["EWPC, r = 2 (not converged)"]
    assert stalled.plot_factors()[0].get_title() == "factor_1 (not converged)"
    ax = Sensitivity({1: demand.fit(1), 2: stalled}, 0.05).plot()[0]
    assert list(ax.containers[0].lines[0].get_xdata()) == [1]
    assert legend(ax) == ["not converged"]


@pytest.mark.parametrize("cov_type", ["sparse", "diagonal"])
def test_factor_bands_follow_the_formula(demand, cov_type):
    fit = demand.fit(2, method="pc", cov_type=cov_type)
    loadings, sigma = fit.loadings.to_numpy(), fit.error_cov.to_numpy()
    sigma = sigma if cov_type == "sparse" else np.diag(np.diag(sigma))
    rows = np.linalg.pinv(loadings)
    margin = stats.norm.ppf(0.95) * np.sqrt((rows @ sigma @ rows.T)[1, 1])
    (ax,) = fit.plot_factors(2, alpha=0.1)
    assert_allclose(ax.lines[0].get_xydata(), fit.factors["factor_2"].reset_index())
    band = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
    assert_allclose(band.max(), fit.factors["factor_2"] + margin)
    assert_allclose(band.min(), fit.factors["factor_2"] - margin)


QUARTERS = pd.period_range("2001Q1", periods=20, freq="Q")


@pytest.mark.parametrize(
    ("index", "places"),
    [
        (QUARTERS, QUARTERS.to_timestamp().to_numpy()),
        (QUARTERS.to_timestamp().tz_localize("Asia/Tokyo"), QUARTERS.to_timestamp().to_numpy()),
        ([*range(1990, 2009), 2015], [*range(1990, 2009), 2015]),
        (QUARTERS.astype(str), range(20)),
        (pd.period_range("2001-01", periods=20, freq="M").strftime("%Y%m").astype(int), range(20)),
        (pd.period_range("1500", periods=20, freq="Y"), range(20)),
        (pd.to_timedelta(range(20), "D"), range(20)),
    ],
)
def test_periods_of_every_kind(index, places):
    fit = FactorModel(pd.DataFrame(design1(15, 20).endog, index)).fit(1, method="pc")
    (ax,) = fit.plot_factors(alpha=None)
    assert np.array_equal(ax.lines[0].get_xdata(), places)
    if isinstance(places, range):
        assert labels(ax.xaxis) == [str(index[k]) for k in ax.get_xticks()]


def test_loadings_sit_at_their_entities(ewpc):
    for name, ax in zip(ewpc.loadings, axes := ewpc.plot_loadings(), strict=True):
        order = [int(label) for label in labels(axes[0].yaxis)]
        assert_allclose(ax.lines[0].get_xdata(), ewpc.loadings.loc[order, name])
    assert (np.diff(axes[0].lines[0].get_xdata()) <= 0).all()


def test_correlations_before_and_after(pc, ewpc, cigar):
    before, after = ewpc.plot_error_correlation()
    order = [int(label) for label in labels(before.yaxis)]
    resid = cigar.assign(u=pc.resid).pivot(index="year", columns="state", values="u")
    off = ~np.eye(46, dtype=bool)
    assert_allclose(before.images[0].get_array()[off], resid[order].corr().to_numpy()[off])
    sigma = ewpc.error_cov.loc[order, order].to_numpy()
    scale = np.sqrt(np.diag(sigma))
    assert_allclose(after.images[0].get_array()[off], (sigma / scale / scale[:, None])[off])


def test_shuffled_blocks_are_put_together_and_found_among_many():
    rng = np.random.default_rng(0)
    group = rng.permutation(np.r_[np.repeat([0, 1, 2], 4), np.arange(3, 391)])
    resid = 2 * rng.standard_normal((80, 391))[:, group] + rng.standard_normal((80, 400))
    resid[rng.random(resid.shape) < 0.05] = np.nan
    estimate = threshold_covariance(resid, threshold=1.5)
    before, after = estimate.plot_error_correlation(max_entities=12)
    order = [int(label) for label in labels(before.yaxis)]
    assert set(group[order]) == {0, 1, 2}
    assert np.count_nonzero(np.diff(group[order])) == 2
    assert "12 most correlated of 400" in before.get_title()
    assert np.array_equal(
        after.images[0].get_array().filled(1) != 0, estimate.cov.loc[order, order] != 0
    )


def test_cv_path_marks_the_best_admissible_constant(ewpc, demand):
    path, ax = ewpc.cv_path, ewpc.plot_cv_path()
    assert path.loc[path["admissible"], "loss"].idxmin() == ewpc.threshold
    assert_allclose(ax.lines[1].get_xydata(), path.loc[path["admissible"], "loss"].reset_index())
    assert ax.lines[-1].get_xdata()[0] == ewpc.threshold
    assert pickle.loads(pickle.dumps(ewpc)).cv_path.equals(path)
    with pytest.raises(ValueError, match="threshold=1 was given"):
        demand.fit(2, threshold=1).plot_cv_path()


def test_selection_marks_each_choice(demand):
    with collect_warnings():
        selection = demand.select_factors(8)
    scree, criteria, ratios = selection.plot()
    assert_allclose(scree.lines[0].get_ydata(), selection.eigenvalues.iloc[:13])
    lines = [*criteria.lines, *ratios.lines]
    assert [dot.get_xdata()[0] for dot in lines[1::2]] == list(selection.selected.values())
    assert [np.argmin(curve.get_ydata()) for curve in criteria.lines[::2]] == [2, 6, 8, 7, 8]


def test_sensitivity_draws_its_table(demand):
    across = demand.sensitivity([0, 1, 3], method="pc")
    (ax,) = across.plot("np.log(ndi / cpi)")
    wanted = across.table.xs("np.log(ndi / cpi)", level="term")
    assert_allclose(ax.containers[0].lines[0].get_xydata(), wanted["estimate"].reset_index())
    ends = np.array(ax.containers[0].lines[2][0].get_segments())[:, :, 1]
    assert_allclose(ends, wanted[["lower", "upper"]])


def test_names_stay_text(awkward):
    """Each of these names is malformed mathematics, on which drawing would raise."""
    ax = compare({"_first": awkward, "$^$": awkward}).plot()
    assert legend(ax) == ["_first", r"\$^\$"]
    others = awkward.plot_factors(1), awkward.plot_loadings(1), awkward.plot_error_correlation()
    for drawn in (ax, *others, Sensitivity({2: awkward}, 0.05).plot()):
        np.ravel(drawn)[0].figure.draw_without_rendering()


def test_given_axes_are_used_and_nothing_global_changes(ewpc):
    settings, wide = dict(matplotlib.rcParams), design1(70, 20).endog
    factor = FactorModel(wide).fit(2)
    plots = [(ewpc.plot_coefficients, 1), (threshold_covariance(wide).plot, 1)]
    for fit in (ewpc, factor):
        plots += [(fit.plot_factors, 1), (fit.plot_factors, 2), (fit.plot_loadings, 1)]
        plots += [(fit.plot_error_correlation, 2), (fit.plot_cv_path, 1)]
    for plot, count in plots:
        ax = Figure().subplots(1, count)
        assert plot(ax=ax) is ax
        assert all(one.has_data() for one in np.ravel(ax))
    assert not pyplot.get_fignums()
    assert dict(matplotlib.rcParams) == settings


def test_nothing_to_draw_is_explained(demand, ewpc, cigar):
    bare = PanelIFE.from_formula("sales ~ 1", cigar, entity="state", time="year")
    plain = demand.fit(0)
    for call, message in [
        (plain.plot_factors, "r = 0"),
        (plain.plot_loadings, "r = 0"),
        (bare.fit(1).plot_coefficients, "no coefficients"),
        (bare.sensitivity([1]).plot, "no coefficients"),
        (lambda: ewpc.plot_factors(0), "from 1 to 2"),
        (lambda: ewpc.plot_coefficients("price"), "'price' is neither"),
        (lambda: ewpc.plot_error_correlation(ax=Figure().subplots()), "2 panels"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert not pyplot.get_fignums()
    assert plain.plot_error_correlation()[1].has_data()
