"""The factor model, and the large covariance estimator."""

from wpcpanel.factor._covariance import ThresholdedCovariance, threshold_covariance
from wpcpanel.factor._model import FactorModel
from wpcpanel.factor._results import FactorModelResults, Interval

__all__ = [
    "FactorModel",
    "FactorModelResults",
    "Interval",
    "ThresholdedCovariance",
    "threshold_covariance",
]
