"""Weighted descriptive statistics."""

from __future__ import annotations

import numpy as np

from .._types import Array


def group_totals(values: Array, groups: Array) -> Array:
    """Sum the columns of `values` within groups coded 0, 1, ..."""
    return np.column_stack([np.bincount(groups, weights=column) for column in values.T])


def weighted_quantile(values: Array, weights: Array, levels: Array | float) -> Array:
    """Return the smallest values whose cumulative weight reaches each level."""
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")


def weighted_sd(values: Array, weights: Array) -> Array:
    """Return the weighted standard deviation of each column."""
    centred = values - weights @ values / weights.sum()
    return np.sqrt(weights @ centred**2 / weights.sum())
