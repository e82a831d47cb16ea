"""The fits whose numbers would mean nothing."""

from __future__ import annotations

from functools import partial

import numpy as np

from wpcpanel._errors import IdentificationError
from wpcpanel.treatment._assignment import Assignment
from wpcpanel.treatment._sample import Predictable
from wpcpanel.treatment.kernels import gls
from wpcpanel.treatment.kernels.imputers import Settings
from wpcpanel.treatment.kernels.least_squares import WILD, wildness
from wpcpanel.treatment.kernels.study import Imputation, PolicyStudy


def check_outcome(given: Assignment, study: PolicyStudy, fit: Imputation) -> None:
    """Refuse an outcome that the model reproduces in every cell, treated or not."""
    if not np.isfinite(fit.effect(partial(np.average, weights=study.targets))):
        raise IdentificationError(
            "The counts in the treated cells, or their predictions, are all zero, so the ratio of "
            "the two has no logarithm. For the effect in counts, leave family out."
        )
    if np.abs(fit.gaps[study.targets > 0]).max() > study.rounding:
        return
    if not (fit.n_factors or gls.is_additive(study)):
        return
    terms = ["the entity effects", "the time effects"]
    if len(study.values) > 1:
        terms.append("the covariates")
    if fit.n_factors:
        terms.append("the factors")
    outcome = "The outcome" if given.data is None else f"The outcome {given.data.endog_name!r}"
    raise IdentificationError(
        f"{outcome} has no variation once {', '.join(terms[:-1])} and {terms[-1]} are removed, so "
        "every gap is zero. Use an outcome that moves differently from one entity to another."
    )


def check_fit(given: Assignment, part: Predictable, settings: Settings, fit: Imputation) -> None:
    """Refuse a fit that hasn't converged, or whose predictions are wild."""
    subject = f"The fit of method={settings.method!r} with n_factors={fit.n_factors}"
    if not (fit.converged or settings.imputer.free_loadings):
        remedy = "Use fewer factors." if fit.n_factors else "Use fit('ife', 0)."
        raise IdentificationError(
            f"{subject} hadn't settled after {fit.n_iter:,} steps. It moves slowly where few "
            f"entities are untreated, as when nearly all adopt. {remedy}"
        )
    if not (fit.n_factors and settings.imputer.free_loadings):
        return
    advice = (
        "The untreated cells barely determine its loadings. Use fewer factors, or method='blp', "
        "which shrinks the loadings."
    )
    if not fit.converged:
        raise IdentificationError(f"{subject} doesn't converge. {advice}")
    ratio, t, i = wildness(part.study, fit)
    if ratio > WILD:
        raise IdentificationError(
            f"{subject} is wild: it puts an effect of {fit.gaps[t, i]:.4g} on "
            f"{given.naming(part.entities[[i]])} in {given.periods[part.periods[t]]}, and its "
            f"effects reach {ratio:.1f} times as far as those without factors. {advice}"
        )
