"""Roots of one weighted estimating equation, which may be a step function."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._types import Array


def quantile_root(y: Array, weights: Array, target: float) -> float:
    """Return the least y at which the cumulative weight reaches `target`.

    Negative weights make that sum non-monotone; counting the points below the target is the
    same as first rearranging it.
    """
    order = np.argsort(y)
    y, total = y[order], weights[order].cumsum()
    total = total[np.searchsorted(y, y, side="right") - 1]  # tied values rise together
    below = int((total < target - 1e-12 * np.abs(total).max()).sum())
    return float(y[min(below, len(y) - 1)])


def bracketed_root(function: Callable[[float], float], start: float, step: float) -> float | None:
    """Search outwards from `start` for a change of sign, and close in on it."""
    from scipy.optimize import brentq

    sign = np.sign(function(start))
    for turn in range(70):
        reach = step * 2.0 ** (turn - 10)
        for end in (start - reach, start + reach):
            with np.errstate(all="ignore"):
                value = function(end)
            if np.isfinite(value) and np.sign(value) != sign:
                return brentq(function, *sorted((start, end)), xtol=1e-13 * step, maxiter=300)
    return start if sign == 0 else None
