"""Dictionaries b(x, v) of ordinary regressors x and generated ones v."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations, product
from typing import Any

import numpy as np

from ..errors import OptionError
from . import Array
from .basis import curve, interpolate

_MOST_CROSSED = 10  # columns whose products with each other are atoms
_MOST_CURVED = 20
_ROWS_PER_FREE = 15  # with fewer rows per linear term, those are penalised too
_CHUNK = 50_000


class _Atoms:
    """A constant, then standardised columns, their curves, squares and products."""

    def __init__(self, x: Array, size: int) -> None:
        self.centre = x.mean(axis=0)
        self.scale = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        self.width = x.shape[1]
        self.smooth = [j for j, c in enumerate(x.T) if ((c > c.min()) & (c < c.max())).any()]
        self.curves = []
        for j in self.smooth[: _MOST_CURVED if size else 0]:
            knots, table, sizes = curve(x[:, j], size)
            # Shrinking a column raises its penalty, so rough shapes enter late.
            self.curves.append((j, knots, table * (sizes / sizes[0]) ** 0.125))
        crossed = range(min(self.width, _MOST_CROSSED) if size else 0)
        squares = [(j, j) for j, _, _ in self.curves]
        self.pairs = np.array([*squares, *combinations(crossed, 2)], int).reshape(-1, 2)
        self.curved = 1 + self.width + sum(table.shape[1] for _, _, table in self.curves)
        self.count = self.curved + len(self.pairs)

    def __call__(self, x: Array) -> Array:
        line = (x - self.centre) / self.scale
        curves = [interpolate(x[:, j], knots, table) for j, knots, table in self.curves]
        return np.column_stack([np.ones(len(x)), line, *curves, line[:, self.pairs].prod(axis=2)])


class Dictionary:
    """Products of one function of x and one of v, so a mean over either is taken once.

    The atoms are linear terms, curves, products of two variables, and the curves of v within
    the groups of a binary x. `free` marks the constant and, if they are few, the linear terms.
    """

    def __init__(self, x: Array, v: Array, *, flexible: bool = True, free_v: bool = True) -> None:
        n = len(x)
        self.left = _Atoms(x, int(np.clip(n**0.25 / 2, 2, 6)) * flexible)
        self.right = _Atoms(v, int(np.clip(n**0.25, 3, 8)) * flexible)
        a, c = self.left, self.right
        atoms = [(j, 0) for j in range(a.count)] + [(0, k) for k in range(1, c.count)]
        for j in range(min(a.width, _MOST_CURVED) * flexible):
            stop = c.curved if j not in a.smooth and j < 2 else 1 + c.width
            atoms += [(1 + j, k) for k in range(1, stop)]
        self.a, self.c = np.array(atoms).T
        few = a.width + c.width <= n / _ROWS_PER_FREE
        linear = ((self.c == 0) & (self.a <= a.width)) | (
            (self.a == 0) & (self.c <= c.width * free_v)
        )
        self.free = linear if few else (self.a == 0) & (self.c == 0)

    def __call__(self, x: Array, v: Array) -> Array:
        """Evaluate the atoms row by row."""
        return self.left(x)[:, self.a] * self.right(v)[:, self.c]

    def over_x(self, x: Array, weights: Array) -> Callable[[Array], Array]:
        """Return the atoms' mean over the rows of x, as a function of v."""
        mean = _mean(self.left, x, weights)[self.a]
        return lambda v: mean * self.right(v)[:, self.c]

    def over_v(self, x: Array, v: Array, weights: Array) -> Array:
        """Return the atoms' mean over the rows of v, at each row of x."""
        return self.left(x)[:, self.a] * _mean(self.right, v, weights)[self.c]


def _mean(function: Callable[[Array], Array], x: Array, weights: Array) -> Array:
    chunks = [slice(at, at + _CHUNK) for at in range(0, len(x), _CHUNK)]
    return np.sum([weights[c] @ function(x[c]) for c in chunks], axis=0) / weights.sum()


class OwnDictionary:
    """The user's function of the matrix [x, v], standardised; `free` as in Dictionary."""

    def __init__(self, function: Callable[[Array], Any], x: Array, v: Array) -> None:
        self.function, self.limits = (
            function,
            (v.min(axis=0, initial=np.inf), v.max(axis=0, initial=-np.inf)),
        )
        atoms = self._raw(x, v)
        self.centre = atoms.mean(axis=0)
        self.scale = np.where(np.ptp(atoms, axis=0) > 0, atoms.std(axis=0), np.inf)
        inputs = np.column_stack([x, v])
        inputs = (inputs - inputs.mean(axis=0)) / (inputs.std(axis=0) + 1e-300)
        likeness = np.abs(inputs.T @ ((atoms - self.centre) / self.scale)) / len(x)
        linear = likeness.max(axis=0, initial=0) > 1 - 1e-9
        self.free = np.append(True, linear & (linear.sum() <= len(x) / _ROWS_PER_FREE))

    def _raw(self, x: Array, v: Array) -> Array:
        atoms = np.asarray(self.function(np.column_stack([x, v])), float)
        if atoms.ndim != 2 or len(atoms) != len(x) or not np.isfinite(atoms).all():
            raise OptionError(
                f"dictionary must turn an array of {len(x)} rows into a finite matrix with as "
                f"many rows; it returned shape {atoms.shape}."
            )
        return atoms

    def __call__(self, x: Array, v: Array) -> Array:
        """Evaluate the atoms row by row."""
        return np.column_stack([np.ones(len(x)), (self._raw(x, v) - self.centre) / self.scale])

    def over_x(self, x: Array, weights: Array) -> Callable[[Array], Array]:
        """Return the atoms' mean over the rows of x, interpolated from a grid of v."""
        from scipy.interpolate import CubicSpline, RegularGridInterpolator

        width = len(self.limits[0])
        axes = [
            np.linspace(a, b, {1: 21, 2: 8}.get(width, 3))
            for a, b in zip(*self.limits, strict=True)
        ]

        def mean_at(point: tuple[float, ...]) -> Array:
            return _mean(lambda part: self(part, np.tile(point, (len(part), 1))), x, weights)

        table = np.reshape([mean_at(point) for point in product(*axes)], [*map(len, axes), -1])
        if width > 1:
            return RegularGridInterpolator(axes, table, bounds_error=False, fill_value=None)
        spline = CubicSpline(axes[0], table)
        return lambda v: spline(v[:, 0])

    def over_v(self, x: Array, v: Array, weights: Array) -> Array:
        """Return the atoms' mean over 32 representative rows of v, at each row of x."""
        order = np.argsort(v[:, 0])
        picks = np.searchsorted(weights[order].cumsum() / weights.sum(), (np.arange(32) + 0.5) / 32)
        return (
            sum((self(x, np.tile(row, (len(x), 1))) for row in v[order[picks]]), np.zeros(1)) / 32
        )
