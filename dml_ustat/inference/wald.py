"""Joint tests, reported as statsmodels reports them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtri, fdtri

from .._types import Array
from ..errors import OptionError
from .solve import whitener

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


def chi2_test(statistic: float, df: int) -> ContrastResults:
    """Return a chi-squared test as statsmodels reports one."""
    from statsmodels.stats.contrast import ContrastResults

    statistic = np.float64(statistic)
    return ContrastResults(statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,))


def wald(gaps: Array, cov: Array) -> ContrastResults:
    """Test that `gaps` are zero; redundant restrictions cost no degrees of freedom."""
    standard = whitener(cov) @ gaps
    return chi2_test(standard @ standard, max(len(standard), 1))


def contradictions(matrix: Array, constants: Array) -> int:
    """Return the number of distinct restrictions if no value meets them all, and else 0."""
    both = np.column_stack([matrix, constants])
    both = both / (np.abs(both).max(axis=0) + 1e-300)  # so that units do not decide the rank
    rank = int(np.linalg.matrix_rank(both, tol=1e-10))
    return rank if rank > np.linalg.matrix_rank(both[:, :-1], tol=1e-10) else 0


def adjusted_f(statistic: float, restrictions: int, df: float) -> ContrastResults:
    """Refer a Wald statistic to the F distribution, given the design's degrees of freedom."""
    from statsmodels.stats.contrast import ContrastResults

    if (left := df - restrictions + 1) <= 0:
        raise OptionError(
            f"The design has {df:g} degrees of freedom, too few to test {restrictions} "
            "restrictions at once. Test fewer."
        )
    f = np.float64(statistic * left / df / restrictions)
    return ContrastResults(F=f, df_num=restrictions, df_denom=left)


def wald_critical_value(alpha: float, restrictions: int, df: float) -> float:
    """Return the value at which `adjusted_f` rejects, or the chi-squared for infinite `df`."""
    if np.isinf(df):
        return float(chdtri(restrictions, alpha))
    if (left := df - restrictions + 1) <= 0:
        return np.inf
    return float(fdtri(restrictions, left, 1 - alpha) * restrictions * df / left)
