"""Running the estimator: what it refuses, and what it warns of, in the user's names."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wpcpanel._data import PanelData
from wpcpanel._errors import IdentificationError, Note, listing, warn
from wpcpanel._inference import dependence_test, tails
from wpcpanel._inference.clusters import effective_clusters
from wpcpanel._results import on_delay
from wpcpanel._results.fitted import Clusters, Fitted, threads_for
from wpcpanel._results.on_clusters import FEW_EFFECTIVE
from wpcpanel._solvers import faults
from wpcpanel._solvers.basis import check_rank
from wpcpanel._solvers.linalg import inner
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._thresholding.pairs import Residuals
from wpcpanel.cce.kernels import by_entity, checks
from wpcpanel.cce.kernels.averages import Averages
from wpcpanel.cce.kernels.cce import CCE, CCEEstimate, TooFewEntities, TooShortToCorrect

# The critical value of the tests that warn.
_ONE_PERCENT = 2.58


def _check_paths(data: PanelData, panel: Panel, averages: Averages) -> None:
    """Refuse a regressor that is itself a common factor."""
    common = [averages.one_path(panel, x) for x in panel.values[1:]]
    if any(common):
        names = listing(np.array(data.exog_names)[common])
        raise IdentificationError(
            f"{names} follows the same path in every entity, up to its level "
            "and scale, so the averages can't tell it from a factor. To control for it, move it "
            "from the formula to averages=[...]. For its slope, use averages=False, which removes "
            "no factors; for a policy, PanelATT."
        )


def _check_rank(names: Sequence[str], values: Array, averages: Averages) -> None:
    """Refuse variables of which the entities' own terms and the averages leave too little."""
    gram = inner(averages.residuals(values))
    squares = by_entity.dot(values, values).sum(axis=1)
    try:
        check_rank(gram, values, squares)
    except faults.Absorbed as fault:
        raise IdentificationError(
            "The entities' intercepts and trends and the period averages leave no variation in "
            f"{listing(names[k] for k in fault.where)}. Drop it."
        ) from None
    except faults.Collinear as fault:
        raise IdentificationError(
            f"The regressors {listing(names[k] for k in fault.where)} are collinear, "
            "net of the entities' intercepts and the period averages. Drop one of them."
        ) from None


def _check_variation(data: PanelData, panel: Panel) -> None:
    """Refuse what averages absorb, whether or not it is among them.

    The outcome's average holds every regressor's. And in an unbalanced panel an entity's own
    regression would find a slope in the little by which the averages miss.
    """
    averages = Averages(panel.observed, by_entity.trends(panel))
    _check_paths(data, panel, averages)
    _check_rank([data.endog_name], panel.values[:1], averages)
    _check_rank(data.exog_names, panel.values[1:], averages)


def _periods_needed(panel: Panel, recipe: CCE) -> int:
    """Those of an entity's coefficients, of its residuals, and of the lags."""
    averages = len(recipe.averaged) * (1 + recipe.average_lags)
    coefficients = panel.n_regressors + panel.n_entity_terms + averages
    lags = recipe.ar_order + recipe.average_lags
    return coefficients + recipe.least_df + lags


def estimate(data: PanelData, panel: Panel, recipe: CCE, job: str = "the fit") -> CCEEstimate:
    """The estimate, or the reason why there is none for this `job`."""
    try:
        with threads_for(panel):
            return recipe.fit(panel)
    except TooShortToCorrect:
        raise IdentificationError(
            f"{listing(data.lagged_outcome)} biases each entity's regression. Removing that bias "
            f"takes {_periods_needed(panel, recipe)} complete periods in a row, and most entities "
            "have fewer. Use PanelIFE, which shares the slopes."
        ) from None
    except TooFewEntities as fault:
        if fault.where:
            raise IdentificationError(
                f"Fewer than three entities have slopes of their own, because in the others "
                f"{listing(data.exog_names[k] for k in fault.where)} is constant, or collinear "
                "with the other regressors, the trend and the averages. Drop it, or use PanelIFE; "
                "for a policy, PanelATT."
            ) from None
        needed = _periods_needed(panel, recipe)
        periods = "periods in a row" if recipe.ar_order or recipe.average_lags else "periods"
        longest = panel.observed.sum(axis=0).max()
        raise IdentificationError(
            f"For {job}, an entity's own regression needs {needed} {periods}, and fewer than three "
            f"entities have them (the most that any has is {longest}). Use fewer regressors, "
            "averages or lags, or PanelIFE, which shares the slopes."
        ) from None


def fit(data: PanelData, panel: Panel, recipe: CCE, clusters: Clusters | None) -> Fitted:
    """Estimate, and warn."""
    if len(data.entities) < 3:
        raise IdentificationError(
            f"PanelCCE needs at least three entities, and the data have {len(data.entities)}. Its "
            "standard errors come from the spread of their slopes. Add entities."
        )
    with threads_for(panel):
        if recipe.averaged:
            _check_variation(data, panel)
        fitted = Fitted(data, estimate(data, panel, recipe)).clustered(clusters)
        on_few = _on_heavy_weights if recipe.pooled else _on_far_slopes
        notes = (
            *on_left_out(fitted),
            *on_few(fitted),
            *_on_common_shocks(fitted),
            *_on_persistence(fitted),
        )
    return replace(fitted, notes=notes)


