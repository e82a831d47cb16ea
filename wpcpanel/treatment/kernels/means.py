"""Mean gaps by group, each with an interval: the jackknife's, or placebos' for few clusters."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wpcpanel._inference import tails
from wpcpanel._solvers.linalg import blocks, narrow
from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels import donors as placebos
from wpcpanel.treatment.kernels.cells import GroupedCells
from wpcpanel.treatment.kernels.replicates import Replicates
from wpcpanel.treatment.kernels.study import LEAST_FOR_JACKKNIFE, Imputation

_DONORS_PER_CLUSTER = 3


@dataclass(frozen=True)
class Means:
    """One entry for each group. Where no interval can be had, its parts are NaN.

    Attributes
    ----------
    estimate : ndarray
        Σ a_it (y_it − ŷ_it) / Σ a_it over the group's cells.
    std_err, half_width, pvalue : ndarray
    cells, entities : ndarray
        How many of each the mean covers.
    df : ndarray
        The degrees of freedom of the jackknife's t; NaN under placebos.
    donors : ndarray
        The donors that can stand in for each treated cluster, at least; NaN under the jackknife.
    """

    estimate: Array
    std_err: Array
    half_width: Array
    pvalue: Array
    cells: Array
    entities: Array
    df: Array
    donors: Array

    @property
    def level(self) -> Array:
        """The highest level that the placebos support: J / (J + 1) with J donors."""
        return np.where(np.isnan(self.donors), 1, self.donors / (self.donors + 1))

    @property
    def freedom(self) -> Array:
        """The degrees of freedom of the t that stands in for each interval."""
        return np.fmax(self.df, self.donors - 1)

    @property
    def clusters(self) -> Array:
        """The G that each mean brings to a joint test: the jackknife's, or a third of the donors.

        A few treated clusters have heavy-tailed gaps. With every donor counted, a joint test at 5%
        rejects 10% of the time for one treated entity.
        """
        return np.fmax(self.df + 1, self.donors / _DONORS_PER_CLUSTER)

    def __getitem__(self, groups: slice) -> Means:
        return Means(**{name: values[groups] for name, values in vars(self).items()})

    @classmethod
    def joined(cls, parts: list[Means]) -> Means:
        """The groups of several in turn."""
        return cls(**{k: np.concatenate([vars(part)[k] for part in parts]) for k in vars(parts[0])})


@dataclass(frozen=True)
class Groups:
    """Groups of a fit's cells. Their intervals and their covariance share one jackknife."""

    replicates: Replicates
    cells: GroupedCells

    @property
    def many(self) -> Array:
        """Which groups have enough treated clusters for the jackknife."""
        return self.cells.sizes >= LEAST_FOR_JACKKNIFE

    @cached_property
    def jackknife(self) -> tuple[Array, Array]:
        """That of those groups."""
        return _jackknife(self.cells.only(self.many), self.replicates)


def means(fit: Imputation, groups: Groups, alpha: float, seed: int) -> Means:
    """The mean gap of each group."""
    cells = groups.cells
    replicates = groups.replicates
    estimate = fit.effect(cells.means)
    extrapolation, V, nu = _allowances(fit, replicates, cells)
    std_err, half_width, pvalue, df, donors = np.full((5, cells.count), np.nan)

    many = groups.many
    if many.any():
        errors, df[many] = groups.jackknife
        J = np.sum(errors**2, axis=1)
        std_err[many] = np.sqrt(J + V[many] + extrapolation[many])
        if V.any():  # Satterthwaite's degrees of freedom
            df[many] = (J + V[many]) ** 2 / (J**2 / df[many] + V[many] ** 2 / nu[many])
        half_width, pvalue = students(estimate, std_err, df, alpha)

    few = np.flatnonzero(~many)
    if len(few):
        rng = np.random.default_rng(seed)
        pool = placebos.donor_pool(cells.study, rng)
        for block in blocks(len(few), max(len(pool), len(fit.gaps)), 1 << 20):
            chosen = np.zeros(cells.count, bool)
            chosen[few[block]] = True
            draws, donors[chosen] = _placebos(cells.only(chosen), replicates, pool, rng)
            draws = _widened(draws, (V + extrapolation)[chosen])
            found = _from_draws(draws, estimate[chosen], alpha)
            std_err[chosen], half_width[chosen], pvalue[chosen] = found
    # A count of zero has no logarithm, and so no interval.
    for part in (std_err, half_width, pvalue):
        part[~np.isfinite(estimate)] = np.nan
    # Without noise, a gap of zero and its standard error are both rounding error.
    pvalue[np.isfinite(pvalue) & (np.abs(estimate) <= cells.study.rounding)] = 1
    return Means(
        estimate=estimate,
        std_err=std_err,
        half_width=half_width,
        pvalue=pvalue,
        cells=np.bincount(cells.group),
        entities=np.bincount(cells.pairs(cells.i)[1]),
        df=df,
        donors=donors,
    )


