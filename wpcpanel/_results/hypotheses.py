"""Named coefficients with their covariance, and tests of linear hypotheses about them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data import Categorical
from wpcpanel._errors import IdentificationError, listing, warn
from wpcpanel._inference import tails
from wpcpanel._inference.f_tests import FTest
from wpcpanel._results.hotelling import hotelling
from wpcpanel._results.spelling import resolve, respell
from wpcpanel._solvers.records import Array

# A combination of restrictions with less than this share of the largest variance has none.
_NO_VARIANCE = 1e-13
# With this many draws, a simultaneous band's critical value is good to about 0.01.
_BAND_DRAWS = 100_000


@dataclass(frozen=True)
class Coefficients:
    """All that tables, plots and tests need of a fit.

    Attributes
    ----------
    use_t, df
        Whether tests use Student's t and F, and their degrees of freedom.
    terms, categoricals
        Each term's positions in `names`, and the levels of the categorical ones.
    intercept : str or None
        The name of the constant regressor, if there is one.
    n_clusters : int or None
        The G of a covariance that is estimated from clusters: clustered, jackknifed, bootstrapped
        by entity, or a mean group's. Joint tests then follow Hotelling's law.
    clusters_that_count : callable or None
        Given R, how many clusters a test of Rβ rests on, if that can be fewer than `n_clusters`.
    """

    names: tuple[str, ...]
    params: Array
    cov: Array
    use_t: bool
    df: int
    outcome: str
    converged: bool = True
    terms: dict[str, tuple[int, ...]] = field(default_factory=dict)
    categoricals: tuple[Categorical, ...] = ()
    intercept: str | None = None
    n_clusters: int | None = None
    clusters_that_count: Callable[[Array], int] | None = None

    def cov_of(self, gradient: Array) -> Array:
        """The delta method's covariance. It is NaN for what involves a coefficient without one."""
        unknown = (gradient[:, np.isnan(np.diag(self.cov))] != 0).any(axis=1)
        cov = gradient @ np.nan_to_num(self.cov) @ gradient.T
        return np.where(unknown | unknown[:, None], np.nan, cov)

    def derived(self, names: Iterable[str], values: Array, gradient: Array) -> Coefficients:
        """Functions of these coefficients, given their `values` and their `gradient` in β."""
        return replace(
            self,
            names=tuple(names),
            params=values,
            cov=self.cov_of(gradient),
            terms={},
            categoricals=(),
            intercept=None,
            # They are saved without the data, so one count serves all their tests.
            n_clusters=self._clusters_for(gradient),
            clusters_that_count=None,
        )

    def _clusters_for(self, rows: Array) -> int | None:
        """The G of a joint test of these combinations."""
        if self.n_clusters is None or self.clusters_that_count is None or len(rows) < 2:
            return self.n_clusters
        return min(self.n_clusters, self.clusters_that_count(rows))

    def _statsmodels(self) -> Any:
        from statsmodels.base.model import LikelihoodModelResults

        cov = np.nan_to_num(self.cov)  # `constraint` refuses a coefficient without a variance
        names = SimpleNamespace(cov_names=list(self.names), param_names=list(self.names))
        results = LikelihoodModelResults(SimpleNamespace(data=names), self.params, cov, 1.0)
        results.df_resid = self.df
        results.use_t = self.use_t
        return results

    def _respelled(self, given: Any) -> Any:
        """A hypothesis with the coefficients spelled as they are here. A term is all its own."""
        if isinstance(given, str):
            columns = self.terms.get(resolve(given.strip(), [*self.terms, *self.names]))
            if columns:
                return np.eye(len(self.names))[list(columns)]
            return respell(given, self.names)
        if isinstance(given, dict):
            return {resolve(name, self.names): value for name, value in given.items()}
        if isinstance(given, list | tuple) and all(isinstance(one, str) for one in given):
            return [respell(one, self.names) for one in given]
        return given

    def constraint(self, r_matrix: Any) -> tuple[Array, Array]:
        """R and q of the hypothesis Rβ = q."""
        import patsy

        try:
            design = patsy.DesignInfo(list(self.names))
            constraint = design.linear_constraint(self._respelled(r_matrix))
        except patsy.PatsyError as error:
            raise ValueError(
                f"The hypothesis {r_matrix!r} can't be read: {error.message}. "
                f"The coefficients are {listing(self.names, 20)}."
            ) from None
        unknown = constraint.coefs.any(axis=0) & np.isnan(np.diag(self.cov))
        if unknown.any():
            raise ValueError(
                f"{listing(np.array(self.names)[unknown])} has no standard error, so the "
                "hypothesis can't be tested. The notes say why."
            )
        return constraint.coefs, constraint.constants

    def t_test(self, r_matrix: Any, use_t: bool | None) -> Any:
        """Each restriction on its own."""
        return self._statsmodels().t_test(self.constraint(r_matrix), use_t=use_t)

    def wald_test(self, r_matrix: Any, use_f: bool | None) -> Any:
        """The restrictions together: W = (Rβ - q)' (R V R')⁻¹ (Rβ - q)."""
        from statsmodels.stats.contrast import ContrastResults

        rows, values = self.constraint(r_matrix)
        # Restrictions that repeat others don't count.
        m = int(np.linalg.matrix_rank(rows / np.maximum(abs(rows).max(axis=0), 1e-300)))
        if not m:
            raise ValueError(f"The hypothesis {r_matrix!r} restricts no coefficient.")
        # In units of their standard errors, no restriction looks redundant for being small.
        cov = rows @ np.nan_to_num(self.cov) @ rows.T
        scale = np.sqrt(np.where(np.diag(cov) > 0, np.diag(cov), 1))
        variances, directions = np.linalg.eigh(cov / np.outer(scale, scale))
        kept = variances > _NO_VARIANCE * variances[-1]
        gaps = directions[:, kept].T @ ((rows @ self.params - values.ravel()) / scale)
        W = float(np.sum(gaps**2 / variances[kept]))
        G = self._clusters_for(rows)
        test = FTest(W / m, m, self.df) if G is None or m == 1 else hotelling(W, m, G)
        if kept.sum() < m:
            raise IdentificationError(
                f"These {m} restrictions can't be tested together, because their covariance has "
                f"rank {kept.sum()}. Few clusters identify them, or some follow from the others. "
                "Use fewer restrictions."
            )
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=test.statistic, df_num=m, df_denom=test.df_denom)
        return ContrastResults(statistic=W, distribution="chi2", dist_args=(m,), df_denom=m)

    def band(self, names: Sequence[str], alpha: float, seed: int) -> pd.DataFrame:
        """β ± c·se for these coefficients, where c is the 1 - alpha quantile of max_k |t_k|.

        The largest of normal draws with the estimates' correlations gives each interval's level.
        Student's t then gives c, since under clustering each t_k has a denominator of its own.
        Its degrees of freedom count the clusters as a joint test does.
        """
        places = [self.names.index(name) for name in names]
        cov = self.cov[np.ix_(places, places)]
        errors = np.sqrt(np.diag(cov))
        known = errors > 0
        each = alpha  # the chance that one interval misses
        df = self.df
        if known.sum() > 1:
            scale = errors[known]
            rng = np.random.default_rng(seed)
            values, vectors = np.linalg.eigh(cov[np.ix_(known, known)] / scale / scale[:, None])
            root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
            batches = (rng.standard_normal((_BAND_DRAWS // 20, len(root))) for _ in range(20))
            largest = np.concatenate([np.abs(batch @ root).max(axis=1) for batch in batches])
            each = min(alpha, tails.two_sided(np.quantile(largest, 1 - alpha)))
            G = self._clusters_for(np.eye(len(self.names))[places][known])
            df = self.df if G is None else max(G - 1, 1)
        critical = tails.critical_value(each, df if self.use_t else None)
        centre = self.params[places]
        return pd.DataFrame({0: centre - critical * errors, 1: centre + critical * errors}, names)

    def wald_test_terms(self) -> Any:
        """For each term, the test that all its coefficients are zero."""
        from statsmodels.stats.contrast import WaldTestResults

        singles = {name: (k,) for k, name in enumerate(self.names)}
        rows = {name: self._term_row(name, own) for name, own in (self.terms or singles).items()}
        columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        if self.use_t:
            return WaldTestResults(None, "F", None, table=table)
        return WaldTestResults(None, "chi2", None, table=table.drop(columns="df_denom"))

    def _term_row(self, name: str, columns: Sequence[int]) -> list[float]:
        """A term that can't be tested gets NaN, so that the others keep their rows."""
        untested = [np.nan, np.nan, len(columns), np.nan]
        if np.isnan(np.diag(self.cov)[list(columns)]).any():
            return untested
        try:
            test = self.wald_test(np.eye(len(self.names))[list(columns)], None)
        except IdentificationError as error:
            warn("few_clusters", f"The term {name!r} isn't tested. {error}")
            return untested
        return [float(test.statistic), float(test.pvalue), len(columns), test.df_denom]
