"""Slopes that differ between entities, by common correlated effects."""
