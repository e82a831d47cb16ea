"""Of a method or a covariance that the user chose, and that the defaults would have avoided."""

from __future__ import annotations

from collections.abc import Iterator

from wpcpanel._errors import Note, warn
from wpcpanel._results.fitted import Fitted
from wpcpanel._results.on_clusters import narrow_warning
from wpcpanel._wpc import defaults
from wpcpanel._wpc.kernels.methods import periods_to_spare


def _harm(fitted: Fitted) -> str:
    """What an estimated weight does to this fit, if anything."""
    fit = fitted.estimate
    name = fitted.data.endog_name
    label = fit.recipe.method.label
    if fit.panel.n_regressors and defaults.mostly_constant(fit.panel):
        return (
            f"{name!r} has one value in most of its cells. An entity's variance then follows its "
            f"outcome, so {label}'s weights bias the estimates toward zero."
        )
    if fit.recipe.too_short(fit.panel, fit.r):
        return (
            f"After the effects and {fit.r} factors an entity has "
            f"{periods_to_spare(fit.panel, fit.r):.2g} periods left, too few for {label} to "
            "estimate its variance."
        )
    if defaults.has_own_weights(fit.panel):
        return (
            f"{label} estimates each entity's precision, which offsets the average level of its "
            f"{fitted.data.weights_name!r}, so large entities don't count more."
        )
    if fit.recipe.method.efficient and fit.recipe.overfits(fit.panel):
        return (
            f"With ar_order, {fit.panel.nobs / fit.panel.shape[1]:.0f} periods are too few for the "
            f"correlations among {fit.panel.shape[1]:,} entities, so EWPC is less precise than its "
            "intervals say."
        )
    gap = defaults.far_from_pc(fit, fitted.clusters)
    if gap:
        return (
            f"{gap}. Estimated weights bias the estimates if the outcome is skewed, and change "
            "what is averaged if the effect differs between entities."
        )
    return ""


def on_chosen_method(fitted: Fitted) -> Iterator[Note]:
    """Warn that the weight that the user asked for is unsafe here."""
    recipe = fitted.estimate.recipe
    harm = _harm(fitted) if recipe.method.estimated else ""
    if harm:
        # Under a filter an option of the threshold asks for EWPC too.
        options = "method and the threshold's options" if recipe.filters else "method"
        yield warn("unsafe_weight", f"{harm} Leave {options} out.")


def uneven_weights_warning(fitted: Fitted, name: str) -> list[Note]:
    """Warn of a covariance that takes uneven weights for the errors' inverse variances."""
    if not defaults.uneven_weights(fitted.estimate.panel):
        return []
    finding = (
        f"the weights {fitted.data.weights_name!r} vary within entities, and the {name} covariance "
        "takes a cell of twice the weight to have half the variance, as sampling weights don't"
    )
    return narrow_warning([finding])
