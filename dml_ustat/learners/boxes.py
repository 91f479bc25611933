"""Boxes: indicators of a few threshold conditions, which fit steps that curves only blur."""

from __future__ import annotations

import numpy as np

from .._types import Array

Condition = tuple[int, float, bool]  # a column, a threshold, and whether to lie above it
Box = tuple[Condition, ...]

_MOST_BOXES = 8
_FEWEST_ROWS = 15  # on either side
_CUTS = 8  # thresholds of one column that differ enough to count as separate tries


def indicators(x: Array, boxes: list[Box]) -> Array:
    """Return one 0/1 column per box."""
    conditions = {condition for box in boxes for condition in box}
    columns = {j: x[:, j].copy() for j in {j for j, _, _ in conditions}}  # contiguous, for speed
    holds = {(j, cut, above): (columns[j] > cut) == above for j, cut, above in conditions}
    inside = np.ones((len(boxes), len(x)), bool)
    for rows, box in zip(inside, boxes, strict=True):
        for condition in box:
            rows &= holds[condition]
    return inside.T.astype(float)


def chance(box: Box, width: int) -> float:
    """Return the prior chance of a box picked at random, so that being picked earns no credit.

    One condition is priced as two: curves nearly fit it, and false boxes swamp a weak signal.
    """
    return 0.2 * float(_CUTS * width) ** -max(len(box), 2)


def pick(boxes: list[Box], x: Array, z: Array, y: Array, weights: Array, ridge: Array) -> list[Box]:
    """Choose by forward selection the boxes that add most to a ridge regression of y on z."""
    inside = indicators(x, boxes)
    size = inside.sum(axis=0)
    usable = np.minimum(size, len(y) - size) >= _FEWEST_ROWS
    root = np.sqrt(weights)
    z, y = (((a - weights @ a / weights.sum()).T * root).T for a in (z, y))
    inside -= weights @ inside / weights.sum()
    inside *= root[:, None]
    inverse = np.linalg.inv(z.T @ z + np.diag(ridge))
    cross = z.T @ inside
    slopes = inverse @ cross
    residual = y - z @ (inverse @ (z.T @ y))
    score, noise = residual @ inside, np.mean(residual**2) + 1e-300
    whole = np.einsum("ij,ij->j", inside, inside)
    left = whole - np.einsum("ij,ij->j", cross, slopes)
    price = -2 * np.log([chance(box, x.shape[1]) for box in boxes])
    chosen: list[Box] = []
    swept = np.empty((0, len(boxes)))
    while len(chosen) < _MOST_BOXES:
        usable &= left > 1e-3 * whole
        gain = np.where(usable, score**2 / np.maximum(left, 1e-300) / noise - price, 0)
        best = int(gain.argmax())
        if gain[best] <= 0:
            break
        chosen.append(boxes[best])
        shared = inside[:, best] @ inside - cross[:, best] @ slopes - swept[:, best] @ swept
        shared /= np.sqrt(left[best])
        score = score - shared * score[best] / np.sqrt(left[best])
        left, swept = left - shared**2, np.vstack([swept, shared])
    return chosen
