"""Simulated panels, and Monte Carlo experiments on them."""

from wpcpanel.simulation._designs import (
    SimulatedPanel,
    design1,
    design2,
    dynamic_design,
    strong_design,
)
from wpcpanel.simulation._monte_carlo import MonteCarloResults, monte_carlo

__all__ = [
    "MonteCarloResults",
    "SimulatedPanel",
    "design1",
    "design2",
    "dynamic_design",
    "monte_carlo",
    "strong_design",
]
