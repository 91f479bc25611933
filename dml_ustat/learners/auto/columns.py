"""The columns of a fitted additive model, as plain data that can be saved and evaluated."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np

from ..._types import Array
from ..interpolation import interpolate
from ..limits import Limits
from ..shared_points import evaluated
from .boxes import indicators
from .candidates import Box

Curve = tuple[int, Array, Array]  # a column of x, its knots, and a table of functions at those


def side_by_side(blocks: list[Array]) -> Array:
    """Join matrices into one whose columns are contiguous, which is how they are read."""
    joined = np.empty((len(blocks[0]), sum(block.shape[1] for block in blocks)), order="F")
    return np.concatenate(blocks, axis=1, out=joined)


def with_curves(before: list[Array], x: Array, curves: list[Curve], after: list[Array]) -> Array:
    """Join some curves of x to other columns."""
    widths = [block.shape[1] for block in (*before, *(table for _, _, table in curves), *after)]
    joined = np.empty((len(x), sum(widths)), order="F")
    places = (joined[:, start:stop] for start, stop in pairwise(accumulate(widths, initial=0)))
    for block in before:
        next(places)[:] = block
    for j, knots, table in curves:
        interpolate(x[:, j], knots, table, out=next(places))
    for block in after:
        next(places)[:] = block
    return joined


def crossed(z: Array, pairs: Array) -> Array:
    """Multiply pairs of columns, clipped so that a row that is extreme in both stays tame."""
    return z[:, pairs[:, 0]].clip(-4, 4) * z[:, pairs[:, 1]].clip(-4, 4)


def standard(inside: Array, means: Array) -> Array:
    """Standardise 0/1 columns that have these means."""
    return (inside - means) / np.sqrt(means * (1 - means))


@dataclass(frozen=True, eq=False)
class MainColumns:
    """The linear columns, then the `curves`."""

    centre: Array
    lines: Array
    curves: list[Curve]

    def __call__(self, x: Array) -> Array:
        """Evaluate them."""
        linear = (self.lines.T @ (x - self.centre).T).T
        return with_curves([linear], x, self.curves, [])

    def variances(self, coefs: Array) -> tuple[Array, Array]:
        """Return the variances of a fit's line and curve in each column of x; 0 without a curve."""
        line, curve = np.zeros((2, len(self.lines)))
        start = self.lines.shape[1]
        for j, _, table in self.curves:
            own = coefs[start : start + table.shape[1]]
            line[j], curve[j] = coefs[self.lines[j].argmax()] ** 2, own @ own
            start += len(own)
        return line, curve


@dataclass(frozen=True)
class AllColumns:
    """The `main` columns, then products of them and boxes, in the order of `is_box`.

    They are constant beyond any `limits`.
    """

    main: MainColumns
    products: Array = field(default_factory=lambda: np.empty((0, 2), int))
    boxes: list[Box] = field(default_factory=list)
    box_means: Array = field(default_factory=lambda: np.empty(0))
    is_box: Array = field(default_factory=lambda: np.empty(0, bool))
    limits: Limits | None = None

    def held(self, x: Array) -> Array:
        """Return the points at which the main columns are evaluated."""
        return x if self.limits is None else evaluated(self.limits.held, x)

    def __call__(self, x: Array, main: Array | None = None) -> Array:
        """Evaluate them, with the `main` ones if those are known."""
        main = self.main(self.held(x)) if main is None else main
        if not self.is_box.size:
            return main
        added = np.empty((len(x), len(self.is_box)), order="F")
        added[:, ~self.is_box] = crossed(main, self.products)
        added[:, self.is_box] = standard(indicators(x, self.boxes), self.box_means)
        return side_by_side([main, added])
