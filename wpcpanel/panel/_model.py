"""The panel model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Literal

from wpcpanel import _data, _formula
from wpcpanel._data import require_spacing
from wpcpanel._dynamics import corrections as _corrections
from wpcpanel._instruments import on_instruments
from wpcpanel._instruments.anderson_rubin import AndersonRubin, of_model
from wpcpanel._instruments.noisy import NoisySerialWPC, NoisyWPC
from wpcpanel._instruments.recipes import InstrumentedSerialWPC, InstrumentedWPC
from wpcpanel._results import options
from wpcpanel._results.lags import require_steps
from wpcpanel._solvers.records import Array, Panel, SolverOptions
from wpcpanel._thresholding.threshold import DENSE_LIMIT
from wpcpanel._weak_factors.results import WeakFactorIntervals, weak_factor_intervals
from wpcpanel._wpc import fitting
from wpcpanel._wpc.kernels.recipe import Recipe
from wpcpanel._wpc.kernels.selection import Criterion
from wpcpanel._wpc.model import ModelWithFactors
from wpcpanel._wpc.weighting import chosen_method
from wpcpanel.panel import _fit
from wpcpanel.panel._absorbed import without_absorbed
from wpcpanel.panel._results import PanelIFEResults
from wpcpanel.panel._sensitivity import Sensitivity, across_factors

_EFFECTS = ("twoway", "entity", "time", "none")
_TRENDS = {None: 0, "linear": 1, "quadratic": 2}


class PanelIFE(ModelWithFactors):
    """A panel regression with interactive fixed effects, by weighted principal components.

    The model is ``y_it = x_it'β + λ_i'f_t + μ_i + α_t + δ_i'(t, t²) + u_it``, and β minimises
    ``Σ_t u_t' W u_t`` jointly with everything else. `from_formula` is the usual way in.

    Parameters
    ----------
    endog : Series or array
        The outcome: a Series with an (entity, time) MultiIndex, or a T x N array.
    exog : DataFrame or array, optional
        The regressors: a frame with such an index, or a d x T x N array. No intercept is added.
    effects : {"twoway", "entity", "time", "none"}
        The additive effects, μ_i and α_t.
    trend : {None, "linear", "quadratic"}
        A trend for each entity. It needs entity effects.
    weights : Series or array, optional
        Observation weights, shaped like `endog`. They multiply the squared residuals, and make PC
        the default method: HWPC and EWPC would offset their average level.
    time_effects_by : Series or array, optional
        A group for each entity, or for each cell of `endog`, each of which gets time effects of its
        own.
    drop_absorbed : bool
        Drop, with a warning that names them, the regressors that are empty, absorbed by the
        effects, or collinear with earlier ones. Otherwise they are an error.
    missing : {"drop", "raise"}
        What to do about rows with a missing value.
    max_cells : int, optional
        Lifts the limits on the size and the emptiness of the T x N grid.
    """

    _given_names: tuple[str, ...] = ()
    _groups: Array | None = None
    _group_labels: Any = None

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        effects: str = "twoway",
        trend: str | None = None,
        weights: Any = None,
        time_effects_by: Any = None,
        drop_absorbed: bool = False,
        missing: str = "drop",
        max_cells: int | None = None,
    ) -> None:
        missing = self._configure(effects, trend, missing, None)
        self._data = _data.from_arrays(
            endog, exog, weights=weights, missing=missing, max_cells=max_cells
        )
        self._settle(time_effects_by, drop_absorbed)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        entity: Any = None,
        time: Any = None,
        effects: str = "twoway",
        trend: str | None = None,
        weights: Any = None,
        time_effects_by: Any = None,
        drop_absorbed: bool = False,
        missing: str = "drop",
        max_cells: int | None = None,
    ) -> PanelIFE:
        """Build the model from a formula and a long table.

        Parameters
        ----------
        formula : str
            As in statsmodels, with ``lag(x, k)``, ``lead(x, k)`` and ``diff(x)`` besides.
            ``lag(x, range(4))`` is x and three lags. Additive effects absorb the intercept. In
            ``y ~ w + [x ~ z1 + z2]``, z1 and z2 are the instruments of x: see :doc:`/instruments`.
            ``noisy(x)`` gives the slope of an x that is measured with noise: see :doc:`/noise`.
        data : DataFrame
            A row for each entity and period, in any order. A polars or Arrow table works too.
        entity, time : str, optional
            The columns that identify a row. By default, the two levels of the index.
        effects, trend, drop_absorbed, missing, max_cells
            As in `PanelIFE`.
        weights : str or Series, optional
            Observation weights, such as population.
        time_effects_by : str, optional
            A column that groups the entities, such as their region, for region-by-period effects.

        Examples
        --------
        >>> from wpcpanel.datasets import load_cigar
        >>> model = PanelIFE.from_formula(
        ...     "np.log(sales) ~ np.log(price / cpi)", load_cigar(), entity="state", time="year"
        ... )
        >>> model.fit(n_factors=2).params.index.tolist()
        ['np.log(price / cpi)']
        """
        model = cls.__new__(cls)
        missing = model._configure(effects, trend, missing, formula)
        model._data = _formula.from_formula(
            formula,
            data,
            entity=entity,
            time=time,
            effects=model.effects,
            weights=weights,
            missing=missing,
            eval_env=_formula.capture_environment(1),
            max_cells=max_cells,
            takes_instruments=True,
        )
        model._settle(time_effects_by, drop_absorbed)
        return model

    def _configure(self, effects: Any, trend: Any, missing: Any, formula: str | None) -> str:
        self._formula = formula
        self._effects = options.choice("effects", effects, _EFFECTS)
        self._trend = (
            None if trend is None else options.choice("trend", trend, ("linear", "quadratic"))
        )
        if self.trend and self.effects not in ("twoway", "entity"):
            raise ValueError(
                f"trend={trend!r} needs entity effects, which effects={effects!r} lacks. "
                "Use effects='entity' or 'twoway'."
            )
        return options.choice("missing", missing, ("drop", "raise"))

    def _settle(self, time_effects_by: Any, drop_absorbed: Any) -> None:
        """Apply the options that need the data."""
        if self.trend:
            require_spacing(self._data, "A trend")
        if time_effects_by is not None:
            if self.effects not in ("twoway", "time"):
                raise ValueError(
                    f"time_effects_by needs time effects, which effects={self.effects!r} lacks. "
                    "Use effects='time' or 'twoway'."
                )
            self._groups, self._group_labels = _data.entity_groups(self._data, time_effects_by)
        if options.flag("drop_absorbed", drop_absorbed):
            self._given_names = self._data.exog_names
            self._data = without_absorbed(self._data, self._panel)
        on_instruments.check_count(self._data)

    @property
    def dropped(self) -> list[str]:
        """The regressors that `drop_absorbed` left out."""
        return [name for name in self._given_names if name not in self._data.exog_names]

    @property
    def _panel(self) -> Panel:
        data = self._data
        by_entity = self.effects in ("twoway", "entity")
        by_period = self.effects in ("twoway", "time")
        return Panel(
            values=data.values,
            cell_weights=data.weights,
            positions=data.positions,
            n_entity_terms=int(by_entity) + _TRENDS[self.trend],
            time_effects=by_period,
            groups=self._groups,
            instruments=data.instruments,
            endogenous=tuple(map(data.exog_names.index, data.endogenous)),
        )

    @property
    def _criterion(self) -> type[Criterion]:
        return _corrections.criterion_for(self._data)

    def _checked_ar_order(self, order: Any, bias_correction: Any = None) -> int:
        if self._data.noisy:
            require_steps(self._data, "noisy()")
        return super()._checked_ar_order(order, bias_correction)

    def _recipe(self, filters: bool = False) -> type[Recipe]:
        if self._data.noisy:
            return NoisySerialWPC if filters else NoisyWPC
        if self._data.endogenous:
            return InstrumentedSerialWPC if filters else InstrumentedWPC
        return super()._recipe(filters)

    @property
    def effects(self) -> str:
        """The additive effects."""
        return self._effects

    @property
    def trend(self) -> str | None:
        """The entities' trends."""
        return self._trend

    @property
    def time_effects_by(self) -> str | None:
        """The name of the groups that have time effects of their own, if any."""
        return None if self._groups is None else str(self._group_labels.name)

    def fit(
        self,
        n_factors: int | str = "icp2",
        *,
        max_factors: int | None = None,
        method: str | None = None,
        weight_matrix: Any = None,
        threshold: float | str = "cv",
        threshold_rule: str = "soft",
        min_eigenvalue: float | str = "auto",
        ar_order: int = 0,
        cluster: Any = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        debiased: bool = True,
        bias_correction: str | Literal[False] | None = None,
        bias_kwds: Mapping[str, int] | None = None,
        missing_penalty: float | str = "auto",
        n_starts: int | None = None,
        start_params: Any = None,
        tol: float = 1e-10,
        maxiter: int | None = None,
        seed: int = 0,
        dense_limit: int = DENSE_LIMIT,
        progress: bool | None = None,
    ) -> PanelIFEResults:
        """Estimate the model.

        Parameters
        ----------
        n_factors : int or {"icp2", "icp1", "icp3", "ic", "cp", "er", "gr"}
            The number of factors, or the criterion that chooses it. Beside a lagged outcome a
            criterion goes stepwise, because spare factors would absorb the dynamics.
        max_factors : int, optional
            The most that a criterion may choose. By default it searches up to
            min(10, min(N, T) // 3), and further if it has a minimum below min(N, T) // 2.
        method : {"ewpc", "hwpc", "pc"}, optional
            The weight: the inverse of the thresholded error covariance Σ̃, of its diagonal, or none.
            The default is "ewpc", and with `ar_order` "hwpc" unless you change an option of the
            threshold. It is "pc" where an estimated weight would mislead, and the summary's header
            then says why: see :doc:`/standard_errors`.
        weight_matrix : DataFrame or array, optional
            Your own positive definite W, in place of a method. A frame is aligned by label; an
            array follows the sorted entities.
        threshold : float or "cv"
            The constant C of the threshold, or cross-validation.
        threshold_rule : {"soft", "hard", "scad", "mcp", "likelihood"}
            What becomes of correlations above the threshold. "likelihood" fits them jointly, which
            gives a sharper weight on a long panel and takes longer: see :doc:`/likelihood`.
        min_eigenvalue : float or "auto"
            Cross-validation admits only a C whose correlation matrix has no eigenvalue below this.
            "auto" is min(ω/2, 0.5). A C that you give is used as it is. Under "likelihood", "auto"
            is zero, and a number is met at any C by shrinking the correlations.
        ar_order : int
            Weight over time too, by an autoregression of this order that the entities' errors
            share. On real panels 2 gives intervals that hold, and more precise estimates. A
            criterion's choice of r then gets two spare factors, or three with instruments.
        cluster : str or Series, optional
            A column that groups the entities, such as the counties' state, where the regressor is
            set or the errors are shared by whole groups. Whatever sums or resamples by entity then
            does so by cluster: the standard errors, `effective_clusters` and the placebo test.
        cov_type : str, optional
            "sparse" (the paper's), "panel-robust", "diagonal", "unadjusted", "robust",
            "cluster", "cr3", "jackknife", "driscoll-kraay" or "bootstrap". The default is
            "panel-robust" with `ar_order`, `cluster`, instruments or the dynamic correction.
            Otherwise it is "sparse", unless the residuals reject its assumptions. Then it is
            "panel-robust", the summary's header says why, and its table shows the paper's standard
            errors too.
        cov_kwds : dict, optional
            For "cluster", ``groups``: "entity" (the default), "time", a column's name, or a list
            of two; and ``small_sample="nested"`` for the factor of fixest and reghdfe. For
            "driscoll-kraay", ``maxlags``. For "bootstrap", ``scheme`` ("parametric", "wild",
            "recursive" or "entity"), ``reps`` (499) and ``block_length``. For "jackknife",
            ``groups`` (a column that groups the entities) or ``n_groups`` (at most 50 by default).
            The last two types also take ``n_jobs``, ``progress`` and ``seed``.
        debiased : bool
            Multiply the covariance by nobs / df_resid, and use Student's t. False gives the
            paper's formula, with the normal distribution.
        bias_correction : {None, False, "dynamic", "analytic"}
            "dynamic" removes the bias that lags of the outcome bring, and is the default beside
            them: see :doc:`/dynamics`. False turns it off. "analytic" removes part of the bias of
            any predetermined regressor, and that of serial correlation. Both correct for
            heteroskedasticity.
        bias_kwds : dict, optional
            For "analytic": ``lags`` for predetermined regressors, by default round(T^(1/3)), and
            ``serial_lags`` for errors that are correlated over time, by default 0.
        missing_penalty : float or "auto"
            ε in a penalty ε Σ (λ_i'f_t)² over the missing cells. "auto" uses 0.001, but only
            where least squares has no finite minimum or fills those cells with absurd values. The
            summary's header then shows it. 0 never uses one.
        n_starts : int, optional
            How many starts to descend from. By default three, and more where the objective's
            shape suggests rival minima.
        start_params : Series or array, optional
            A first start.
        tol : float
            The accuracy to aim for, relative to the residuals' norm.
        maxiter : int, optional
            The most steps from each start. A fit that stops there is returned with a warning. By
            default the search takes up to 5,000 steps, and raises an error if they don't suffice.
        seed : int
            Seeds the random starts, the bootstrap and the jackknife's groups.
        dense_limit : int
            The most entities in one dense matrix. On a complete panel Σ̃ is held sparse, and only
            its largest block of closely tied entities counts, up to an N of 2.5 times this limit.
        progress : bool, optional
            Show progress on stderr, for the fit and all later work on its results. By default it
            appears after three seconds, in a terminal or a notebook, unless TQDM_DISABLE is set.

        Raises
        ------
        IdentificationError
            If a regressor is absorbed or collinear, the panel can't carry the factors, or the fit
            has no finite minimum.
        """
        data = self._data
        panel = self._panel
        count = fitting.factor_count(panel, n_factors, max_factors, self._criterion)
        ar_order = self._checked_ar_order(ar_order, bias_correction)
        recipe = self._recipe(filters=ar_order > 0)(
            n_factors=count,
            method=chosen_method(method, weight_matrix, data),
            thresholding=options.thresholding(
                threshold, threshold_rule, min_eigenvalue, dense_limit
            ),
            solver=SolverOptions(
                n_starts=None if n_starts is None else options.integer("n_starts", n_starts, 1),
                tol=options.real("tol", tol, "a small positive number", 1, zero=False),
                maxiter=fitting.step_limit(maxiter),
                seed=options.integer("seed", seed),
                missing_penalty=fitting.missing_penalty(missing_penalty),
            ),
            correction=_corrections.chosen_correction(
                bias_correction, bias_kwds, data, biased=bool(count or panel.n_entity_terms)
            ),
            ar_order=ar_order,
        )
        return _fit.fit(
            self,
            recipe,
            _fit.checked_starts(start_params, self.exog_names),
            progress,
            given=fitting.Given(
                method=method is not None or weight_matrix is not None, maxiter=maxiter is not None
            ),
            cluster=cluster,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            debiased=debiased,
        )

    def sensitivity(
        self, n_factors: Iterable[int] | None = None, *, alpha: float = 0.05, **fit_options: Any
    ) -> Sensitivity:
        """Fit the model with each number of factors, to see whether the estimates depend on it.

        Parameters
        ----------
        n_factors : iterable of int, optional
            By default, from 0 to min(10, min(N, T) // 3).
        alpha : float
            One minus the intervals' level.
        **fit_options
            Passed to `fit`.
        """
        return across_factors(self, n_factors, alpha, fit_options)

    def anderson_rubin(
        self, n_factors: int | str = "icp2", *, alpha: float = 0.05, **fit_options: Any
    ) -> AndersonRubin:
        """`PanelIFEResults.anderson_rubin`, also where instruments are too weak for an estimate.

        Parameters
        ----------
        n_factors : int or str
            As in `fit`.
        alpha : float
            One minus the set's level.
        **fit_options
            As in `fit`, such as ``ar_order`` and ``cluster``.
        """
        return of_model(self, n_factors, alpha, fit_options)

    def weak_factor_intervals(
        self, max_factors: int, *, method: str = "pc", cluster: bool = False
    ) -> WeakFactorIntervals:
        """Debiased estimates, with intervals that hold even if the factors are weak.

        This is the estimator of Armstrong, Weidner and Zeleneev. Its intervals are several times
        as wide as those of `fit`, so use it as a check beside them. It needs a balanced,
        unweighted panel, and strictly exogenous regressors.

        Parameters
        ----------
        max_factors : int
            An upper bound on the number of factors, at least 1. Don't take it from a criterion,
            which misses the weak ones.
        method : {"pc", "hwpc", "ewpc"}
            The weight that whitens the data first. "pc" is the published method.
        cluster : bool
            Cluster the standard errors by entity. By default they allow for heteroskedasticity.

        Raises
        ------
        PanelDataError
            If cells are missing, or the model has weights.
        ValueError
            If the model has instruments or a lagged outcome.
        """
        if self._data.endogenous:
            raise ValueError(
                "weak_factor_intervals() debiases least squares, and isn't valid with instruments. "
                "Compare the estimates across r with model.sensitivity()."
            )
        return weak_factor_intervals(self._data, self._panel, max_factors, method, cluster)

    def __repr__(self) -> str:
        terms = [f"effects={self.effects!r}"]
        if self.trend:
            terms.append(f"{self.trend} trends")
        if self.time_effects_by:
            terms.append(f"time effects by {self.time_effects_by}")
        return f"<PanelIFE: {self._description()}; {', '.join(terms)}>"
