"""The rules s(z) of the paper's section 4.1, as tables that cross-validation reads too.

A rule is a list of pieces (start, slope, shift): from |z| > start · C until the next piece,
z becomes sign(z) · (slope · |z| - shift · C). Below the first piece it becomes zero.
"""

from __future__ import annotations

import numpy as np

from wpcpanel._solvers.records import Array

# The multiples of C from which these two rules leave z as it is.
_SCAD = 3.7
_MCP = 3.0

PIECES: dict[str, tuple[tuple[float, float, float], ...]] = {
    "soft": ((1, 1, 1),),
    "hard": ((1, 1, 0),),
    "scad": ((1, 1, 1), (2, (_SCAD - 1) / (_SCAD - 2), _SCAD / (_SCAD - 2)), (_SCAD, 1, 0)),
    "mcp": ((1, _MCP / (_MCP - 1), _MCP / (_MCP - 1)), (_MCP, 1, 0)),
}
LIKELIHOOD = "likelihood"  # fits the kept correlations instead: see `likelihood_path`
RULES = (*PIECES, LIKELIHOOD)


def shrink(z: Array, constant: float, rule: str) -> Array:
    """s(z) at C = `constant`, for correlations in units of ω: z = ρ / ω."""
    size = np.abs(z)
    result = np.zeros_like(z)
    for start, slope, shift in PIECES[rule]:
        result = np.where(size > start * constant, slope * size - shift * constant, result)
    return np.copysign(result, z)
