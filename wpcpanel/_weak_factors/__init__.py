"""Intervals that hold even if the factors are weak."""