def _allowances(fit: Imputation, replicates: Any, cells: GroupedCells) -> Array:
    """What each mean's variance gains: for extrapolating, and V with its degrees of freedom.

    The first is a quarter of the square of what κ and τ add to the mean.
    """
    found = np.zeros((3, cells.count))
    if fit.extrapolated is not None:
        found[0] = cells.means(fit.extrapolated) ** 2 / 4
    if fit.shared is not None:
        for g in range(cells.count):
            found[1:, g] = fit.shared.variance(replicates.contrasts(cells, g))
    return found


def _widened(draws: Array, variance: Array) -> Array:
    """Rows of draws, scaled so that their mean squares gain this much."""
    own = np.nansum(draws**2, axis=1) / np.maximum(np.isfinite(draws).sum(axis=1), 1)
    return draws * np.sqrt(1 + variance / np.where(own > 0, own, np.inf))[:, None]


def students(estimate: Array, std_err: Array, df: Array, alpha: float) -> tuple[Array, Array]:
    """The half-widths and the p-values under Student's t."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return tails.critical_value(alpha, df) * std_err, tails.two_sided(estimate / std_err, df)


def spread(left_out: Array) -> Array:
    """E, with EE' the covariance (n − 1)/n · Σ (row − its mean)² over n replicates in columns."""
    n = left_out.shape[1]
    there = np.isfinite(left_out)
    if n < 2:
        return np.full((len(left_out), 1), np.nan)
    values = np.where(there, left_out, 0)
    count = np.maximum(there.sum(axis=1, keepdims=True), 1)
    return (values - values.sum(axis=1, keepdims=True) / count) * there * np.sqrt((n - 1) / count)


def _jackknife(cells: GroupedCells, replicates: Replicates) -> tuple[Array, Array]:
    """The `spread` of each mean, and its degrees of freedom, min(N₁, N₀, n) − 1.

    N₁ and N₀ are the effective numbers of treated and of untreated clusters behind the mean.
    """
    left_out, controls = replicates.jackknife(cells)
    # Kish's (Σw)² / Σw², where a cluster weighs the sum of its entities' mean weights.
    pair = cells.pairs(cells.i)[0]
    member, group, _ = cells.members
    w = np.bincount(member, cells.a / np.bincount(pair)[pair])
    treated = np.bincount(group, w) ** 2 / np.bincount(group, w**2)
    n = left_out.shape[1]
    df = np.clip(np.minimum(treated, controls).round(6), 2, n) - 1 if n > 1 else treated * np.nan
    return spread(left_out), df


def _placebos(
    cells: GroupedCells, replicates: Replicates, pool: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A row of draws for each group, padded with NaN, and the number of its donors."""
    lent = replicates.lend(cells, pool)
    sizes = cells.sizes
    lent = replace(lent, scales=lent.scales * placebos.for_part(cells)[:, None])
    starts = np.append(0, np.cumsum(sizes)[:-1])
    donors = np.minimum.reduceat(np.count_nonzero(lent.weights, axis=1), starts)
    able = donors >= sizes + placebos.SPARE_DONORS
    draws = np.full((len(sizes), placebos.DRAWS), np.nan)
    single = able & (sizes == 1)
    draws[single, : len(pool)] = placebos.single_draws(lent[starts[single]])
    for k in np.flatnonzero(able & ~single):
        # Each group starts from the same state, so that their order doesn't matter. A fit that
        # was saved without ranks keeps the draws that it had.
        own_rng = rng if cells.study.ranks is None else deepcopy(rng)
        draws[k] = placebos.joint_draws(lent[starts[k] + np.arange(sizes[k])], own_rng)

    # The donors don't share the treated's covariates, so the draws are widened by β's error.
    if len(cells.study.values) > 1 and len(replicates.covariate_gaps):
        slopes = np.array([cells.means(x) for x in replicates.covariate_gaps])
        shared = slopes.T @ narrow(spread(replicates.params))
        draws = _widened(draws, np.sum(shared**2, axis=1))
    return draws, donors


def params_errors(replicates: Replicates) -> Array:
    """The standard errors of β. The jackknife has none for a covariate of a single cluster."""
    study = replicates.study
    errors = np.linalg.norm(spread(replicates.params), axis=1)
    x = np.where(study.untreated, study.values[1 : 1 + len(errors)], np.nan)
    varies = study.by_cluster.sums(np.nanmax(x, axis=1) > np.nanmin(x, axis=1)) > 0
    return np.where(varies.sum(axis=1) > 1, errors, np.nan)


def _from_draws(draws: Array, estimate: Array, alpha: float) -> tuple[Array, Array, Array]:
    """The root mean square of each row's B draws, the interval's half-width, and the p-value.

    The half-width is the ⌈(1 − α)(B + 1)⌉-th smallest size, or the largest if there are too few.
    """
    sizes = np.sort(np.abs(draws), axis=1)
    b = np.isfinite(sizes).sum(axis=1)
    rank = np.minimum(np.ceil((1 - alpha) * (b + 1) - 1e-9), b).astype(int)
    half_width = sizes[np.arange(len(b)), np.maximum(rank, 1) - 1]
    b = np.where(b > 0, b, np.nan)
    beyond = np.sum(sizes >= np.abs(estimate)[:, None], axis=1)
    return np.sqrt(np.nansum(sizes**2, axis=1) / b), half_width, (1 + beyond) / (b + 1)
