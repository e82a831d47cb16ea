"""Bars are drawn only where someone watches, and one setting governs all of a fit's work."""

import io
import sys

import pytest

from wpcpanel import PanelATT, PanelIFE, datasets
from wpcpanel._report import progress

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
KEYS = {"entity": "state", "time": "year"}


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Cell(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def written(monkeypatch):
    """What some work writes to a stderr of this kind, if bars have no delay."""
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.delenv("TQDM_DISABLE", raising=False)

    def run(work, stream=Terminal):
        monkeypatch.setattr(sys, "stderr", stream())
        work()
        return sys.stderr.getvalue()

    return run


@pytest.mark.parametrize(
    ("stream", "disable", "show", "drawn"),
    [
        (Terminal, "", None, True),
        (Cell, "", None, True),
        (io.StringIO, "", None, False),
        (Terminal, "1", None, False),
        (Cell, "True", None, False),
        (Terminal, "0", None, True),
        (Terminal, "", False, False),
        (io.StringIO, "1", True, True),
    ],
)
def test_where_a_bar_is_drawn(written, monkeypatch, stream, disable, show, drawn):
    def work():
        with progress.Progress("Working", show) as bar:
            bar.tick("a stage")

    monkeypatch.setenv("TQDM_DISABLE", disable)
    assert bool(written(work, stream)) == drawn


def regression(formula, **options):
    data = datasets.load_cigar().query("state < 20 and year < 1978")
    return PanelIFE.from_formula(formula, data, **KEYS).fit(1, method="pc", **options)


def least_squares(**options):
    return regression("sales ~ price", **options)


def instrumented(**options):
    return regression("sales ~ [price ~ pimin]", **options)


def imputed(**options):
    data = datasets.simulate_reform_panel()
    return PanelATT.from_formula("divorce ~ 1", data, treatment="unilateral", **KEYS).fit(
        n_factors=0, **options
    )


LATER_WORK = {
    "summary": (least_squares, lambda res: res.summary()),
    "diagnostics": (least_squares, lambda res: res.diagnostics().summary()),
    "other errors": (least_squares, lambda res: res.get_robustcov_results("cluster").summary()),
    "jackknife": (least_squares, lambda res: res.get_robustcov_results("jackknife")),
    "bootstrap": (least_squares, lambda res: res.get_robustcov_results("bootstrap", reps=2)),
    "placebos": (least_squares, lambda res: res.placebo_test(reps=2)),
    "anderson-rubin": (instrumented, lambda res: res.anderson_rubin().conf_int()),
    "pre-trend": (imputed, lambda res: res.pretrend_test(1)),
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", LATER_WORK)
def test_later_work_follows_the_fit_s_setting(written, name):
    fit, work = LATER_WORK[name]
    assert not written(lambda: work(fit(progress=False)), Terminal)
    shown = fit(progress=True)
    assert written(lambda: work(shown), io.StringIO)


def test_a_call_s_own_setting_wins(written):
    quiet = least_squares(progress=False)
    assert written(lambda: quiet.placebo_test(reps=2, progress=True))
    assert written(lambda: quiet.get_robustcov_results("bootstrap", reps=2, progress=True))
