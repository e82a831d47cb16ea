"""What the models' paragraphs for a methods section share: the standard errors, and references."""

from __future__ import annotations

from collections.abc import Iterable

from wpcpanel._results.fitted import Covariance, Fitted

# Each citation as a sentence has it, and where the work appeared.
_SOURCES = {
    "Ahn and Horenstein (2013)": "Econometrica 81, 1203-1227",
    "Arkhangelsky et al. (2021)": "American Economic Review 111, 4088-4118",
    "Bai (2009)": "Econometrica 77, 1229-1279",
    "Bai and Liao (2013)": "arXiv:1307.2662",
    "Bai and Ng (2002)": "Econometrica 70, 191-221",
    "Ben-Michael, Feller and Rothstein (2021)": (
        "Journal of the American Statistical Association 116, 1789-1803"
    ),
    "Borusyak, Jaravel and Spiess (2024)": "Review of Economic Studies 91, 3253-3285",
    "Driscoll and Kraay (1998)": "Review of Economics and Statistics 80, 549-560",
    "Liu, Wang and Xu (2024)": "American Journal of Political Science 68, 160-176",
    "Moon and Weidner (2017)": "Econometric Theory 33, 158-195",
    "Pesaran (2006)": "Econometrica 74, 967-1012",
    "Pesaran and Smith (1995)": "Journal of Econometrics 68, 79-113",
    "Windmeijer (2005)": "Journal of Econometrics 126, 25-51",
    "Xu (2017)": "Political Analysis 25, 57-76",
}
_STANDARD_ERRORS = {
    "sparse": (
        "are those of Bai and Liao (2013), which allow for sparse correlation across entities and "
        "for none over time"
    ),
    "diagonal": "allow for a variance for each entity, and for no correlation",
    "unadjusted": "take the weighted errors as uncorrelated, with one variance",
    "robust": "are robust to heteroskedasticity",
    "driscoll-kraay": "are those of Driscoll and Kraay (1998)",
    "cr3": "are clustered by {unit}, with a correction for leverage",
    "panel-robust": "are clustered by {unit}, and allow for correlation across entities",
    "jackknife": "come from a jackknife by {unit}",
    "nonparametric": "come from the spread of the entities' slopes",
}


def in_words(items: Iterable[str]) -> str:
    """All the items, as in "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def counted(number: int, noun: str) -> str:
    """As in "no factors", "1 factor" and "2 factors"."""
    return f"1 {noun}" if number == 1 else f"{number or 'no'} {noun}s"


def on_sample(nobs: int, N: int, T: int) -> str:
    """The sample's size."""
    return f"The sample has {nobs:,} observations of {N:,} entities over {T:,} periods."


def on_filter(order: int) -> str:
    """The filter over time; blank without one."""
    if not order:
        return ""
    return f"The data are filtered for errors that follow an autoregression of order {order}."


def on_standard_errors(cov: Covariance, fitted: Fitted) -> str:
    """What the standard errors are. Where they have options, the header's label lists those."""
    words = _STANDARD_ERRORS.get(cov.name)
    if words is None:
        return f"The covariance of the estimates is of the type {cov.label}."
    text = f"The standard errors {words.format(unit=fitted.cluster_name)}"
    return f"{text}." if cov.label == cov.name else f"{text}; their type is {cov.label}."


def paragraph(sentences: Iterable[str]) -> str:
    """The sentences that aren't blank, and then the references that they cite."""
    text = " ".join(filter(None, sentences))
    cited = [f"{work}, {source}" for work, source in _SOURCES.items() if work in text]
    references = f" References: {'; '.join(cited)}." if cited else ""
    return f"{text} The computations use the Python package wpcpanel.{references}"
