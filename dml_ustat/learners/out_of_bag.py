"""Judge a forest by the trees that did not see each row."""

from __future__ import annotations

import numpy as np

from .._types import Array


def out_of_bag_error(sums: Array, squares: Array, votes: Array, y: Array, weights: Array) -> float:
    """Return the mean squared error that endlessly many trees would have.

    Each row has the number, sum and sum of squares of its out-of-bag predictions. The variance of
    their mean is taken off, or else a search with few trees would favour large leaves.
    """
    rows = (votes > 1) & (weights > 0)
    if not rows.any():
        return np.inf
    means = sums[rows] / votes[rows]
    chance = (squares[rows] / votes[rows] - means**2) / (votes[rows] - 1)
    return float(np.average((y[rows] - means) ** 2 - chance, weights=weights[rows]))
