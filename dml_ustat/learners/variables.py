"""Read the dummies of one term as one category, for trees."""

from __future__ import annotations

import numpy as np

from .._types import Array


def variables_of(x: Array, terms: Array) -> list[Array]:
    """Return the columns of each variable: all the dummies of a term, or one number."""
    columns = []
    for term in dict.fromkeys(terms.tolist()):
        own = np.flatnonzero(terms == term)
        dummies = np.isin(x[:, own], (0, 1)).all() and x[:, own].sum(axis=1).max() <= 1
        columns += [own] if dummies else list(own[:, None])
    return columns


def coded(x: Array, columns: list[Array]) -> Array:
    """Return a column per variable. A category's code is its dummy's place, or 0 for none."""
    blocks = [x[:, own] for own in columns]
    return np.column_stack(
        [b if b.shape[1] == 1 else (b.argmax(axis=1) + 1) * b.any(axis=1) for b in blocks]
    )
