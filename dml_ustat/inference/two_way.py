"""The variance of a sum under two clusterings (Cameron, Gelbach and Miller 2011)."""

from __future__ import annotations

import numpy as np

from .._types import Array
from .weighted import group_totals


def _one_way(terms: Array, groups: Array) -> Array:
    totals = group_totals(terms, groups)
    return totals.T @ totals * len(totals) / (len(totals) - 1)


def _excess(cov: Array, base: Array) -> Array:
    """Return the positive part of `cov` less `base`, which depends on no choice of coordinates."""
    sd = np.sqrt(np.diag(base))
    sd = np.where(sd > 0, sd, 1.0)
    sizes, axes = np.linalg.eigh(base / np.outer(sd, sd))
    keep = sizes > 1e-12 * sizes[-1]
    whiten, colour = ((axes[:, keep] * sizes[keep] ** power).T for power in (-0.5, 0.5))
    ratios, turn = np.linalg.eigh(whiten / sd @ cov @ (whiten / sd).T)
    root = np.sqrt((ratios - 1).clip(0))[:, None] * turn.T @ colour * sd
    return root.T @ root


def two_way_cov(terms: Array, first: Array, second: Array) -> Array:
    """Return the covariance within their intersections, plus what each clustering adds to it.

    Neither may add less than nothing, so the result is never below a one-way covariance, as
    MacKinnon, Nielsen and Webb (2024) advise.
    """
    cells = np.unique(first.astype(np.int64) * (second.max() + 1) + second, return_inverse=True)[1]
    base = _one_way(terms, cells)
    return base + _excess(_one_way(terms, first), base) + _excess(_one_way(terms, second), base)
