"""Approximate an outcome's conditional distribution by a few equally likely values."""

from __future__ import annotations

import numpy as np

from . import Array
from .survey import weighted_quantile

ATOMS = 20


def _slice_means(values: Array, weights: Array) -> Array:
    """Return the means of equal slices; unlike quantiles, they keep the mass of the tails."""
    order = np.argsort(values)
    share = np.append(0, weights[order].cumsum()) / weights.sum()
    total = np.append(0, (weights * values)[order].cumsum()) / weights.sum()
    return np.diff(np.interp(np.linspace(0, 1, ATOMS + 1), share, total)) * ATOMS


def donor_values(
    level: Array, donor_level: Array, values: Array, weights: Array, size: float, discrete: bool
) -> Array:
    """Give each row the distribution of `values` among the donors of a similar level.

    `size` is the effective number of donors. With `discrete`, only observed values are returned.
    """
    bins = max(int(size ** (0.5 if discrete else 1 / 3)), 1)
    edges = np.unique(weighted_quantile(donor_level, weights, np.arange(1, bins) / bins))
    edges = edges[edges < donor_level.max()]
    home = np.searchsorted(edges, donor_level)
    levels = (np.arange(ATOMS) + 0.5) / ATOMS
    table = []
    for rows in (home == k for k in range(len(edges) + 1)):
        own = values[rows], weights[rows]
        table.append(weighted_quantile(*own, levels) if discrete else _slice_means(*own))
    return np.array(table)[np.searchsorted(edges, level)]
