"""Put columns on a common scale, or turn them into an orthonormal basis of their span."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..inference.weighted import weighted_sd

# Directions this much shorter than the longest are rounding error. A quartic in the calendar
# year still has all its own, and columns that add up exactly lose theirs.
_ROUNDING = 1e-12
_BLOCK_ROWS = 20_000  # a QR decomposition copies its input, so it gets this many rows at a time


class Standardiser:
    """Gives columns the mean 0 and variance 1 in the rows of `x`. A constant one becomes 0."""

    def __init__(self, x: Array, shares: Array | None = None) -> None:
        self.centre = x.mean(axis=0) if shares is None else shares @ x
        sd = x.std(axis=0) if shares is None else weighted_sd(x, shares)
        self.scale = np.where(np.ptp(x, axis=0) > 0, sd, np.inf)

    def __call__(self, x: Array) -> Array:
        """Standardise any rows."""
        return (x - self.centre) / self.scale


def whitening(x: Array, weights: Array) -> Array:
    """Return the matrix that turns `x` into orthogonal columns of mean square 1.

    It works on the columns themselves, since their Gram matrix would lose half the digits.
    """
    roots, triangle = np.sqrt(weights / weights.sum())[:, None], x[:0]
    for start in range(0, len(x), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        so_far = np.vstack([triangle, x[block] * roots[block]])
        triangle = np.asarray(np.linalg.qr(so_far, mode="r"))
    _, sizes, directions = np.linalg.svd(triangle, full_matrices=False)
    keep = sizes > _ROUNDING * sizes[0]
    return directions[keep].T / sizes[keep]
