"""The comparisons of a difference in differences: one for each cohort and period."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..design.sample import Sample
from .timing import Timing


class Contrast(NamedTuple):
    """The `values` of a cohort less those of its comparison group, which a cell adds by `sign`."""

    periods: tuple[int, ...]  # that the values come from
    sign: int
    values: Array
    cohort: Array
    others: Array


@dataclass(frozen=True)
class Cell(ABC):
    """The change from the period `base` to `period`, of the cohort that has this `start`.

    It is compared with that of the never treated and perhaps of the `not_yet` treated.
    """

    name: str
    start: float
    period: int
    base: int
    not_yet: bool

    def sides(self, sample: Sample) -> tuple[Array, Array]:
        """Mark the cohort's units and their comparisons, seen or not."""
        start, untreated = sample.extra["start"], sample.extra["last untreated"]
        eligible = start != self.start if self.not_yet else np.isinf(start)
        return start == self.start, eligible & (untreated >= max(self.period, self.base))

    def seen(self, sample: Sample) -> tuple[Array, Array]:
        """Mark those of them that enter the effect."""
        parts = self.contrasts(sample)
        return parts[0].cohort | parts[-1].cohort, parts[0].others | parts[-1].others

    def is_estimable(self, sample: Sample) -> bool:
        """Whether both groups are observed in both periods."""
        return all(part.cohort.any() and part.others.any() for part in self.contrasts(sample))

    @abstractmethod
    def contrasts(self, sample: Sample) -> list[Contrast]:
        """Return the differences between the groups that make up the effect."""

    @abstractmethod
    def controls(self, sample: Sample) -> Array:
        """Return the controls that they are adjusted for."""


class PanelCell(Cell):
    """A cell of a sample with a row per unit. Controls are read in the earlier period."""

    def contrasts(self, sample: Sample) -> list[Contrast]:
        outcomes = sample.extra["outcomes"]
        change = outcomes[:, self.period] - outcomes[:, self.base]
        seen = ~np.isnan(change) & sample.extra["has controls"][:, min(self.period, self.base)]
        cohort, others = self.sides(sample)
        values = np.where(np.isnan(change), 0.0, change)
        return [Contrast((self.base, self.period), 1, values, cohort & seen, others & seen)]

    def controls(self, sample: Sample) -> Array:
        earlier = f"controls {min(self.period, self.base)}"
        return sample.extra.get(earlier, sample.controls)


class CrossSectionCell(Cell):
    """A cell of a sample in which each observation belongs to one period."""

    def contrasts(self, sample: Sample) -> list[Contrast]:
        cohort, others = self.sides(sample)
        found = []
        for sign, period in ((1, self.period), (-1, self.base)):
            then = sample.extra["period"] == period
            found.append(Contrast((period,), sign, sample.outcome, cohort & then, others & then))
        return found

    def controls(self, sample: Sample) -> Array:
        return sample.controls


def possible_cells(
    kind: type[Cell], timing: Timing, *, not_yet: bool, universal: bool
) -> list[Cell]:
    """Return a cell for all periods but one, for each cohort that has a base period."""
    cells, labels = [], [timing.label(time) for time in timing.times]
    usable = timing.last_untreated >= 0
    starts, first = np.unique(timing.start[usable], return_index=True)
    # The latest start is infinite, or that of a last cohort that no one is left to compare with.
    for start, before in zip(starts[:-1], timing.last_untreated[usable][first], strict=False):
        for period, label in enumerate(labels):
            base = int(before if universal else min(before, period - 1))
            if base not in (-1, period):
                cells.append(kind(f"{timing.label(start)}:{label}", start, period, base, not_yet))
    return cells
