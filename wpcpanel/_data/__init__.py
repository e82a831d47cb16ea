"""From a user's table to checked arrays and their labels, and back."""

# ruff: noqa: F401  (the names that other layers import)
from wpcpanel._data.arrays import from_arrays
from wpcpanel._data.blocks import align_weight_matrix
from wpcpanel._data.builder import on_dropped_rows, refuse_mixing, require_spacing
from wpcpanel._data.data import Categorical, PanelData, Source
from wpcpanel._data.events import event_bins, event_span
from wpcpanel._data.lags import with_lags
from wpcpanel._data.rows import entity_groups, group_codes, to_rows
from wpcpanel._data.wide import align_wide, from_long, from_wide
