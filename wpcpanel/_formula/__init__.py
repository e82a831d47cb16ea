"""From a formula and a long table to a checked panel, and to the regressors of new rows."""

from wpcpanel._formula.formula import from_formula
from wpcpanel._formula.predict import NewRows, new_rows
from wpcpanel._formula.record import Coding
from wpcpanel._formula.scope import capture_environment

__all__ = ["Coding", "NewRows", "capture_environment", "from_formula", "new_rows"]
