"""Evaluate a basis once at the held-out points, for all the fits of a batch that use it."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field

from .._types import Array

Map = Callable[[Array], Array]


@dataclass(frozen=True)
class SharedPoints:
    """Points that several fits predict, with the bases that have been evaluated there."""

    x: Array
    bases: dict[tuple[Map, int], Array] = field(default_factory=dict)

    def holds(self, x: Array) -> bool:
        """Whether x is these very points, or what a basis made of them."""
        return any(x is own for own in (self.x, *self.bases.values()))

    def predicted(self, predict: Map) -> Array:
        """Return a fit's predictions, during which `evaluated` remembers these points."""
        outer = _CURRENT.set(self)
        try:
            return predict(self.x)
        finally:
            _CURRENT.reset(outer)


# A predictor may be kept or sent between workers, so it cannot hold the points itself.
_CURRENT: ContextVar[SharedPoints | None] = ContextVar("shared points", default=None)


def evaluated(basis: Map, x: Array) -> Array:
    """Return ``basis(x)``, which must not be changed, for a basis from ``Training.once``."""
    points = _CURRENT.get()
    if points is None or not points.holds(x):
        return basis(x)
    if (key := (basis, id(x))) not in points.bases:
        points.bases[key] = basis(x)
    return points.bases[key]
