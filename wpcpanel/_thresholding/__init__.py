"""The sparse covariance of the errors across entities."""
