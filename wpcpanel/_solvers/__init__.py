"""Weights, effects and least squares for a given r. Panels are T x N; stacks start with y."""
