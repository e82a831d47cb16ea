"""The estimator, on arrays. Start at `wpc`."""
