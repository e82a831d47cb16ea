"""Plots of factors, of their number, and of the errors' correlations."""
