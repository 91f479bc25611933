"""One cell's effect, as a sum of weighted means and of the errors of parametric first steps."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..inference.replicates import Replicates

_GONE = 1e-8  # of a group's weight; a replicate that keeps less has deleted the group


class Mean(NamedTuple):
    """The mean of `values` by `shares`, which add up to 1, in some rows."""

    rows: Array
    shares: Array
    values: Array


@dataclass
class Effect:
    """An estimate, with what each row adds to its error."""

    weights: Array
    means: list[Mean] = field(default_factory=list)
    first_steps: list[tuple[Array, Array]] = field(default_factory=list)

    def shares(self, rows: Array, factors: Array | float = 1.0) -> Array:
        """Return the weights of some rows times `factors`, normalised (Hájek)."""
        own = self.weights[rows] * factors
        return own / own.sum()

    def add_mean(self, rows: Array, values: Array, factors: Array | float = 1.0) -> None:
        """Add the weighted mean of some rows' values."""
        self.means.append(Mean(rows, self.shares(rows, factors), values))

    def add_first_step(self, rows: Array, errors: Array) -> None:
        """Add the errors that some rows cause through a fitted coefficient."""
        self.first_steps.append((rows, errors - self.shares(rows) * errors.sum()))

    @property
    def value(self) -> float:
        """The estimate."""
        return sum(float(mean.shares @ mean.values) for mean in self.means)

    def errors(self) -> Array:
        """Return each row's influence value times its share of the weights."""
        out = self._first_step_errors()
        for rows, shares, values in self.means:
            out[rows] += shares * (values - shares @ values)
        return out

    def _first_step_errors(self) -> Array:
        out = np.zeros(len(self.weights))
        for rows, errors in self.first_steps:
            out[rows] += errors
        return out

    def shifts(self, replicates: Replicates) -> Array:
        """Return how far each replicate moves it, with every mean normalised anew."""
        terms = np.zeros((len(self.weights), 2, len(self.means)))
        for k, (rows, shares, values) in enumerate(self.means):
            terms[rows, 0, k], terms[rows, 1, k] = shares, shares * (values - shares @ values)
        kept, moved = replicates.totals(terms[:, 0]), replicates.totals(terms[:, 1])
        means = np.divide(moved, kept, out=np.zeros(kept.shape), where=kept > _GONE).sum(axis=1)
        return means + replicates.totals(self._first_step_errors()[:, None])[:, 0]
