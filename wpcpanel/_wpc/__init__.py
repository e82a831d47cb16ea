"""Weighted principal components: the core of every model with factors."""
