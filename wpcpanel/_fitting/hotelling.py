"""The law of a Wald statistic whose covariance is estimated from G clusters."""

from __future__ import annotations

from typing import NamedTuple

from wpcpanel._errors import IdentificationError


class FTest(NamedTuple):
    """A statistic F with its degrees of freedom."""

    statistic: float
    df_num: int
    df_denom: float

    @property
    def pvalue(self) -> float:
        """The upper tail of the F distribution."""
        from scipy.special import fdtrc

        return float(fdtrc(self.df_num, self.df_denom, self.statistic))


def hotelling(W: float, m: int, G: float, what: str = "restrictions") -> FTest:
    """The test of m restrictions, or of m of `what`: W (G - m) / (m (G - 1)) follows F(m, G - m).

    G clusters estimate a covariance of rank G - 1 at most, so more restrictions are refused.
    """
    if m >= G:
        raise IdentificationError(
            f"A joint test of {m} {what} needs more than {m} clusters, and the standard errors "
            f"rest on {G:.3g}. Use fewer {what}."
        )
    return FTest(W * (G - m) / (m * (G - 1)), m, G - m)
