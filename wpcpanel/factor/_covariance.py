"""The thresholded covariance, for any residuals."""

from __future__ import annotations

from typing import Any

import pandas as pd

from wpcpanel._data import from_wide
from wpcpanel._report.progress import Progress
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._report.table import percent
from wpcpanel._results import options
from wpcpanel._results.messages import named_faults
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._thresholding import threshold as kernel
from wpcpanel._thresholding.pairs import Residuals
from wpcpanel._wpc.thresholded import Thresholded, ThresholdedResults


class ThresholdedCovariance(ThresholdedResults, Displayed):
    """A sparse, positive definite covariance: the result of `threshold_covariance`."""

    def __init__(self, thresholded: Thresholded, notes: tuple[str, ...]) -> None:
        self._thresholded = thresholded
        self._estimate = thresholded.estimate
        self._notes = notes

    def _square(self, matrix: Array) -> pd.DataFrame:
        labels = self._thresholded.labels
        return pd.DataFrame(matrix, labels.copy(), labels.copy(), copy=False)

    @property
    def cov(self) -> pd.DataFrame:
        """The thresholded covariance, N x N."""
        return self._square(self._estimate.matrix())

    @property
    def precision(self) -> pd.DataFrame:
        """Its inverse."""
        return self._square(self._estimate.weight().matrix())

    @property
    def threshold(self) -> float:
        """The constant C that was used."""
        return self._estimate.constant

    @property
    def ridge(self) -> float:
        """The ridge κ that the likelihood rule chose; zero under the other rules."""
        return self._estimate.ridge

    @property
    def sparsity(self) -> float:
        """The share of the entries off the diagonal that are zero."""
        return 1 - self._estimate.share_kept

    def plot(self, *, ax: Any = None) -> Any:
        """Draw `cv_path`: the loss against C, with the C that was chosen.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        return self._plot_cv_path(ax)

    def summary(self) -> Summary:
        """The estimate's size, threshold and sparsity."""
        t, n = self._thresholded.sample.cells.shape
        how = self._thresholded.how
        validated = how.constant is None
        floor = self._estimate.floor
        left = [("Series (N)", f"{n:,}"), ("Periods (T)", f"{t:,}"), ("Rule", how.rule)]
        right = [
            ("Threshold (C)", f"{self.threshold:g} ({'CV' if validated else 'given'})"),
            ("Correlations kept", percent(self._estimate.share_kept)),
            *([("Ridge", f"{self.ridge:.3g} (CV)")] if self.ridge else []),
            *([("Eigenvalue floor", f"{floor:.3g}")] if floor else []),
        ]
        return Summary("Thresholded Covariance", [], self._notes, left, right)


def threshold_covariance(
    resid: Any,
    *,
    threshold: float | str = "cv",
    threshold_rule: str = "soft",
    min_eigenvalue: float | str = "auto",
    dense_limit: int = kernel.DENSE_LIMIT,
) -> ThresholdedCovariance:
    """Estimate a large, sparse covariance by thresholding the correlations at C·ω.

    R = U'U/T and ω = √(log N / T) + 1/√N. With missing values, each pair of series uses the
    periods that it shares, and their number in its ω. ``threshold_rule="likelihood"`` fits the
    kept correlations by maximum likelihood instead of shrinking them: see :doc:`/likelihood`.

    Parameters
    ----------
    resid : DataFrame or array
        T x N residuals. They are taken to have mean zero, and are not demeaned. Remove any common
        factors first, or use `FactorModel`.
    threshold, threshold_rule, min_eigenvalue, dense_limit
        As in `PanelIFE.fit`.

    Raises
    ------
    IdentificationError
        If a given C leaves a matrix that isn't positive definite. The likelihood rule never does.
    """
    how = options.thresholding(threshold, threshold_rule, min_eigenvalue, dense_limit)
    data = from_wide(resid)
    sample = Residuals(data.values[0], data.weights)
    panel = Panel(data.values, data.weights, data.positions)
    with named_faults(panel, data.entities), Progress("Thresholding") as bar:
        kernel.check_size(len(data.entities), how)
        estimate = kernel.estimate(sample, how, bar.tick)
    return ThresholdedCovariance(Thresholded(sample, data.entities, estimate, how), data.notes)
