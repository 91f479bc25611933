"""Boxes: indicators of a few threshold conditions, which fit steps that curves only blur."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._types import Array
from .candidates import Box, Candidates
from .gram import Gram

_MOST_BOXES = 8
_FEWEST_ROWS = 15  # on either side
_CUTS = 8  # thresholds of one column that differ enough to count as separate tries
# A box is dropped early if it could not pay its price even with so little of its variance left.
_LEAST_LEFT = 0.05
_BLOCK = 1024  # rows of all the boxes that stay in the processor's cache


def indicators(x: Array, boxes: list[Box]) -> Array:
    """Return one 0/1 column per box."""
    inside = np.ones((len(boxes), len(x)), bool)
    for marks, box in zip(inside, boxes, strict=True):
        for column, cut, above in box:
            marks &= x[:, column] > cut if above else x[:, column] <= cut
    return inside.T.astype(float)


def _sums(inside: Array, weights: Array, values: Array) -> Array:
    """Add up the weighted rows of `values` in each box. Single precision is enough to choose by."""
    flags, sums = inside.view(np.uint8), np.zeros((len(inside), *values.shape[1:]))
    for rows in (slice(at, at + _BLOCK) for at in range(0, len(values), _BLOCK)):
        weighted = (values[rows].T * weights[rows]).T.astype(np.float32)
        sums += flags[:, rows].astype(np.float32) @ weighted
    return sums


def prior_probabilities(lengths: ArrayLike, width: int) -> Array:
    """Return the prior probability of random boxes, so that being selected earns no credit.

    One condition is priced as two: curves nearly fit it, and false boxes swamp a weak signal.
    """
    return 0.2 * float(_CUTS * width) ** -np.maximum(lengths, 2.0)


def pick(
    boxes: Candidates,
    x: Array,
    z: Array,
    y: Array,
    weights: Array,
    ridge: Array,
    known: Gram | None = None,
) -> list[Box]:
    """Choose by forward selection the boxes that add most to a ridge regression of y on z."""
    bits, total, gram = boxes.members(x), weights.sum(), known or Gram.of(z, weights)
    inside = np.unpackbits(bits, axis=1, count=len(x)).view(bool)
    y, inverse = y - weights @ y / total, np.linalg.inv(gram.centred + np.diag(ridge))
    coefs = inverse @ ((weights * y) @ z)
    residual = y - z @ coefs + gram.centre @ coefs
    noise = np.mean(weights * residual**2) + 1e-300
    # The residual is centred, so the boxes need not be.
    errors = residual / np.sqrt(noise)
    powers = np.array([np.ones(len(y)), errors, errors**2]).T
    mass, score, squares = _sums(inside, weights, powers).T
    size = np.bitwise_count(bits).sum(axis=1)
    whole = mass * (1 - mass / total)
    # A box around a few outliers would be shrunk away later, so it pays for its own variance.
    within = (squares - score**2 / (mass + 1e-300)) / (mass + 1e-300)
    price = -2 * np.log(prior_probabilities(boxes.lengths, x.shape[1])) * np.maximum(within, 1)
    is_large = np.minimum(size, len(y) - size) >= _FEWEST_ROWS
    kept = np.flatnonzero(is_large & (score**2 > _LEAST_LEFT * price * whole))
    if not kept.size:
        return []
    usable = np.ones(len(kept), bool)
    inside, score, mass, whole, price = (own[kept] for own in (inside, score, mass, whole, price))
    cross = _sums(inside, weights, z).T - np.outer(gram.centre, mass)
    slopes = inverse @ cross
    left = whole - np.einsum("ij,ij->j", cross, slopes)
    chosen: list[Box] = []
    swept = np.empty((0, len(kept)))
    while len(chosen) < _MOST_BOXES:
        usable &= left > 1e-3 * whole
        gain = np.where(usable, score**2 / np.maximum(left, 1e-300) - price, 0)
        best = int(gain.argmax())
        if gain[best] <= 0:
            break
        chosen.append(boxes.box(kept[best]))
        overlap = _sums(inside, weights, inside[best]) - mass * mass[best] / total
        shared = overlap - cross[:, best] @ slopes - swept[:, best] @ swept
        shared /= np.sqrt(left[best])
        score = score - shared * score[best] / np.sqrt(left[best])
        left, swept = left - shared**2, np.vstack([swept, shared])
    return chosen
