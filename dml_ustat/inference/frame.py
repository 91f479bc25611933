"""The sampling units of a design, and the variance of totals over them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .weighted import group_totals


@dataclass(frozen=True, kw_only=True)
class Frame:
    """The whole sample's design, of which the rows in use may be a subpopulation.

    For each stratum that has a row in use: its number of sampled `units`, and the `fractions`
    that they are of its population. `outside` counts left-out rows that have no valid design.
    """

    units: Array
    fractions: Array
    lonely: str = "raise"
    jackknife: bool = False
    outside: int = 0

    def multipliers(self) -> Array:
        """Return the factor of each stratum's sum of squares, bar that of n/(n-1)."""
        alone = (self.units == 1) & (self.fractions < 1)
        factors = (1 - self.fractions) * (~alone | (self.lonely == "adjust"))
        return factors / np.mean(~alone) if self.lonely == "average" else factors

    def cov(self, totals: Array, strata: Array) -> Array:
        """Return the covariance of the sum of some units' `totals`; the others' are zero."""
        units = self.units[:, None]
        # A unit that is alone can only be compared with the grand mean, which is zero.
        centres = group_totals(totals, strata) / units * (units > 1)
        roots = np.sqrt(self.multipliers()[:, None] * units / np.maximum(units - 1, 1))
        present = (totals - centres[strata]) * roots[strata]
        absent = centres * roots * np.sqrt(units - np.bincount(strata)[:, None])
        return present.T @ present + absent.T @ absent