def on_left_out(fitted: Fitted) -> Iterator[Note]:
    """Name the entities that have no slopes."""
    data = fitted.data
    fit = fitted.estimate
    flat = fit.unidentified.any(axis=1)
    reasons = []
    if len(fit.too_short):
        reasons.append(f"Too short: {listing(data.entities[fit.too_short])}.")
    if flat.any():
        names = listing(np.array(data.exog_names)[fit.unidentified.any(axis=0)])
        reasons.append(f"{names} is constant or collinear in: {listing(data.entities[flat])}.")
    if reasons:
        count = f"{len(fit.too_short) + flat.sum():,} of {len(flat):,}"
        text = f"Entities without slopes of their own are left out ({count})."
        yield warn("too_few_observations", " ".join([text, *reasons]))


def _on_heavy_weights(fitted: Fitted) -> Iterator[Note]:
    """Name the few entities that have half the weight in a pooled slope."""
    fit = fitted.estimate
    enough = min(FEW_EFFECTIVE, len(fitted.entities) / 3)
    for k in np.flatnonzero(effective_clusters(fit) < enough):
        name = fitted.data.exog_names[k]
        shares = fit.variance_shares()[k]
        shares = shares / shares.sum()
        largest = np.argsort(-shares, kind="stable")
        count = np.searchsorted(shares[largest].cumsum(), 0.5) + 1
        few = largest[:count]
        yield warn(
            "few_drive_the_mean",
            f"The pooled slope of {name!r} gives {shares[few].sum():.0%} of its weight to "
            f"{listing(fitted.entities[few])}. See plot_slopes().",
        )


def _on_far_slopes(fitted: Fitted) -> Iterator[Note]:
    """Name the few entities whose slopes decide a mean."""
    for name, slopes in zip(fitted.data.exog_names, fitted.estimate.slopes.T, strict=True):
        few = checks.drivers(slopes)
        if len(few):
            others = np.delete(slopes, few).mean()
            yield warn(
                "few_drive_the_mean",
                f"The mean slope of {name!r} is driven by {listing(fitted.entities[few])}, and is "
                f"{others:.3g} for the others. See plot_slopes().",
            )


def cross_dependence(fit: CCEEstimate, dense_limit: int) -> dependence_test.CrossDependence:
    """The package's test on the filtered residuals, where the averages count as time effects."""
    panel = fit.panel
    n = panel.shape[1]
    own_terms = round((panel.nobs - fit.df_resid) / n)
    seen = replace(panel, n_entity_terms=own_terms, time_effects=bool(fit.recipe.averaged))
    return dependence_test.cross_dependence(
        replace(fit, panel=seen),
        Residuals(fit.fits.resid(fit.fitted_slopes), panel.cell_weights),
        np.zeros((n, 0)),
        seed=fit.recipe.seed,
        dense_limit=dense_limit,
    )


def on_later_effects(fitted: Fitted, panel: Panel, formula: str | None) -> Iterator[Note]:
    """Of effects that come with a delay. Its test is always panel-robust."""
    data = fitted.data
    lags = on_delay.last_lags(fitted)
    if not lags:
        return
    columns = np.array([data.exog_names.index(name) for name, _ in lags.values()])
    try:
        with threads_for(panel):
            larger = checks.with_pasts(fitted.estimate, panel, columns)
    except TooFewEntities:
        return

    # The larger fit may have fewer entities, and so fewer clusters.
    kept = np.searchsorted(fitted.estimate.kept[1], larger.kept[1])
    clusters = kept if fitted.clusters is None else fitted.clusters[kept]
    distinct, codes = np.unique(clusters, return_inverse=True)
    if len(distinct) < FEW_EFFECTIVE:
        return

    pasts = len(data.exog_names) + np.arange(len(lags))
    ratios = checks.shared_ratios(larger, pasts, codes)
    pvalues = tails.two_sided(ratios, df=len(distinct) - 1)
    table = pd.DataFrame({"pvalue": pvalues}, list(lags))
    yield from on_delay.on_delayed_effects(fitted, formula, table)


def _on_common_shocks(fitted: Fitted) -> Iterator[Note]:
    """Warn of common shocks that no averages remove."""
    if fitted.estimate.recipe.averaged:
        return
    cd = cross_dependence(fitted.estimate, 0).screened
    if abs(cd) > _ONE_PERCENT:
        text = f"Common shocks remain (CD = {cd:.1f}) and may bias slopes. Use averages=True."
        yield warn("no_averages", text)


def _on_persistence(fitted: Fitted) -> Iterator[Note]:
    """Warn of errors that persist beside a lagged outcome, which the correction assumes away."""
    fit = fitted.estimate
    if not fit.recipe.outcome_lags:
        return
    ratio = checks.persistence_ratio(fit, fitted.clusters)
    if abs(ratio) > _ONE_PERCENT:
        further = f"lag({fitted.data.endog_name}, {max(fit.recipe.outcome_lags) + 1})"
        yield warn(
            "serial_beside_lag",
            f"The residuals are correlated over time (t = {ratio:.1f}). Beside a lagged outcome "
            f"that biases the estimates. Add {further}, and one more lag of each other regressor.",
        )
