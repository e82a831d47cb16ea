"""Layer 2: covariances, bias correction, resampling and test statistics, on arrays."""
