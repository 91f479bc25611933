"""Approximate an outcome's conditional distribution by a few equally likely values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..inference.weighted import weighted_quantile

ATOMS = 20
# The bins number the donors to this power. Values that are not moved need narrower bins.
_COARSE, _FINE = 1 / 3, 1 / 2
# Ties at a rarer value are under one pair in 2,000.
_MASS_SHARE, _MASS_UNITS = 0.02, 5


def _slice_means(values: Array, weights: Array) -> Array:
    """Return the means of equal slices; unlike quantiles, they keep the mass of the tails."""
    order = np.argsort(values)
    share = np.append(0, weights[order].cumsum()) / weights.sum()
    total = np.append(0, (weights * values)[order].cumsum()) / weights.sum()
    return np.diff(np.interp(np.linspace(0, 1, ATOMS + 1), share, total)) * ATOMS


def mass_points(outcome: Array, weights: Array, units: Array) -> Array:
    """Return the values that a good share of the rows have, in several sampling `units`."""
    values, codes = np.unique(outcome, return_inverse=True)
    common = np.flatnonzero(np.bincount(codes, weights) >= _MASS_SHARE * weights.sum())
    return values[[k for k in common if len(np.unique(units[codes == k])) >= _MASS_UNITS]]


@dataclass(frozen=True)
class Donors:
    """Rows that lend their outcome's distribution to rows of a similar fitted mean.

    `size` is their effective number.
    """

    outcome: Array
    mean: Array
    weights: Array
    size: float

    def values(self, mean: Array) -> Array:
        """Return observed values alone, for a discrete outcome."""
        homes, bins = self._bins(mean, _FINE)
        levels = (np.arange(ATOMS) + 0.5) / ATOMS
        table = [weighted_quantile(self.outcome[b], self.weights[b], levels) for b in bins]
        return np.array(table)[homes]

    def shifted(self, mean: Array, spread: Array, own_spread: Array, points: Array) -> Array:
        """Return the donors' residuals, moved to each row's `mean` and scaled to its `spread`.

        A mass point, such as zero earnings, stays where it is: its ties matter to a rank.
        """
        homes, bins = self._bins(mean, _FINE if len(points) else _COARSE)
        errors = (self.outcome - self.mean) / own_spread
        table = np.array([_slice_means(errors[b], self.weights[b]) for b in bins])
        moved = mean[:, None] + spread[:, None] * table[homes]
        if not len(points):
            return moved
        observed = self.values(mean)
        return np.where(np.isin(observed, points), observed, moved)

    def _bins(self, mean: Array, rate: float) -> tuple[Array, list[Array]]:
        """Return the bin of each of `mean`, and the donors in each bin."""
        count = max(int(self.size**rate), 1)
        edges = np.unique(weighted_quantile(self.mean, self.weights, np.arange(1, count) / count))
        edges = edges[edges < self.mean.max()]
        own = np.searchsorted(edges, self.mean)
        return np.searchsorted(edges, mean), [own == k for k in range(len(edges) + 1)]
