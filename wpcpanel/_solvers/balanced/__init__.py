"""Least squares on a complete panel: Newton's method in β alone."""
