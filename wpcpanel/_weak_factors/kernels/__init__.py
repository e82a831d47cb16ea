"""The debiased estimator, on arrays."""
