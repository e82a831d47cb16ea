"""The thresholded covariance, for any residuals."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd

from wpcpanel._core import threshold as kernel
from wpcpanel._core.pairs import Sample
from wpcpanel._core.records import Array, Panel
from wpcpanel._frames import from_wide
from wpcpanel._model import options
from wpcpanel._model.messages import named_faults
from wpcpanel._report.progress import Progress
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._report.table import percent


class ThresholdedCovariance(Displayed):
    """A sparse, positive definite covariance: the result of `threshold_covariance`."""

    def __init__(
        self,
        sample: Sample,
        labels: pd.Index,
        estimate: kernel.SparseCovariance,
        how: kernel.Thresholding,
        notes: tuple[str, ...],
    ) -> None:
        self._sample, self._labels, self._estimate = sample, labels, estimate
        self._how, self._notes = how, notes

    def _square(self, matrix: Array) -> pd.DataFrame:
        return pd.DataFrame(matrix, self._labels.copy(), self._labels.copy(), copy=False)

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
    def sparsity(self) -> float:
        """The share of the entries off the diagonal that are zero."""
        return 1 - self._estimate.share_kept

    @cached_property
    def _path(self) -> dict[str, Array]:
        return kernel.path(self._sample, self._how.rule, self._estimate.floor)

    @property
    def cv_path(self) -> pd.DataFrame | None:
        """Cross-validation at each C, the index; None if C was given.

        The columns are the ``loss``, the ``share_kept`` of the correlations, and whether C is
        ``admissible`` under the eigenvalue floor.
        """
        if self._how.constant is not None:
            return None
        return pd.DataFrame(self._path, copy=True).set_index("threshold")

    def summary(self) -> Summary:
        """The estimate's size, threshold and sparsity.

        Returns
        -------
        Summary
        """
        (t, n), validated = self._sample.cells.shape, self._how.constant is None
        left = [("Series (N)", f"{n:,}"), ("Periods (T)", f"{t:,}"), ("Rule", self._how.rule)]
        right = [
            ("Threshold (C)", f"{self.threshold:g} ({'CV' if validated else 'given'})"),
            ("Correlations kept", percent(self._estimate.share_kept)),
            *([("Eigenvalue floor", f"{self._estimate.floor:.3g}")] if validated else []),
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
    periods that it shares, and their number in its ω.

    Parameters
    ----------
    resid : DataFrame or array
        T x N residuals. They are taken to have mean zero, and are not demeaned. Remove any common
        factors first, or use `FactorModel`.
    threshold, threshold_rule, min_eigenvalue, dense_limit
        As in `PanelIFE.fit`.

    Returns
    -------
    ThresholdedCovariance

    Raises
    ------
    IdentificationError
        If a given C leaves a matrix that isn't positive definite.
    """
    how = options.thresholding(threshold, threshold_rule, min_eigenvalue, dense_limit)
    data = from_wide(resid)
    sample, panel = (
        Sample(data.values[0], data.weights),
        Panel(data.values, data.weights, data.positions),
    )
    with named_faults(panel, data.entities), Progress("Thresholding") as bar:
        estimate = kernel.estimate(sample, how, bar.tick)
    return ThresholdedCovariance(sample, data.entities, estimate, how, data.notes)
