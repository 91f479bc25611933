"""The comparisons of a difference in differences: one for each cohort and period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..design.sample import Sample
from .timing import Timing


@dataclass(frozen=True)
class Cell:
    """The change from the period `base` to `period`, of the cohort that has this `start`.

    It is compared with that of the other units whose start is after `untreated_until`.
    """

    name: str
    start: float
    period: int
    base: int
    untreated_until: float

    def change(self, sample: Sample) -> Array:
        """Return each unit's change, or 0 if it lacks one of the periods."""
        outcomes = sample.extra["outcomes"]
        return np.nan_to_num(outcomes[:, self.period] - outcomes[:, self.base])

    def sides(self, sample: Sample) -> tuple[Array, Array]:
        """Mark the cohort's units and their comparisons, seen or not."""
        start = sample.extra["start"]
        return start == self.start, (start > self.untreated_until) & (start != self.start)

    def seen(self, sample: Sample) -> tuple[Array, Array]:
        """Mark those of them that have both periods."""
        both = ~np.isnan(sample.extra["outcomes"][:, [self.base, self.period]]).any(axis=1)
        cohort, others = self.sides(sample)
        return cohort & both, others & both


def possible_cells(timing: Timing, *, not_yet: bool) -> list[Cell]:
    """Return a cell for every period but the first, for each cohort that has an earlier period."""
    times, cells = timing.times, []
    starts = np.unique(timing.start[timing.start > times[0]])
    # The latest start is infinite, or that of a last cohort that no one is left to compare with.
    for start in starts[:-1]:
        before = int(np.searchsorted(times, start)) - 1
        for period in range(1, len(times)):
            name = f"{timing.label(start)}:{timing.label(times[period])}"
            until = times[period] if not_yet else times[-1]
            cells.append(Cell(name, start, period, min(before, period - 1), until))
    return cells
