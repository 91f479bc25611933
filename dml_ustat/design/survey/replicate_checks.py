"""Check that replicate weights belong to the full weights, and to the method that is stated.

A replicate's factor is its weight over the row's full weight. Under every method a row's factors
average 1, and the variance of its own share of a total, the sum of each coefficient times
(factor - 1)**2, is 1 less the sampling fraction. Calibration adds a little to that.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._types import Array
from .statement import Survey

_LIKE = 0.25  # the replicates' mean over the weights lies between this and its inverse
_MOST_ASTRAY = 0.15  # the share of rows whose factors may average far from 1
# The variance that a row may be given, where 1 is right: by replicates of a pure pattern, by
# calibrated ones, and at the least by those that may carry a finite population correction.
_PURE, _CALIBRATED, _LEAST_WITH_FPC = (0.8, 1.2), (0.6, 1.7), 0.3


class _Pattern(NamedTuple):
    """The kind of replicates that some factors look like, and how to state it."""

    kind: str
    advice: str


def doubt_about(survey: Survey, factors: Array, weights: Array, coefficients: Array) -> str | None:
    """Return what is likely wrong with the `factors` (rows x replicates), if anything."""
    if not _LIKE < (typical := np.average(factors.mean(axis=1), weights=weights)) < 1 / _LIKE:
        return (
            f"The replicates are {typical:.3g} times the weights on average. If they are factors, "
            "the standard errors are wrong: multiply each by the weights."
        )
    varies = np.ptp(factors, axis=1) > 0  # a certainty unit's do not
    if not varies.any():
        return None
    if _astray(factors[varies], weights[varies]):
        return (
            "The replicates do not follow the weights row by row, so the standard errors are "
            "likely wrong. They may be in another row order, or belong to another weight or "
            "scale. Merge them on the rows' id, and pass the weights that they were made from."
        )
    return _wrong_scale(survey, factors[varies], coefficients)


def _astray(factors: Array, weights: Array) -> bool:
    """Say whether the rows' mean replicates are further from their weights than chance allows."""
    means, noise = factors.mean(axis=1), factors.std(axis=1) / np.sqrt(factors.shape[1])
    if np.mean(np.abs(means - 1) > 0.1 + 3 * noise) > _MOST_ASTRAY:
        return True
    # Weights that differ little are never far from another row's, but then they are unrelated.
    if np.log(weights).std() <= np.median(noise) or not np.ptp(weights * means):
        return False
    return bool(pd.Series(weights).corr(pd.Series(weights * means), method="spearman") < 0.3)


def _wrong_scale(survey: Survey, factors: Array, coefficients: Array) -> str | None:
    squares = (factors - 1) ** 2
    sums = squares.sum(axis=1)
    sampled = sums > 0.1 * np.quantile(sums, 0.9)  # calibration moves certainty units a little
    squares, variances = squares[sampled], squares[sampled] @ coefficients
    pattern = _pattern(squares)
    values = 1 + (np.diff(np.sort(factors[sampled], axis=1), axis=1) > 1e-3).sum(axis=1)
    is_pure = pattern.kind != "bootstrap" and np.median(values) <= 3 < factors.shape[1]
    least, most = _PURE if is_pure else _CALIBRATED
    typical = high = np.median(variances)
    if has_fpc := _may_carry_fpc(survey, pattern.kind, coefficients):
        # It lowers the variance in some strata more than in others, so the highest rows decide.
        least, high = _LEAST_WITH_FPC, np.quantile(variances, 0.8)
    if high >= least and typical <= most:
        return None
    stated = [f"method={survey.method!r}"]
    stated += [f"{k}={v:g}" for k in ("rho", "scale") if (v := getattr(survey, k))]
    stated += ["these rscales"] * (survey.rscales is not None)
    unless = ", unless most of the population was sampled" * bool(has_fpc and high < least)
    return (
        f"The replicates do not suit {' with '.join(stated)}, which likely makes the standard "
        f"errors {np.sqrt(typical):.2g} times what they should be{unless}. They look like "
        f"{pattern.advice}. Check the survey's documentation."
    )


def _may_carry_fpc(survey: Survey, kind: str, coefficients: Array) -> bool:
    """Say whether an fpc can be in the factors, as in a bootstrap, or in the user's scales."""
    if survey.method == "bootstrap":
        return kind == "bootstrap" and bool(coefficients.sum() > _PURE[0])
    own_scale = survey.scale is not None or survey.rscales is not None
    return own_scale and kind == "jackknife" and survey.method in ("jk1", "jkn")


def _pattern(squares: Array) -> _Pattern:
    """Tell the method from how each row's (factor - 1)**2 is spread over the replicates."""
    count, sums = squares.shape[1], squares.sum(axis=1)
    total = float(np.median(sums))
    kurtosis = np.median(count * (squares**2).sum(axis=1) / sums**2)
    if np.median(squares.max(axis=1) / sums) > 0.4:  # it comes from the replicate that deletes it
        if total * (count - 1) / count < 1.15:
            return _Pattern("jackknife", "a jackknife: pass method='jk1' and no scale")
        advice = f"pass method='jkn' with rscales of (n - 1)/n, here about {1 / total:.2g}"
        return _Pattern("jackknife", f"a jackknife within strata of n PSUs: {advice}")
    if kurtosis < 1.5:  # every factor is as far from 1 as the next
        rho = round(1 - np.sqrt(total / count), 2)
        advice = "method='brr'" if abs(rho) < 0.1 else f"Fay's method='fay' with rho={rho:g}"
        if rho > -0.1:
            return _Pattern("halves", f"half-samples: pass {advice} and no scale")
    if kurtosis < 3.2 and 0.2 < total / count < 0.4:
        return _Pattern("sdr", "successive differences: pass method='sdr' and no scale")
    scale = "no scale" if 0.8 < total / count < 1.25 else f"its scale, here about {1 / total:.2g}"
    return _Pattern("bootstrap", f"a bootstrap: pass method='bootstrap' and {scale}")
