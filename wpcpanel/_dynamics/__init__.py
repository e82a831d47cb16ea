"""Lagged outcomes, and the corrections of bias."""
