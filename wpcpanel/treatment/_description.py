"""The sentences of `PanelATTResults.description`."""

from __future__ import annotations

from collections.abc import Iterator

from wpcpanel._results.description import counted, in_words, on_sample
from wpcpanel.treatment._record import Record
from wpcpanel.treatment.kernels.study import Imputation

_PREDICTIONS = {
    "blp": (
        "the best linear predictor from the entity's own untreated periods, in a model with entity "
        "and time effects, {factors} and errors that persist"
    ),
    "ife": (
        "by least squares on all untreated cells, with entity and time effects and {factors}, as "
        "in Liu, Wang and Xu (2024)"
    ),
    "gsynth": (
        "by least squares on the never treated, with entity and time effects and {factors}, as in "
        "Xu (2017)"
    ),
    "sdid": (
        "by the synthetic difference-in-differences of Arkhangelsky et al. (2021), for each cohort "
        "against the never treated"
    ),
    "poisson": (
        "by a Poisson model with entity and time effects, in which an entity's level rests most on "
        "its recent untreated periods. The effect is the logarithm of the observed total over the "
        "predicted total"
    ),
}
_CRITERIA = {"BIC": "BIC", "CV": "cross-validation"}


def _on_trends(fit: Imputation) -> Iterator[str]:
    """The steps of "blp" that these data called for."""
    if fit.omega is not None and fit.omega.degree:
        shape = "linear" if fit.omega.degree == 1 else "quadratic"
        yield f"BIC added a factor that is {shape} in time."
    if fit.line:
        yield "The treated's own linear trend is carried forward to the degree that it is evident."
    if fit.correction is not None and fit.correction.any():
        yield "The prediction has the ridge correction of Ben-Michael, Feller and Rothstein (2021)."


def _on_interval(record: Record) -> Iterator[str]:
    fit = record.analysis.fit
    unit = record.given.clusters_name or "entity"
    if record.cov_type == "jackknife":
        yield f"The standard error comes from a jackknife by {unit}."
    else:
        donors = record.overall.donors[0]
        yield f"The interval comes from placebo treatments of {donors:,.0f} donors, by {unit}."
    if fit.extrapolated is not None:
        yield "It allows for how much of the estimate rests on extrapolation."
    if fit.shared:
        yield "It is widened for shocks that the entities of a cohort share."


def sentences(record: Record) -> Iterator[str]:
    """From the question to the interval."""
    given = record.given
    analysis = record.analysis
    settings = analysis.settings
    fit = analysis.fit
    yield (
        f"We estimate the average effect of {given.name} on {record.outcome} among the treated, by "
        "imputing their untreated outcomes, as in Borusyak, Jaravel and Spiess (2024)."
    )
    yield on_sample(record.nobs, len(analysis.entities), len(analysis.periods))
    yield f"The treatment reaches {int(record.overall.entities[0]):,} of them."
    factors = counted(fit.n_factors, "common factor")
    yield f"The prediction is {_PREDICTIONS[settings.method].format(factors=factors)}."
    if settings.variant:
        yield f"Its variant is: {settings.variant}."
    if settings.imputer.criterion:
        how = f"chosen by {_CRITERIA[settings.imputer.criterion]}"
        yield f"The number of factors was {how if record.chosen else 'set in advance'}."
    yield from _on_trends(fit)
    if record.covariate_names:
        yield f"The covariates are {in_words(record.covariate_names)}."
    if given.exposure_name:
        yield f"The exposure is {given.exposure_name}."
    if given.regions_name:
        yield f"Each {given.regions_name} has its own time effects."
    if record.weights_name:
        where = "The effects" if given.study.weights is None else "The fit and the effects"
        yield f"{where} are weighted by {record.weights_name}."
    if record.carryover:
        yield f"We leave out {counted(record.carryover, 'period')} after each treatment ends."
    yield from _on_interval(record)
