"""Randomly assign observations to folds: the outer ones of cross-fitting, and a learner's own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Array


def assign_folds(
    n: int, count: int, rng: np.random.Generator, cluster: Array | None, balance: Sequence[Array]
) -> Array:
    """Randomly assign observations, or whole clusters, to folds, stratified by `balance`."""
    if cluster is not None:
        size = np.bincount(cluster)
        shares = [np.bincount(cluster, weights=column) / size for column in balance]
        kinds = [np.ceil(share) + np.floor(share) for share in shares]  # none, some or all
        return assign_folds(len(size), count, rng, None, kinds)[cluster]
    order = rng.permutation(n)
    if balance:
        order = order[np.lexsort([column[order].astype(np.int8) for column in balance[::-1]])]
    labels = np.empty(n, np.int32)
    labels[order] = np.arange(n) % count
    return labels
