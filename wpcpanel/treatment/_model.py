"""The model of a treatment's effect on the treated."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from wpcpanel import _formula
from wpcpanel._errors import Note, PanelDataError
from wpcpanel._results import options
from wpcpanel._results.fitted import read_clusters
from wpcpanel._results.model import Model
from wpcpanel.treatment import _findings
from wpcpanel.treatment import _plots as plots
from wpcpanel.treatment._analysis import analyse
from wpcpanel.treatment._assignment import Assignment, read
from wpcpanel.treatment._counts import of_counts
from wpcpanel.treatment._results import PanelATTResults
from wpcpanel.treatment.kernels.imputers import METHODS, Settings
from wpcpanel.treatment.kernels.ranking import ranked
from wpcpanel.treatment.kernels.refits import deal


class PanelATT(Model):
    """The average effect of a treatment on the treated (ATT), by imputation.

    A model of the outcome is fitted to the untreated cells alone, and predicts what each treated
    cell would have been without the treatment. The ATT is the mean of ``y − ŷ`` over those cells,
    so the effect is free to differ across entities and over time. Build it with `from_formula`.
    """

    _endog_name: str
    _exog_names: tuple[str, ...]
    _weights_name: str | None
    _min_pre: int
    _carryover: int
    _assignment: Assignment
    _notes: list[Note]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError(
            "Build the model from a long table, as in PanelATT.from_formula('y ~ 1', data, "
            "treatment='treated', entity='state', time='year')."
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        treatment: Any,
        entity: Any = None,
        time: Any = None,
        weights: Any = None,
        time_effects_by: Any = None,
        family: str = "gaussian",
        exposure: Any = None,
        min_pre: int = 5,
        carryover: int = 0,
        missing: str = "drop",
        max_cells: int | None = None,
    ) -> PanelATT:
        """Build the model from a formula and a long table.

        Parameters
        ----------
        formula : str
            The outcome and its covariates, as in `PanelIFE.from_formula`; ``"y ~ 1"`` has none.
            The treatment must not change the covariates. Entity and time effects are always there.
        data : DataFrame
            A row for each entity and period, in any order. A polars or Arrow table works too.
        treatment : str or Series
            A column that is 1, True or "yes" in the treated periods of the treated entities, and
            0, False or "no" elsewhere. It may switch on at different dates, and off again.
        entity, time : str, optional
            The columns that identify a row. By default, the two levels of the index.
        weights : str or Series, optional
            The weight of each treated cell in the ATT, such as population. They change the
            predictions only under ``fit(weighted_fit=True)``. A row of weight zero is dropped.
        time_effects_by : str or Series, optional
            A column that groups the entities, such as a region. Each group gets its own time
            effects, so that the treated are compared with the untreated of their group.
        family : {"gaussian", "poisson"}
            "poisson" is for counts, and for other outcomes that are never negative and may be zero.
            The ATT is then the logarithm of the treated cells' total over its prediction. It takes
            no covariates.
        exposure : str or Series, optional
            Under "poisson", the number at risk in each cell, such as the population.
        min_pre : int
            Entities with fewer untreated periods are left out.
        carryover : int
            This many periods after a treatment ends count as neither treated nor untreated.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        max_cells : int, optional
            Lifts the limits on the size and the emptiness of the T x N grid.

        Raises
        ------
        PanelDataError
            If the treatment isn't 0/1, boolean or yes/no.
        IdentificationError
            If no row is treated or none is untreated, or a covariate is a lagged outcome.

        Examples
        --------
        >>> from wpcpanel.datasets import load_cigar
        >>> cigar = load_cigar().eval("prop99 = state == 5 and year >= 89")
        >>> model = PanelATT.from_formula(
        ...     "sales ~ 1", cigar, treatment="prop99", entity="state", time="year"
        ... )
        >>> model.fit().effects().index.tolist()
        [1, 2, 3, 4]
        """
        model = cls.__new__(cls)
        model._min_pre = options.integer("min_pre", min_pre, 1)
        model._carryover = options.integer("carryover", carryover)
        missing = options.choice("missing", missing, ("drop", "raise"))
        environment = _formula.capture_environment(1)
        panel = _formula.from_formula(
            formula,
            data,
            entity=entity,
            time=time,
            weights=weights,
            missing=missing,
            eval_env=environment,
            max_cells=max_cells,
        )
        given = read(panel, treatment, entity, time, carryover, missing)
        if options.choice("family", family, ("gaussian", "poisson")) == "poisson":
            given = of_counts(given, exposure)
        elif exposure is not None:
            raise ValueError(
                "exposure is the number at risk of a count, and needs family='poisson'."
            )
        if time_effects_by is not None:
            given = given.with_regions(time_effects_by)
        model._assignment = given
        model._formula = formula
        model._weights_name = panel.weights_name
        model._endog_name = panel.endog_name
        model._exog_names = panel.exog_names
        model._notes = _findings.on_data(panel, model._assignment)
        return model

    @property
    def treatment(self) -> str:
        """The treatment's name."""
        return self._assignment.name

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self._endog_name

    @property
    def exog_names(self) -> list[str]:
        """The names of the results' `params`."""
        return ["ATT"]

    @property
    def covariate_names(self) -> list[str]:
        """The covariates' names."""
        return list(self._exog_names)

    def fit(
        self,
        method: str = "blp",
        n_factors: int | None = None,
        *,
        cluster: Any = None,
        weighted_fit: bool = False,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> PanelATTResults:
        """Predict the treated cells, and average the gaps.

        Parameters
        ----------
        method : {"blp", "ife", "gsynth", "sdid"}
            "blp" is the best linear predictor under factors, trends and persistent errors: see
            :doc:`/treatment`. "ife" is least squares with interactive effects on all untreated
            cells, as in the R package fect, and "gsynth" the same on the never treated. "sdid" is
            synthetic difference-in-differences. Under ``family="poisson"``, leave it out.
        n_factors : int, optional
            By default BIC chooses up to 4 for "blp", and cross-validation up to 5 for "ife" and
            "gsynth". Either passes over a fit that would be refused. With 0, "ife" is imputation
            from entity and time effects alone.
        cluster : str or Series, optional
            A column that groups the entities, such as the state of a county. The intervals then
            allow for errors that are correlated within a group. Use it if groups adopt together.
        weighted_fit : bool
            Let the model's weights enter the fit too, and not only the mean of the effects.
        seed : int
            Seeds the placebos, the cross-validation, and the jackknife's parts if it has any.
        n_jobs : int, optional
            Workers for the refits of "ife" and "gsynth". They don't change the results.
        progress : bool, optional
            Show progress on stderr, for the fit and all later work on its results. By default it
            appears after three seconds, in a terminal or a notebook, unless TQDM_DISABLE is set.

        Raises
        ------
        IdentificationError
            If the untreated cells can't predict any treated one, the effects absorb the outcome,
            or the fit doesn't converge or is wild.
        """
        method = options.choice("method", method, METHODS)
        if self._assignment.counts:
            self._check_counts(method, n_factors, weighted_fit)
            method = "poisson"
        settings = Settings(
            method=method,
            n_factors=None if n_factors is None else options.integer("n_factors", n_factors),
            seed=options.integer("seed", seed),
            n_jobs=options.workers(n_jobs),
            progress=None if progress is None else options.flag("progress", progress),
        )
        regions = self._assignment.regions_name
        asked = {"n_factors": n_factors, "time_effects_by": regions}
        refused = [name for name in settings.imputer.refuses if asked[name]]
        if refused:
            raise ValueError(
                f"method={settings.method!r} finds its own comparison for each cohort, and takes "
                f"no {refused[0]}. Leave that out, or use method='blp'."
            )
        given = self._for_fit(cluster, options.flag("weighted_fit", weighted_fit), settings.seed)
        analysis = analyse(given, given.study, settings, self._min_pre)
        return PanelATTResults(self, given, analysis, n_factors is None)

    @staticmethod
    def _check_counts(method: str, n_factors: Any, weighted_fit: Any) -> None:
        if method != "blp" or n_factors is not None or weighted_fit:
            raise ValueError(
                "family='poisson' has one method, which has no factors and weighs the entities by "
                "their counts. Leave out method, n_factors and weighted_fit."
            )

    def _for_fit(self, cluster: Any, weighted_fit: bool, seed: int) -> Assignment:
        """The assignment, with the clusters and the weights of one fit."""
        given = self._assignment
        name = None
        if weighted_fit and self._weights_name is None:
            raise ValueError(
                "weighted_fit=True needs weights. Build the model with weights=, such as a column "
                "of populations."
            )
        codes = np.arange(len(given.entities))
        if isinstance(cluster, bool):
            raise PanelDataError(
                f"cluster={cluster} must name a column that groups the entities, as "
                "cluster='state' does. Without it, each entity is its own cluster."
            )
        found = None if cluster is None else read_clusters(given.table("cluster="), cluster)
        if found:
            codes = given.on_grid(found.codes)
            name = found.name
        study = replace(given.study, weights=given.weights if weighted_fit else None)
        exposure = [] if study.exposure is None else [study.exposure]
        study = ranked(study, codes, given.status, given.weights, *exposure)
        study = replace(study, parts=deal(study, seed))
        return given.changed(study=study, covariates=self._exog_names, clusters_name=name)

    def plot_treatment(self, *, ax: Any = None) -> Any:
        """Draw who is treated when, with the entities in the order in which they adopt.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        given = self._assignment
        status = np.where(given.observed, given.status, -1)
        first = np.where(given.study.never, len(status), np.argmax(given.status == 1, axis=0))
        order = np.lexsort((-np.sum(given.status == 1, axis=0), first))
        return plots.status(status[:, order], given.periods, given.entities[order], given.name, ax)

    def __repr__(self) -> str:
        study = self._assignment.study
        t, n = study.untreated.shape
        return (
            f"<PanelATT: {self.formula}; treatment {self.treatment!r} in {np.sum(~study.never):,} "
            f"of N = {n:,} entities, T = {t:,}>"
        )
