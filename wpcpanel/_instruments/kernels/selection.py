"""The fits that a criterion compares, under instruments."""

from __future__ import annotations

from dataclasses import replace

from wpcpanel._solvers import faults, pattern
from wpcpanel._solvers.problem import Problems
from wpcpanel._solvers.records import Array, SolverOptions
from wpcpanel._wpc.kernels.selection import Path, criteria_path

# The criteria need β only to a fraction of its standard error.
_AMPLE_TOL = 1e-3


def held_path(
    problems: Problems, max_factors: int, options: SolverOptions, earlier: Path | None = None
) -> Path:
    """The `criteria_path` of y - Xβ̂, with β̂ from a fit with ample factors.

    Instruments don't minimise the sum of squares, so it can be compared only at one β.
    """
    rough = replace(options, rough=True, coarse=True, tol=max(options.tol, _AMPLE_TOL))
    starts = earlier.solutions[-1:] if earlier else ()
    for ample in range(max_factors, -1, -1):
        try:
            with faults.among(pattern.informative(problems.panel, ample)[1]):
                params = problems.at(ample).solve(ample, rough, starts).params
            break
        except faults.Fault:
            if not ample:
                raise
    held = Problems(problems.panel.holding(params), problems.weight)
    path = criteria_path(held, max_factors, options)
    return _at(path, params)


def _at(path: Path, params: Array) -> Path:
    return replace(path, solutions=tuple(replace(s, params=params) for s in path.solutions))
