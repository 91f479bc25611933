"""An orthonormal basis for the span of some columns."""

from __future__ import annotations

import numpy as np

from .._types import Array

# Directions this much shorter than the longest are rounding error. A quartic in the calendar
# year still has all its own, and columns that add up exactly lose theirs.
_ROUNDING = 1e-12


def whitening(x: Array, weights: Array) -> Array:
    """Return the matrix that turns `x` into orthogonal columns of mean square 1.

    It works on the columns themselves, since their Gram matrix would lose half the digits.
    """
    weighted = x * np.sqrt(weights / weights.sum())[:, None]
    _, sizes, directions = np.linalg.svd(np.linalg.qr(weighted, mode="r"), full_matrices=False)
    keep = sizes > _ROUNDING * sizes[0]
    return directions[keep].T / sizes[keep]
