"""Instruments beside interactive effects."""
