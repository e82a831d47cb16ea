"""What is computed from an estimate: sandwiches, resampling and tests on residuals."""
