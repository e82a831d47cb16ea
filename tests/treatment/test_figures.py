"""Figures for a paper, and the weights of synthetic difference-in-differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wpcpanel import compare

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")


@pytest.fixture
def fits(frame, build):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    yield {"default": build(frame).fit(), "two-way": build(frame).fit("ife", 0)}
    pyplot.close("all")


def points(ax):
    """Each series' colour, and its heights by place."""
    lines = [bars.lines[0] for bars in ax.containers]
    return [(line.get_color(), dict(line.get_xydata().tolist())) for line in lines]


@pytest.mark.parametrize("bins", [None, [1, 3]])
def test_a_window_only_crops(fits, bins):
    whole, part = (fits["default"].plot_effects(window=w, bins=bins) for w in (None, (-1, 2)))
    for (_, everything), (_, shown) in zip(points(whole), points(part), strict=True):
        assert shown.items() < everything.items()


def test_fits_on_one_axis_have_their_own_colours_and_places(fits):
    ax = None
    for label, res in fits.items():
        ax = res.plot_effects(ax=ax, label=label)
    colours, heights = zip(*points(ax), strict=True)
    places = [place for series in heights for place in series]
    assert colours == ("C0", "C0", "C1", "C1") and len(set(places)) == len(places) == 18
    assert [entry.get_text() for entry in ax.get_legend().get_texts()] == list(fits)
    assert ax.figure.axes == [ax]
    with pytest.raises(ValueError, match="same bins"):
        res.plot_effects(ax=ax, bins=[1, 3])

    ax = fits["two-way"].plot_counterfactual(ax=fits["default"].plot_counterfactual())
    assert len({line.get_color() for line in ax.lines}) == 3


def test_a_comparison_by_event_time_is_an_event_study(fits):
    effects = {label: res.effects_by(leads=2) for label, res in fits.items()}
    ax = compare(effects).plot(simultaneous=True)
    assert [label.get_text() for label in ax.get_xticklabels()] == [str(k) for k in range(-1, 7)]
    for (_, heights), one in zip(points(ax), effects.values(), strict=True):
        assert_allclose(list(heights.values()), one.params)


def test_a_title_covers_no_legend(fits):
    res = fits["default"]
    for ax in (res.plot_effects(), res.plot_counterfactual(), res.model.plot_treatment()):
        title = ax.set_title("A title that is long enough to reach across the whole figure")
        ax.figure.canvas.draw()
        assert not title.get_window_extent().overlaps(ax.get_legend().get_window_extent())


def test_the_weights_of_sdid_give_its_effects(frame, build):
    frame["id"] = 100 - frame["id"]
    res = build(frame, "y ~ 1").fit("sdid")
    y = frame.pivot(index="year", columns="id", values="y")
    starts = frame[frame["d"] == 1].groupby("id")["year"].min()
    assert list(res.unit_weights) == list(res.time_weights) == [2009, 2010, 2011]
    assert_allclose([res.unit_weights.sum(), res.time_weights.sum()], 1)
    for cohort, found in res.effects("cohort")["estimate"].items():
        omega = res.unit_weights[cohort]
        gap = y[starts.index[starts == cohort]].mean(axis=1) - y[omega.index] @ omega
        assert found == pytest.approx(gap.loc[cohort:].mean() - gap @ res.time_weights[cohort])
    assert build(frame).fit().unit_weights is None


def test_the_effects_add_up_to_the_att_and_to_the_counterfactual(frame, build):
    frame = frame.eval("y = y + (id < 12) * year / 2").drop(range(7, 420, 23))
    res = build(frame).fit()
    for by in ("event_time", "cohort", "entity"):
        rows = res.effects(by)
        assert np.average(rows["estimate"], weights=rows["count"]) == pytest.approx(
            res.params["ATT"]
        )
    treated = frame[frame["d"] == 1]
    predicted = res.counterfactual.to_numpy()[treated["year"] - 2001, treated["id"]]
    assert (treated["y"] - predicted).mean() == pytest.approx(res.params["ATT"])
