"""The estimator and its tests, on arrays. Start at `cce`."""
