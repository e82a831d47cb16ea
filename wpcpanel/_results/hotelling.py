"""The joint test under a covariance that is estimated from clusters, or its refusal."""

from __future__ import annotations

from wpcpanel._errors import IdentificationError
from wpcpanel._inference.f_tests import FTest, from_clusters


def check_clusters(m: int, G: float, what: str = "restrictions") -> None:
    """Refuse a joint test of m of `what`, if G clusters are too few for it."""
    if m >= G:
        raise IdentificationError(
            f"A joint test of {m} {what} needs more than {m} clusters, and the standard errors "
            f"rest in effect on {G:.3g}. A cluster counts by what it shows of the coefficients "
            f"tested. Use fewer {what}."
        )


def hotelling(W: float, m: int, G: float, what: str = "restrictions") -> FTest:
    """The test of m restrictions whose Wald statistic is W, by Hotelling's law."""
    check_clusters(m, G, what)
    return from_clusters(W, m, G)
