"""The fields that releases 0.2.0 and 0.3.0 stored, as today's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wpcpanel._store.codec import Fields

# Today's codes, and those that they replace. A code without a successor stays as it was saved.
_MERGED = {
    "rows_dropped": (
        "missing_rows missing_keys missing_input_dropped lag_in_gap treatment_missing"
    ),
    "too_few_observations": (
        "empty_entities empty_periods thin_periods short_entities entities_without_slope "
        "untested_entities always_treated few_untreated incomplete_entities few_controls "
        "gap_in_totals"
    ),
    "columns_dropped": (
        "dropped_absorbed dropped_collinear dropped_instruments covariates_dropped row_numbers"
    ),
    "suspect_data": "wild_cell missing_input_used near_lag",
    "uncertain_timing": (
        "guessed_spacing distant_periods mostly_gaps adoption_undated no_event_time"
    ),
    "few_clusters": (
        "few_effective_clusters one_entity zero_variance few_periods few_blocks few_cells "
        "no_interval few_placebos lone_controls"
    ),
    "unsettled_factors": (
        "max_factors criteria_stop criteria_skip criteria_retry criteria_maxiter spare_factors "
        "factors_tied"
    ),
    "weak_identification": (
        "little_variation several_roots thin_instrument untested_values no_root"
    ),
    "narrow_intervals": (
        "serial_correlation cross_dependence shared_correlation short_panel uneven_weights "
        "by_period many_lags negative_eigenvalues fixed_lag entities_move_together"
    ),
    "unsafe_weight": (
        "weights_follow_outcome weights_from_few_periods weights_cancel ewpc_overfits far_from_pc"
    ),
    "near_unit_root": "persistent_outcome no_long_run",
    "lagged_outcome": "lag_partly_corrected",
    "missing_penalty": "absurd_fill",
    "failed_draws": "refits_failed missing_draws",
    "key": "contrast held_fixed only_changes past_last_lag",
}
CODES = {old: new for new, olds in _MERGED.items() for old in olds.split()}


@dataclass(frozen=True)
class EarlyJackknife:
    """The replicates of a `PanelATT` fit of 0.2.0, whose intervals are computed on request.

    They held β fixed, and counted the controls by another rule.
    """

    replicates: Any

    @property
    def covariate_gaps(self) -> Any:
        """None, since β has no error."""
        return self.replicates.study.values[1:1]

    @property
    def params(self) -> Any:
        """None either."""
        return np.zeros((0, len(self.replicates.labels)))

    def __getattr__(self, name: str) -> Any:
        if name not in ("study", "labels", "failures", "lend"):
            raise AttributeError(name)
        return getattr(self.replicates, name)

    def jackknife(self, cells: Any) -> tuple[Any, Any]:
        """The controls are the never treated, or if those are under five, a harmonic mean."""
        study = cells.study
        controls = study.never.sum()
        if controls < 5:
            controls = 1 / cells.sums(1 / study.untreated.sum(axis=1)[cells.t])
        return self.replicates.jackknife(cells)[0], controls


def _note(fields: Fields) -> Fields:
    return {**fields, "code": CODES.get(fields["code"], fields["code"])}


def _settings(fields: Fields) -> Fields:
    """Two options are gone. The header still says that the fit used them."""
    fields = dict(fields)
    precision_weights = fields.pop("precision_weights", None)
    words = ["matched trends"] if fields.pop("match_trends", False) else []
    if fields["method"] == "blp" and precision_weights is not None:
        words.append("precision weights" if precision_weights else "unweighted")
    return {**fields, "variant": ", ".join(words)}


def _analysis(fields: Fields) -> Fields:
    study = fields["study"]
    if study.clusters is not None:  # only 0.2.0 stored none
        return fields
    replicates = fields["replicates"]
    if not hasattr(replicates, "commons"):  # whole refits have their own β
        replicates = replace(replicates, study=replace(study, values=study.values[:1]))
    return {**fields, "replicates": EarlyJackknife(replicates)}


def _results(fields: Fields) -> Fields:
    fields = dict(fields)
    given = fields.pop("_assignment", None) or fields["model"]._assignment
    return {**fields, "_given": given}


def _held_out_test(fields: Fields) -> Fields:
    return {"joint_pvalue": np.nan, "equivalence_bound": np.nan, **fields}


_UPGRADES = {
    "note": _note,
    "imputation settings": _settings,
    "imputation analysis": _analysis,
    "wpcpanel.PanelATTResults": _results,
    "wpcpanel.HeldOutTest": _held_out_test,
}


def upgrade(kind: Any, fields: Fields) -> Fields:
    """The fields of one record. Those that it holds have been upgraded by now."""
    return _UPGRADES[kind](fields) if kind in _UPGRADES else fields
