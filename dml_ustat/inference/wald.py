"""Joint tests, reported as statsmodels reports them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtri, fdtrc, fdtri

from .._types import Array
from ..errors import OptionError
from .solve import whitener

if TYPE_CHECKING:
    from ..report.joint_test import JointTest


def chi2_test(statistic: float, df: int) -> JointTest:
    """Return a chi-squared test as statsmodels reports one."""
    from ..report.joint_test import JointTest

    statistic = np.float64(statistic)
    return JointTest(statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,))


def wald(gaps: Array, cov: Array) -> JointTest:
    """Test that `gaps` are zero; redundant restrictions cost no degrees of freedom."""
    standard = whitener(cov) @ gaps
    return chi2_test(standard @ standard, max(len(standard), 1))


def contradictions(matrix: Array, constants: Array) -> int:
    """Return the number of distinct restrictions if no value meets them all, and else 0."""
    both = np.column_stack([matrix, constants])
    both = both / (np.abs(both).max(axis=0) + 1e-300)  # so that units do not decide the rank
    rank = int(np.linalg.matrix_rank(both, tol=1e-10))
    return rank if rank > np.linalg.matrix_rank(both[:, :-1], tol=1e-10) else 0


def adjusted_f(statistic: float, restrictions: int, df: float) -> JointTest:
    """Refer a Wald statistic to the F distribution, given the design's degrees of freedom."""
    from ..report.joint_test import JointTest

    if (left := df - restrictions + 1) <= 0:
        raise OptionError(
            f"The design has {df:g} degrees of freedom, too few to test {restrictions} "
            "restrictions at once. Test fewer."
        )
    f = np.float64(statistic * left / df / restrictions)
    return JointTest(F=f, df_num=restrictions, df_denom=left)


def wald_critical_value(alpha: float, restrictions: int, df: float) -> float:
    """Return the value at which `adjusted_f` rejects, or the chi-squared for infinite `df`."""
    if np.isinf(df):
        return float(chdtri(restrictions, alpha))
    if (left := df - restrictions + 1) <= 0:
        return np.inf
    return float(fdtri(restrictions, left, 1 - alpha) * restrictions * df / left)


def chi2_size(restrictions: int, df: float) -> float:
    """Return how often a 5% chi-squared test rejects, if its covariance has so few `df`."""
    if (left := df - restrictions + 1) <= 0:
        return 1.0
    return float(fdtrc(restrictions, left, chdtri(restrictions, 0.05) * left / df / restrictions))
