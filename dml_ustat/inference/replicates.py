"""Replicate weights: those that an agency publishes, and the delete-one jackknife."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .frame import Frame
from .weighted import group_totals


class Replicates(ABC):
    """Factors on the weights of the rows, with a coefficient for each replicate's square.

    With `mse`, squares are taken about the estimate, and otherwise about the replicates' mean.
    """

    method: str
    coefficients: Array
    mse: bool

    @abstractmethod
    def factors(self, replicate: int) -> Array:
        """Return one replicate's weights over the sample's."""

    @abstractmethod
    def totals(self, values: Array) -> Array:
        """Return, for each replicate, the sum of the rows of `values` times its factors."""

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def is_jackknife(self) -> bool:
        """Whether a replicate moves too little for a step function, such as a quantile."""
        return self.method in ("jk1", "jkn", "jackknife")

    def cov(self, errors: Array) -> Array:
        """Return the covariance that follows from each replicate's distance from the estimate."""
        if not self.mse:
            errors = errors - errors[self.coefficients > 0].mean(axis=0)
        return errors.T * self.coefficients @ errors


@dataclass(frozen=True, kw_only=True)
class Published(Replicates):
    """Replicates that came with the data: `matrix` has a column of factors for each."""

    method: str
    matrix: Array
    coefficients: Array
    mse: bool
    df: int

    def factors(self, replicate: int) -> Array:
        return self.matrix[:, replicate]

    def totals(self, values: Array) -> Array:
        return self.matrix.T @ values


class Jackknife(Replicates):
    """Each unit is deleted in turn, and the rest of its stratum stands in for it.

    No matrix is formed. The units that have no row in use give the same replicate, which comes
    once for each stratum, after those of the other units.
    """

    method, mse = "jackknife", True

    def __init__(self, units: Array, homes: Array, frame: Frame) -> None:
        """Take each row's unit, and each unit's stratum."""
        absent = frame.units - np.bincount(homes)
        self._units, self._homes = units, homes
        self._strata = np.append(homes, np.flatnonzero(absent))
        others = np.maximum(frame.units - 1, 1)
        self._raise = (frame.units / others)[self._strata]
        copies = np.append(np.ones(len(homes)), absent[absent > 0])
        self.coefficients = copies * (frame.multipliers() * others / frame.units)[self._strata]

    def factors(self, replicate: int) -> Array:
        same_stratum = self._homes[self._units] == self._strata[replicate]
        return np.where(same_stratum, self._raise[replicate], 1.0) * (self._units != replicate)

    def totals(self, values: Array) -> Array:
        deleted = np.zeros((len(self), values.shape[1]))
        deleted[: len(self._homes)] = by_unit = group_totals(values, self._units)
        stratum = group_totals(by_unit, self._homes)[self._strata]
        return by_unit.sum(axis=0) - stratum + self._raise[:, None] * (stratum - deleted)
