"""Figures, from labelled tables. matplotlib is imported when the first one is drawn."""
