"""The command line: ``python -m wpcpanel``."""

from __future__ import annotations

from wpcpanel import PanelIFE
from wpcpanel.datasets import load_cigar


def example() -> None:
    """Fit cigarette demand by PC and by EWPC, and print both."""
    formula = "np.log(sales) ~ np.log(price / cpi) + np.log(ndi / cpi)"
    model = PanelIFE.from_formula(formula, load_cigar(), entity="state", time="year")
    print(f"Cigarette demand in 46 US states, 1963-1992: {formula}")
    for method in ("pc", "ewpc"):
        print(f"\n{model.fit(method=method).summary()}")


if __name__ == "__main__":
    example()
