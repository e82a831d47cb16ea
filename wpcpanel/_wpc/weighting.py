"""The method that `method=` or `weight_matrix=` asks for."""

from __future__ import annotations

from typing import Any

import numpy as np

from wpcpanel._data import PanelData, align_weight_matrix
from wpcpanel._errors import PanelDataError
from wpcpanel._results import options
from wpcpanel._solvers import weights
from wpcpanel._solvers.records import Array
from wpcpanel._wpc.kernels.methods import EWPC, METHODS, GivenWeight, Method


def chosen_method(name: Any, matrix: Any, data: PanelData, scale: Array | None = None) -> Method:
    """The method of this name, or the user's W for data that are divided by `scale`."""
    if matrix is None:
        return EWPC() if name is None else METHODS[options.choice("method", name, METHODS)]
    if name is not None:
        raise ValueError(f"method={name!r} and weight_matrix both set the weight. Give only one.")
    # W may still cover entities that lost all their rows: it is W⁻¹ that is then cut down.
    entities = data.source.entities
    if np.shape(matrix)[:1] != (len(entities),):
        entities = data.entities
    aligned = align_weight_matrix(matrix, entities)
    kept = entities.get_indexer(data.entities)
    if scale is not None:
        aligned[kept] *= scale[:, None]
        aligned[:, kept] *= scale
    weight = weights.from_matrix(aligned)
    if weight is None:
        raise PanelDataError(
            "weight_matrix isn't positive definite: it has an eigenvalue that is negative, or zero "
            "to within rounding. Pass the inverse of a covariance of full rank, such as "
            "threshold_covariance(resid).precision."
        )
    return GivenWeight(weight).take(kept)
