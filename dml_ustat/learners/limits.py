"""Hold a fit constant far beyond its training range.

A held-out value of a skewed control, such as a firm's sales, can lie tens of standard deviations
beyond all the others. A slope that is carried so far gives one residual that swamps the sample.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array


@dataclass(frozen=True, eq=False)
class Limits:
    """The lowest and the highest value of each column at which a fit is evaluated."""

    low: Array
    high: Array

    @classmethod
    def around(cls, x: Array, trim: int = 0) -> Limits:
        """Return the range of each column, widened on both sides by its interquartile range.

        The range leaves out `trim` values at each end, unless the quartile is all that remains
        there, as it would be of a rare dummy.
        """
        ordered, quarter = np.sort(np.ascontiguousarray(x.T), axis=1).T, len(x) // 4
        first, third = ordered[[quarter, -1 - quarter]]
        low, high = ordered[[min(trim, quarter), -1 - min(trim, quarter)]]
        low = np.where(low < first, low, ordered[0])
        high = np.where(high > third, high, ordered[-1])
        return cls(low - (third - first), high + (third - first))

    def without(self, columns: Array) -> Limits:
        """Lift the limits of the `columns` that are marked."""
        return Limits(np.where(columns, -np.inf, self.low), np.where(columns, np.inf, self.high))

    def held(self, x: Array) -> Array:
        """Clip x. If that changes nothing, x itself is returned, so its bases can be shared."""
        if (x < self.low).any() or (x > self.high).any():
            return x.clip(self.low, self.high)
        return x
