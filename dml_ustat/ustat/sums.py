"""Sums over pairs by sorting and prefix sums.

Each function gives, for every row i, a sum over the rows j in i's group, i itself included.
`groups=None` puts all rows in one group.
"""

from __future__ import annotations

from math import comb

import numpy as np
from numpy.polynomial import Polynomial

from .._types import Array
from ..inference.weighted import group_totals


def group_sums(values: Array, groups: Array | None) -> Array:
    """Return sum_j values[j]."""
    if groups is None:
        return np.broadcast_to(values.sum(axis=0), values.shape)
    return group_totals(values, groups)[groups]


def _prefix(values: Array) -> Array:
    out = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=out[1:])
    return out


def _runs(changes: Array) -> tuple[Array, Array]:
    """Return the start and end of the run that holds each position."""
    edges = np.flatnonzero(np.concatenate([[True], changes, [True]]))
    lengths = np.diff(edges)
    return np.repeat(edges[:-1], lengths), np.repeat(edges[1:], lengths)


def sign_sums(score: Array, values: Array, groups: Array | None = None) -> Array:
    """Return sum_j sign(score[i] - score[j]) values[j]; ties add nothing."""
    if groups is not None and (np.diff(groups) > 0).all():  # each row is alone
        return np.zeros(values.shape)
    order = np.argsort(score)
    if groups is not None:
        order = order[np.argsort(groups[order], kind="stable")]
    prefix = _prefix(values.take(order, axis=0))
    changes = np.diff(score[order]) != 0
    ends = prefix[-1]
    if groups is not None:
        new_group = np.diff(groups[order]) != 0
        changes |= new_group
        first, last = _runs(new_group)
        ends = prefix[first] + prefix[last]
    if changes.all():  # no ties
        signed = prefix[:-1] + prefix[1:] - ends
    else:
        first, last = _runs(changes)
        signed = prefix.take(first, axis=0) + prefix.take(last, axis=0) - ends
    place = np.empty_like(order)
    place[order] = np.arange(len(order))  # whole rows are quicker to fetch than to scatter
    return signed.take(place, axis=0)


def ranked_differences(score: Array, y: Array, weights: Array, groups: Array | None) -> Array:
    """Return sum_j weights[j] sign(score[i] - score[j]) (y[i] - y[j])."""
    y = y - y.mean()
    sums = sign_sums(score, np.column_stack([weights, weights * y]), groups)
    return y * sums[:, 0] - sums[:, 1]


def pair_totals(y: Array, weights: Array, groups: Array | None) -> Array:
    """Return sum_j weights[j] (y[i] + y[j])."""
    sums = group_sums(np.column_stack([weights, weights * y]), groups)
    return y * sums[:, 0] + sums[:, 1]


def concordance(x: Array, y: Array, weights: Array, groups: Array | None) -> Array:
    """Return sum_j weights[j] sign(x[i] - x[j]) sign(y[i] - y[j]).

    Two different ranks of x first differ in one binary digit. Each pass handles the pairs
    that first differ in a given digit, as two halves of a cell that share the digits above.
    """
    rank = np.unique(x, return_inverse=True)[1]
    digits = int(rank.max()).bit_length()
    base = 0 if groups is None else groups.astype(np.int64) << digits
    out = np.zeros(len(x))
    for digit in range(digits):
        upper = (rank >> digit) & 1 == 1
        halves = np.column_stack([weights * ~upper, weights * upper])
        sums = sign_sums(y, halves, base + (rank >> (digit + 1)))
        out += np.where(upper, sums[:, 0], -sums[:, 1])
    return out


def kernel_sums(x: Array, values: Array, kernel: Polynomial, groups: Array | None = None) -> Array:
    """Return sum_j kernel(x[i] - x[j]) values[j], for a polynomial kernel on (-1, 1).

    Powers are taken about the centre of each unit cell, since powers of x itself would cancel.
    """
    x = x - x.min()
    cell = np.floor(x)
    local = x - cell - 0.5
    if groups is not None:
        cell = cell + groups * (cell.max() + 3)
    order = np.lexsort((local, cell))
    cell, local, values = cell[order], local[order], values[order]
    # Complex numbers sort by their real part first, so this finds a place within a cell.
    place = cell + 1j * local
    start, end = _runs(np.diff(cell) != 0)
    before = np.searchsorted(place, place - 1, side="right")
    after = np.searchsorted(place, place + 1)
    degree = kernel.degree()
    total = np.zeros(values.shape)
    for power in range(degree + 1):
        # The coefficient of local[j]**power, as a polynomial in the distance to j's cell.
        factor = Polynomial(
            [kernel.coef[k] * comb(k, power) * (-1) ** power for k in range(power, degree + 1)]
        )
        left, own, right = (factor(local + shift)[:, None] for shift in (1, 0, -1))
        prefix = _prefix(values)
        total += (left - own) * prefix.take(start, axis=0) - left * prefix.take(before, axis=0)
        total += (own - right) * prefix.take(end, axis=0) + right * prefix.take(after, axis=0)
        values = values * local[:, None]
    out = np.empty(total.shape)
    out[order] = total
    return out
