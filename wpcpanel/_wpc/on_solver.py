"""What a fit has to say of its number of factors, of what it dropped, and of its solver."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wpcpanel._data import PanelData
from wpcpanel._errors import IdentificationError, Note, listing, warn
from wpcpanel._inference.windows import mostly_gaps
from wpcpanel._solvers.descent import ABSURD
from wpcpanel._wpc.kernels.criteria import CRITERIA
from wpcpanel._wpc.kernels.recipe import WPCEstimate
from wpcpanel._wpc.kernels.selection import Path


def on_criterion(path: Path, name: str, failed: list[int]) -> list[Note]:
    """Warn if the criterion of this name found no minimum, or the fits at its choices `failed`."""
    r = path.chosen[name]
    if failed:
        cause = f"{CRITERIA[name]} would choose r = {failed[0]}, but these data give no fit there"
    elif path.is_settled(name):
        return []
    elif r + 1 < len(path.solutions):
        cause = f"{CRITERIA[name]} chose r = {r}, but these data give no fit at r = {r + 1}"
    else:
        cause = f"{CRITERIA[name]} is still falling at r = {r}, where its search ends"
    text = f"{cause}. The data don't settle r, so report how your results vary with it."
    return [warn("unsettled_factors", text)]


def on_fit(data: PanelData, fit: WPCEstimate) -> list[Note]:
    """Warn of what was dropped, of a solver that fell short, and of uneven periods."""
    return [*_dropped(data, fit), *_convergence(fit), *_missing_cells(fit), *_spacing(data)]


def _dropped(data: PanelData, fit: WPCEstimate) -> Iterator[Note]:
    sides = zip((data.periods, data.entities), fit.kept, ("periods", "entities"), strict=True)
    lost = [
        f"{len(labels) - len(used):,} of {len(labels):,} {what} ({listing(labels.delete(used))})"
        for labels, used, what in sides
        if len(used) < len(labels)
    ]
    if lost:
        text = f"{' and '.join(lost)} were dropped, with too few observations for r = {fit.r}."
        yield warn("too_few_observations", text)


def no_minimum(fit: WPCEstimate) -> IdentificationError:
    """The error for a fit that diverged, or that never settled."""
    panel = fit.panel
    if "diverged" not in fit.statuses:
        cause = f"it is still moving after {fit.recipe.solver.maxiter:,} steps"
    elif panel.cell_weights is None:
        cause = "a coefficient grows without bound while a factor cancels its regressor"
    elif panel.observed.all():
        cause = "it grows without bound in the cells of least weight, or along an intercept"
    else:
        cause = "the loadings grow until the fit in the missing cells dwarfs the data"
    remedy = "Leave n_factors out, and the criterion will pass over such fits."
    if not panel.observed.all() and fit.recipe.solver.missing_penalty != "auto":
        remedy = "Leave missing_penalty out, and the fit will hold those cells in bounds."
    elif panel.intercept is not None:
        remedy += " Or use effects='twoway' in place of the intercept."
    return IdentificationError(
        f"With r = {fit.r} the fit doesn't converge to a minimum that the data can support: "
        f"{cause}. {remedy}"
    )


def _convergence(fit: WPCEstimate) -> Iterator[Note]:
    if "maxiter" in fit.statuses:
        text = (
            f"The fit did not converge in maxiter={fit.recipe.solver.maxiter} steps. Don't report "
            "these estimates. Leave maxiter out."
        )
        yield warn("maxiter", text)
    yield from fit.recipe.notes(fit)


def _missing_cells(fit: WPCEstimate) -> Iterator[Note]:
    solution = fit.final.solution
    absurd = solution.status == "converged" and solution.overshoot > ABSURD
    if absurd and not fit.panel.observed.all():
        text = (
            f"The factors fill some missing cells with values {solution.overshoot:.0f} times the "
            "data's size. If you use those cells, raise missing_penalty."
        )
        yield warn("missing_penalty", text)


def _spacing(data: PanelData) -> Iterator[Note]:
    if mostly_gaps(data.positions):
        gaps = np.diff(data.positions)
        name = data.periods.name or "time"
        text = (
            f"The periods are unevenly spaced: {listing(data.periods[gaps.argmin() :][:2])} are "
            f"{gaps.min()} apart in steps of time, and most are {np.median(gaps):g}. Lag windows "
            "count those steps, so Driscoll-Kraay and Newey-West standard errors, bootstrap blocks "
            "and the bias correction reach few neighbours or none. If the periods should count as "
            f"consecutive, number them: data[{name!r}].rank(method='dense')."
        )
        yield warn("uncertain_timing", text)
