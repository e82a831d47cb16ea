"""Means of imputed gaps with their intervals, and the choice of r by held-out cells."""
