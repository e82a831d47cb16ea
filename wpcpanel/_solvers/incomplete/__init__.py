"""Least squares with missing cells or observation weights: variable projection."""
