"""Example panels, as long data frames."""

from wpcpanel.datasets._divorce import load_divorce
from wpcpanel.datasets._reform import simulate_reform_panel
from wpcpanel.datasets._shipped import load_cigar, load_empl_uk

__all__ = ["load_cigar", "load_divorce", "load_empl_uk", "simulate_reform_panel"]
