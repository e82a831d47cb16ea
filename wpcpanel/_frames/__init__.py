"""Layer 3: from frames and formulas to checked arrays and their labels, and back."""

from wpcpanel._frames.arrays import from_arrays
from wpcpanel._frames.blocks import align_weight_matrix
from wpcpanel._frames.data import Categorical, PanelData
from wpcpanel._frames.events import event_bins
from wpcpanel._frames.formula import from_formula
from wpcpanel._frames.predict import NewRows, new_rows
from wpcpanel._frames.rows import given_entities, group_codes, to_rows
from wpcpanel._frames.scope import capture_environment
from wpcpanel._frames.wide import align_wide, from_long, from_wide

__all__ = [
    "Categorical",
    "NewRows",
    "PanelData",
    "align_weight_matrix",
    "align_wide",
    "capture_environment",
    "event_bins",
    "from_arrays",
    "from_formula",
    "from_long",
    "from_wide",
    "given_entities",
    "group_codes",
    "new_rows",
    "to_rows",
]
