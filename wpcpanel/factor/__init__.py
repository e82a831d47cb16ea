"""The factor model, and the large covariance estimator."""
