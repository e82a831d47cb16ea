import numpy as np
import pytest

from wpcpanel import PanelIFE, datasets
from wpcpanel._errors import collect_warnings


@pytest.fixture(scope="session")
def demand():
    formula = "np.log(sales) ~ np.log(price / cpi) + np.log(ndi / cpi)"
    return PanelIFE.from_formula(formula, datasets.load_cigar(), entity="state", time="year")


@pytest.fixture(scope="session")
def pc(demand):
    return demand.fit(2, method="pc")


@pytest.fixture(scope="session")
def ewpc(demand):
    return demand.fit(2)


@pytest.fixture(scope="session")
def stalled(demand):
    with collect_warnings():
        return demand.fit(2, maxiter=1)


@pytest.fixture(scope="session")
def reform():
    """Fits a formula to the simulated reform panel."""
    data = datasets.simulate_reform_panel()
    data["x"] = np.random.default_rng(0).standard_normal(len(data))

    def fit(formula, rows=None, effects="twoway"):
        used = data if rows is None else data.query(rows)
        model = PanelIFE.from_formula(formula, used, entity="state", time="year", effects=effects)
        return model.fit(2 if rows is None and effects == "twoway" else 0, method="pc")

    return fit


@pytest.fixture(scope="session")
def awkward():
    """A fit whose names mean something in LaTeX, HTML, a spreadsheet and matplotlib."""
    names = {
        "sales": "_y in $ and $^$",
        "price": "p_$ & 5% #1 {x}~^\\ <b>$",
        "ndi": "=Δβ_é--[x]",
        "pimin": '*|"`',
    }
    data = datasets.load_cigar()
    data["state"] = [f"_${state}^$" for state in data["state"]]
    data = data.set_index(["state", "year"]).rename_axis(["$_$", "$^$"])[list(names)]
    data = data.rename(columns=names)
    return PanelIFE(data.iloc[:, 0], data.iloc[:, 1:]).fit(2)
