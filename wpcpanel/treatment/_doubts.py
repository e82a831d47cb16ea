"""What may be wrong with a fit, or with its ATT."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from wpcpanel._errors import Note, warn
from wpcpanel.treatment._analysis import Analysis
from wpcpanel.treatment._assignment import Assignment
from wpcpanel.treatment.kernels import gls
from wpcpanel.treatment.kernels.cells import GroupedCells
from wpcpanel.treatment.kernels.means import Means, spread
from wpcpanel.treatment.kernels.partition import Partition
from wpcpanel.treatment.kernels.predictor import Patterns, Predictor
from wpcpanel.treatment.kernels.shifts import TimeShifts
from wpcpanel.treatment.kernels.trends import trend_difference

# The precision weights are reported when they move the ATT by this many standard errors of that
# move, and by this share of the ATT's own standard error.
_SIGNIFICANT, _MATERIAL = 3.0, 0.5
# The level at which a difference in trends is reported, and that if the controls' trends lasted.
_LEVEL, _LEVEL_IF_LASTING = 0.005, 0.05
# Treated cells that share a single control are reported from this share of the ATT.
_LONE_SHARE = 0.1


def _on_weights(analysis: Analysis, std_err: float) -> list[Note]:
    study, fit = analysis.study, analysis.fit
    if not analysis.settings.precision_weights or fit.noise_weights is None:
        return []
    # Equal weights estimate the same, unless the noise that sets w is skewed or goes with a trend.
    predictor, a = Predictor(Patterns(study.untreated), fit.precision), study.targets
    fits = [
        replace(
            gls.predict(fit.deviations[None], predictor, w, study.by_region),
            persistence=fit.persistence,
        )
        for w in (fit.entity_weights, study.entity_weights)
    ]
    bare = replace(study, values=study.values[:1])
    cells = GroupedCells.of(bare, np.zeros(a.shape))[1]
    weighted, equal = (TimeShifts(bare, one).pulls(cells, 0)[0] for one in fits)
    difference = np.average(fits[0].gaps - fits[1].gaps, weights=a)
    error = np.linalg.norm(spread((weighted - equal)[None]))
    if not abs(difference) > np.maximum(_SIGNIFICANT * error, _MATERIAL * std_err):
        return []
    text = (
        f"The precision weights move the estimate by {difference:.4g}, which is "
        f"{abs(difference) / error:.1f} times what chance explains. The noisy entities moved "
        "differently from the quiet ones, as on a skewed outcome, so the estimate may be biased. "
        "Leave precision_weights out."
    )
    return [warn("weights_matter", text)]


def on_fit(analysis: Analysis, mean: Means) -> list[Note]:
    """What may be wrong with the fit. `mean` is its overall mean gap."""
    notes = _on_weights(analysis, mean.std_err[0])
    failed = analysis.replicates.failures
    if failed:
        text = f"{failed} of the refits behind the intervals failed and are left out."
        notes.append(warn("failed_draws", f"{text} Without factors, no refit is needed."))
    return notes


def on_lone_controls(given: Assignment, analysis: Analysis, mean: Means) -> list[Note]:
    """The jackknife can't leave out a control that nothing replaces, and so misses its noise."""
    study, regions = analysis.study, analysis.study.by_region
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
    """Warn if the treated have a trend of their own that the method doesn't carry forward."""
    imputer = analysis.settings.imputer
    if np.isnan(mean.df[0]) or imputer.matches_paths:
        return []
    found = trend_difference(analysis.study, analysis.fit, shrunk=not imputer.free_loadings)
    t, pvalue = found.t, 2 * stdtr(mean.df[0], -abs(found.t))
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
