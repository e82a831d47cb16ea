"""Why a default leaves the paper's estimator or its standard errors.

Each function gives the reason, in words for the summary's header, or "" if there is none.
benchmarks/answers.py and defaults.py measure the intervals after these choices.
"""

from __future__ import annotations

import numpy as np

from wpcpanel._inference import sandwiches
from wpcpanel._inference.clusters import effective_clusters
from wpcpanel._inference.constant import commonest_value
from wpcpanel._solvers.faults import Fault
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._wpc.kernels.methods import SHORT, periods_to_spare
from wpcpanel._wpc.kernels.recipe import WPCEstimate
from wpcpanel._wpc.kernels.serial_test import serial_correlation
from wpcpanel._wpc.kernels.variance_test import changing_variance

# Each test of the residuals is made at 1%.
CRITICAL = 2.58
# In PC's clustered standard errors, which say nothing with under five effective clusters.
_FAR_FROM_PC = 3
_FEW_EFFECTIVE = 5
# A variance that is understated by less than this factor costs little coverage.
_MATTERS = 1.2
# Sampling weights multiply a variance by mean(w²) / mean(w)² within an entity, which matters past:
_UNEVEN = 1.1

VERY_FEW_PERIODS = "very few periods"


def mostly_constant(panel: Panel) -> str:
    """An entity's variance then follows its outcome, so weights from it bias β toward zero."""
    found = commonest_value(panel.values[0][panel.observed])
    return f"outcome is {found[0]:g} in {found[1]:.0%}" if found else ""


def has_own_weights(panel: Panel) -> str:
    """An estimated weight would offset them, so that large entities didn't count more."""
    w = panel.cell_weights
    return "keeps your weights" if w is not None and np.ptp(w[w > 0]) else ""


def uneven_weights(panel: Panel) -> str:
    """Σ̃ takes a cell of twice the weight to have half the variance, as sampling weights don't."""
    w = panel.cell_weights
    if w is None:
        return ""
    inflation = np.sum(w**2, axis=0) * np.sum(w > 0, axis=0) / np.sum(w, axis=0) ** 2
    return "weights vary over time" if inflation.mean() > _UNEVEN else ""


def far_from_pc(fit: WPCEstimate, clusters: Array | None) -> str:
    """Both estimate one β, unless the outcome is skewed or the effect differs between entities."""
    if not (fit.recipe.method.estimated and fit.converged and len(fit.params)):
        return ""
    pc = fit.unweighted
    try:
        variances = np.diag(sandwiches.by_entity(pc, clusters)) * pc.panel.nobs / pc.df_resid
    except Fault:
        return ""
    gaps = np.abs(fit.params - pc.params) / np.sqrt(np.maximum(variances, np.finfo(float).tiny))
    if gaps.max() > _FAR_FROM_PC:
        gaps[effective_clusters(pc, clusters) < _FEW_EFFECTIVE] = 0
    if gaps.max() <= _FAR_FROM_PC:
        return ""
    return f"{fit.recipe.method.label} is {gaps.max():.1f} s.e. from PC"


def few_periods(fit: WPCEstimate) -> str:
    """The paper's formula takes the weight as known, however few periods it rests on."""
    if fit.recipe.too_short(fit.panel, fit.r):
        return VERY_FEW_PERIODS
    noisy = fit.recipe.method.estimated and not fit.recipe.filters
    return "few periods" if noisy and periods_to_spare(fit.panel, fit.r) < SHORT else ""


def errors_persist(z: float) -> str:
    """The verdict of the test for serial correlation, from its z."""
    if abs(z) > CRITICAL:
        return f"errors {'persist' if z > 0 else 'alternate'} (z = {z:.1f})"
    return ""


def variance_changes(fit: WPCEstimate) -> str:
    """The errors are larger in the cells that count most for some coefficient."""
    test = changing_variance(fit)
    rejected = (test.z > CRITICAL) & (test.ratio > _MATTERS)
    return f"variance changes (z = {test.z[rejected].max():.1f})" if rejected.any() else ""


def against_papers_covariance(fit: WPCEstimate) -> str:
    """It assumes errors that are independent over time, with a constant and known variance."""
    if not len(fit.params):
        return ""
    return errors_persist(serial_correlation(fit).z) or few_periods(fit) or variance_changes(fit)
