"""Linear interpolation of several functions that are tabulated at the same knots."""

from __future__ import annotations

import numpy as np

from .._types import Array

# For many values and few knots, counting the knots below each is three times as quick as a search.
_MANY_VALUES, _FEW_KNOTS = 3_000, 70


def _places(x: Array, knots: Array) -> tuple[Array, Array]:
    """Return the interval of each value, and the share of it that lies below the value."""
    if len(x) < _MANY_VALUES or not 2 <= len(knots) <= _FEW_KNOTS:
        place = np.interp(x, knots, np.arange(len(knots), dtype=float))
        low = np.minimum(place.astype(int), len(knots) - 2)
        return low, place - low
    x = x.clip(knots[0], knots[-1])
    low = (x >= knots[1:-1, None]).view(np.uint8).sum(axis=0, dtype=np.uint8).astype(int)
    return low, (x - knots[low]) / np.diff(knots)[low]


def interpolate(x: Array, knots: Array, table: Array, out: Array | None = None) -> Array:
    """Evaluate the columns of `table`, which are flat beyond the knots, perhaps into `out`."""
    low, share = _places(x, knots)
    rows = None if out is None else out.T  # each function is contiguous
    # The intervals are all valid, and any mode but the default writes without a buffer.
    rows = (table[1:] - table[:-1]).T.take(low, axis=1, out=rows, mode="clip")
    rows *= share
    rows += table.T.take(low, axis=1, mode="clip")
    return rows.T
