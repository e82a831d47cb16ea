"""A thresholded covariance beside the residuals that it came from, as tables and plots."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._report.plots import canvas
from wpcpanel._report.table import percent
from wpcpanel._results import options
from wpcpanel._solvers.records import Array
from wpcpanel._thresholding import threshold
from wpcpanel._thresholding.pairs import Residuals
from wpcpanel._thresholding.rules import LIKELIHOOD
from wpcpanel._wpc.plots import correlations


class Thresholded:
    """Σ̃, with the residuals that it came from and their labels."""

    def __init__(
        self,
        sample: Residuals,
        labels: pd.Index,
        estimate: threshold.SparseCovariance,
        how: threshold.Thresholding,
    ) -> None:
        self.sample = sample
        self.labels = labels
        self.estimate = estimate
        self.how = how

    @cached_property
    def path(self) -> dict[str, Array]:
        """Cross-validation at each C."""
        return threshold.path(self.sample, self.how.rule, self.estimate.floor)

    def most_correlated(self, count: int) -> Array:
        """The `count` entities with the largest correlations."""
        kept = self.estimate
        largest = np.zeros(len(self.labels))
        for side in (kept.rows, kept.columns):
            np.maximum.at(largest, side, np.abs(kept.correlations))
        return np.sort(np.argsort(-largest, kind="stable")[:count])

    def correlations(self, shown: Array) -> tuple[Array, Array]:
        """Among the entities `shown`, before and after thresholding."""
        kept = self.estimate
        rows = slice(0, len(shown))
        unit = self.sample.take(slice(None), shown).standardized()
        before = np.clip(unit.products(rows) / np.maximum(unit.shared(rows), 1), -1, 1)
        place = np.full(len(self.labels), -1)
        place[shown] = np.arange(len(shown))
        i = place[kept.rows]
        j = place[kept.columns]
        after = np.eye(len(shown))
        inside = (i >= 0) & (j >= 0)
        after[i[inside], j[inside]] = after[j[inside], i[inside]] = kept.correlations[inside]
        return before, after


class ThresholdedResults:
    """What `threshold_covariance` and the models with factors show of Σ̃."""

    _thresholded: Any

    @property
    def cv_path(self) -> pd.DataFrame | None:
        """The threshold's cross-validation at each C, the index; None if C was given.

        The columns are the ``loss``, the ``share_kept`` of the correlations, and whether C is
        ``admissible`` under the eigenvalue floor. Under the likelihood rule there is also the
        ``ridge`` that is best at each C, and a loss of zero is that of a diagonal matrix.
        """
        if self._thresholded.how.constant is not None:
            return None
        return pd.DataFrame(self._thresholded.path, copy=True).set_index("threshold")

    def _plot_cv_path(self, ax: Any) -> Any:
        canvas.require()
        path = self.cv_path
        if path is None:
            raise ValueError(
                f"threshold={self._thresholded.how.constant:g} was given, so there was no "
                "cross-validation to plot. Use threshold='cv'."
            )
        return correlations.cv_path(path, self._thresholded.estimate.constant, ax)

    def plot_error_correlation(
        self, *, reorder: bool = True, max_entities: int = 300, ax: Any = None
    ) -> Any:
        """Draw the correlations of the residuals (a model's by PC), before and after thresholding.

        Parameters
        ----------
        reorder : bool
            Order the entities by hierarchical clustering, so that blocks show.
        max_entities : int
            Of more entities than this, only those with the largest correlations are drawn.
        ax : array of two Axes, optional

        Returns
        -------
        array of Axes
        """
        canvas.require()
        view = self._thresholded
        reorder = options.flag("reorder", reorder)
        shown = view.most_correlated(options.integer("max_entities", max_entities, 2))
        labels = view.labels[shown]
        kept = view.estimate
        n = len(view.labels)
        before, after = (pd.DataFrame(m, labels, labels) for m in view.correlations(shown))
        part = f": the {len(shown):,} most correlated of {n:,}" if len(shown) < n else ""
        how = "By likelihood" if view.how.rule == LIKELIHOOD else "Thresholded"
        titles = (
            f"Residuals{part}",
            f"{how} at C = {kept.constant:g}: {percent(kept.share_kept)} of all pairs kept",
        )
        return correlations.correlations(before, after, titles, reorder, ax)
