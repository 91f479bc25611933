"""The comparisons of a difference in differences: one for each cohort and period."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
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
        change = outcomes[:, self.period] - outcomes[:, self.base]
        return np.where(np.isnan(change), 0.0, change)

    def sides(self, sample: Sample) -> tuple[Array, Array]:
        """Mark the cohort's units and their comparisons, seen or not."""
        start = sample.extra["start"]
        return start == self.start, (start > self.untreated_until) & (start != self.start)

    def seen(self, sample: Sample) -> tuple[Array, Array]:
        """Mark those of them that have both periods."""
        ends = ~np.isnan(sample.extra["outcomes"][:, self.period])
        both = ends & sample.extra["can be base"][:, self.base]
        cohort, others = self.sides(sample)
        return cohort & both, others & both


def possible_cells(timing: Timing, *, not_yet: bool) -> list[Cell]:
    """Return a cell for every period but the first, for each cohort that has an earlier period."""
    times, cells = timing.times, []
    starts = np.unique(timing.start[timing.start > times[0]])
    # The latest start is infinite, or that of a last cohort that no one is left to compare with.
    labels = [timing.label(time) for time in times]
    for start in starts[:-1]:
        before, cohort = int(np.searchsorted(times, start)) - 1, timing.label(start)
        for period in range(1, len(times)):
            name = f"{cohort}:{labels[period]}"
            until = times[period] if not_yet else times[-1]
            cells.append(Cell(name, start, period, min(before, period - 1), until))
    return cells


def lost_cohorts(
    cells: list[Cell], empty: list[Cell], sample: Sample, timing: Timing
) -> Iterator[str]:
    """Yield a message for each cohort with observations after adoption that cannot be used."""
    after = [[c for c in some if c.start <= timing.times[c.period]] for some in (cells, empty)]
    estimated, lost = {cell.start for cell in after[0]}, defaultdict(list)
    for cell in after[1]:
        cohort, others = cell.sides(sample)
        observed = not np.isnan(sample.extra["outcomes"][cohort, cell.period]).all()
        if others.any() and (observed or cell.start not in estimated):
            lost[cell.start].append(cell)
    for start, own in lost.items():
        periods = ", ".join(timing.label(timing.times[cell.period]) for cell in own[:6])
        extent = f"in {periods}" if start in estimated else "in any period"
        yield (
            f"The cohort {timing.label(start)} has no effect {extent}, so the aggregates leave "
            "that out. Its units, or all their comparisons, lack that period or the outcome or "
            f"controls of the base period {timing.label(timing.times[own[0].base])}. If a base "
            "period is missing, leave it out for all units, so that the one before serves."
        )
