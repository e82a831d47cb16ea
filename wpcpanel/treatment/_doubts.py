"""What may be wrong with a fit, or with its ATT."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wpcpanel._errors import Note, warn
from wpcpanel._inference import tails
from wpcpanel.treatment._analysis import Analysis
from wpcpanel.treatment._assignment import Assignment
from wpcpanel.treatment.kernels.means import Means
from wpcpanel.treatment.kernels.partition import Partition
from wpcpanel.treatment.kernels.trends import trend_difference

# The level at which a difference in trends is reported, and that if the controls' trends lasted.
_LEVEL = 0.005
_LEVEL_IF_LASTING = 0.05
# Treated cells that share a single control are reported from this share of the ATT.
_LONE_SHARE = 0.1


def on_failures(analysis: Analysis) -> list[Note]:
    """Warn of the jackknife's refits that failed."""
    failed = analysis.replicates.failures
    if not failed:
        return []
    text = (
        f"{failed} of the refits behind the intervals failed and are left out. Without factors, no "
        "refit is needed."
    )
    return [warn("failed_draws", text)]


def on_lone_controls(given: Assignment, analysis: Analysis, mean: Means) -> list[Note]:
    """The jackknife can't leave out a control that nothing replaces, and so misses its noise."""
    study = analysis.study
    regions = analysis.study.by_region
    pieces = Partition(study.by_cluster.codes * regions.count + regions.codes)
    homes = Partition(regions.codes[pieces.first])
    controls = pieces.sums(study.untreated & analysis.settings.fitted(study)) > 0
    borrowers = (pieces.sums(study.targets) > 0) & ~controls
    lone = (homes.sums(controls) == 1) & (homes.sums(borrowers) > 1)
    share = np.vdot(lone, regions.sums(study.targets)) / study.targets.sum()
    if np.isnan(mean.df[0]) or share < _LONE_SHARE:
        return []
    where = "their period" if study.regions is None else "their period and group"
    text = (
        f"For {share:.0%} of the treated cells, just one of the {given.units} is untreated in "
        f"{where}. The jackknife misses its noise, so the interval may be too narrow."
    )
    return [warn("few_clusters", text)]


def on_trend(given: Assignment, analysis: Analysis, mean: Means) -> list[Note]:
    """Warn if the treated have a trend of their own that least squares doesn't carry forward."""
    imputer = analysis.settings.imputer
    if np.isnan(mean.df[0]) or not imputer.free_loadings:
        return []
    found = trend_difference(analysis.study, analysis.fit)
    t = found.t
    pvalue = tails.two_sided(found.t, mean.df[0])
    if not pvalue < (_LEVEL_IF_LASTING if found.lasts else _LEVEL):
        return []
    direction, side = ("rise", "high") if t > 0 else ("fall", "low")
    shown = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
    text = (
        f"The treated {direction} against the others while untreated ({shown}). If that trend "
        f"would have gone on without the treatment, the ATT is too {side}. Judge that from how the "
        "treated were chosen."
    )
    if given.clusters_name is None:
        text += " If groups of entities adopted together, pass cluster=."
    return [warn("treated_trend", text)]


def on_ties(analysis: Analysis, mean: Means, att_with: Callable[[int], float]) -> list[Note]:
    """Warn if a number of factors that is nearly as good gives another answer."""
    if analysis.choice is None:
        return []
    atts = {int(r): att_with(int(r)) for r in np.flatnonzero(analysis.choice.tied)}
    atts = {r: att for r, att in atts.items() if np.isfinite(att)}
    if not np.ptp([mean.estimate[0], *atts.values()]) > mean.std_err[0]:
        return []
    text = (
        "Nearly tied numbers of factors give ATTs over a standard error apart: "
        f"{', '.join(f'{att:.4g} with {r}' for r, att in atts.items())}. Report them all."
    )
    return [warn("unsettled_factors", text)]
