"""Of standard errors that rest on few sums, or whose sums assume too much.

Each finding is a list of clauses, empty if all is well. A covariance joins its own into one note.
"""

from __future__ import annotations

import numpy as np

from wpcpanel._errors import Note, listing, warn
from wpcpanel._inference.clusters import effective_clusters, effective_count
from wpcpanel._inference.estimate import LEVERAGE
from wpcpanel._results.fitted import Fitted
from wpcpanel._solvers.records import Array

FEW_CLUSTERS = 30
FEW_EFFECTIVE = 5
_USE_DEFAULT = "Leave cov_type out."


def few_in_all(count: int, what: str, enough: int = FEW_CLUSTERS) -> list[str]:
    """The finding that the sums, which are over `what`, number too few."""
    return [f"there are only {count} {what}"] if count < enough else []


def few_effective(fitted: Fitted, counts: Array, what: str = "clusters") -> list[str]:
    """The finding that some slopes rest on few of `what`, by each coefficient's `counts`."""
    named = dict(zip(fitted.data.exog_names, counts, strict=True))
    few = {name: named[name] for name in fitted.slopes if named[name] < FEW_EFFECTIVE}
    if not few:
        return []
    least = min(few.values())
    return [f"the estimate of {listing(few)} rests on as few as {least:.1f} effective {what}"]


def few_by_entity(fitted: Fitted, groups: Array | None) -> list[str]:
    """The same, for sums over entities, or over their `groups`."""
    return few_effective(fitted, effective_clusters(fitted.estimate, groups))


def few_by_cell(fitted: Fitted, codes: Array, name: str) -> list[str]:
    """The same, for sums over groups of cells that cut across entities, by their T x N `codes`."""
    cells = fitted.estimate.influence**2
    shares = np.reshape(
        [np.bincount(codes.ravel(), c.ravel()) for c in cells], (-1, codes.max() + 1)
    )
    return few_effective(fitted, effective_count(shares), f"groups of {name}")


def by_period_under_ewpc(fitted: Fitted) -> list[str]:
    """The finding that the scores are summed over the periods that the weight was fitted to."""
    if not fitted.estimate.recipe.fits_correlations:
        return []
    return ["they sum over the periods that EWPC's weight was fitted to"]


def _doubt(findings: list[str]) -> str:
    return f"These standard errors are likely too small, because {', and '.join(findings)}."


def narrow_note(findings: list[str], remedy: str = _USE_DEFAULT) -> Note:
    """Say all that a covariance wrongly assumes."""
    causes = ", and ".join(findings)
    text = f"These intervals are likely too narrow, because {causes}. {remedy}"
    return Note("narrow_intervals", text)


def narrow_warning(findings: list[str], remedy: str = _USE_DEFAULT) -> list[Note]:
    """Warn of the same, if there are any findings."""
    if not findings:
        return []
    note = narrow_note(findings, remedy)
    return [warn(note.code, str(note))]


def few_clusters_warning(
    fitted: Fitted, findings: list[str], remedy: str, matrix: Array | None = None
) -> list[Note]:
    """Warn once of all that rests on few sums, and of the variances in `matrix` that are NaN."""
    sentences = [_doubt(findings)] if findings else []
    if matrix is not None and np.isnan(np.diag(matrix)).any():
        names = np.array(fitted.data.exog_names)[np.isnan(np.diag(matrix))]
        sentences.append(
            f"The standard error of {listing(names)} is NaN, because all its information is in one "
            "or two of the groups that are summed over."
        )
    return [warn("few_clusters", " ".join([*sentences, remedy]))] if sentences else []


def remedy_for_few(fitted: Fitted, own_groups: bool = False) -> str:
    """What holds with few clusters. `own_groups` of entities were given in ``cov_kwds``."""
    if LEVERAGE not in fitted.estimate.recipe.offers:
        return "Test the regressors with placebo_test()."
    if own_groups:
        return "Give the groups as cluster=, with cov_type='panel-robust'."
    return "Use cov_type='panel-robust'."


def on_placebos(fitted: Fitted, few: Array, counts: Array) -> Note:
    """Say that these `few` coefficients' standard errors lean on other clusters' errors."""
    names = np.array(fitted.data.exog_names)[few]
    return Note(
        "few_clusters",
        f"The estimate of {listing(names)} rests on as few as {counts[few].min():.1f} effective "
        "clusters. So its standard error is at least that of placebos, which assume that all "
        "clusters' errors persist alike. The interval is for the effect in those few.",
    )
