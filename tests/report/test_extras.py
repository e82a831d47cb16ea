import subprocess
import sys

import pytest

from wpcpanel import Sensitivity, compare, datasets, threshold_covariance
from wpcpanel._errors import collect_warnings
from wpcpanel.simulation import design1


def test_every_plot_names_the_extra(monkeypatch, demand, ewpc):
    with collect_warnings():
        selection = demand.select_factors(2)
    covariance = threshold_covariance(design1(20, 20).errors)
    owners = [ewpc, compare([ewpc]), selection, Sensitivity({2: ewpc}, 0.05, []), covariance]
    plots = [getattr(o, name) for o in owners for name in dir(o) if name.startswith("plot")]
    assert len(plots) == 10
    for name in [name for name in sys.modules if name.startswith("matplotlib")] or ["matplotlib"]:
        monkeypatch.setitem(sys.modules, name, None)
    for plot in plots:
        with pytest.raises(ImportError, match=r'needs matplotlib.*pip install "\.\[plot\]"'):
            plot()


def test_the_divorce_panel_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match=r'needs rdata.*pip install "\.\[data\]"'):
        datasets.load_divorce()


@pytest.mark.thorough
def test_tables_import_neither_matplotlib_nor_statsmodels():
    code = """
import sys, wpcpanel
data = wpcpanel.datasets.load_cigar()
fit = wpcpanel.PanelIFE.from_formula("sales ~ price", data, entity="state", time="year").fit(1)
wpcpanel.compare([fit]).as_latex()
print({"matplotlib", "statsmodels"} & set(sys.modules))
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "set()"
