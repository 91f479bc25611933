"""Find the cohorts and periods that have no effect to estimate, and say why."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..design.cautions import Cautions
from ..design.sample import Sample
from ..errors import DataError, OptionError
from .cells import Cell, PanelCell
from .timing import Timing


def check_starts(
    name: str, timing: Timing, cautions: Cautions, *, not_yet: bool, anticipation: int
) -> None:
    """Refuse data without a comparison group, or an anticipation that leaves no base period."""
    if not not_yet and np.isfinite(timing.start).all():
        raise DataError(
            f"No unit is never treated: {name!r} is never 0, missing or past the panel. "
            "Pass comparison='not-yet'."
        )
    adopts = (timing.start > timing.times[0]) & (timing.start < timing.start.max())
    if not (lost := adopts & (timing.last_untreated < 0)).any():
        return
    cohorts = ", ".join(map(timing.label, np.unique(timing.start[lost])))
    cause = (
        f"anticipation={anticipation} leaves no base period for the cohorts {cohorts}, since the "
        f"data begin in {timing.label(timing.times[0])}"
    )
    if np.array_equal(lost, adopts):
        raise OptionError(f"{cause}. Lower it, or add earlier periods.")
    cautions.warn(f"{cause}, so they are left out. Lower it, or add earlier periods.")


def estimable_cells(
    name: str, possible: list[Cell], sample: Sample, timing: Timing, cautions: Cautions
) -> tuple[list[Cell], list[Cell]]:
    """Return the cells that can be estimated, and the others."""
    cells, empty = list[Cell](), list[Cell]()
    for cell in possible:
        (cells if cell.is_estimable(sample) else empty).append(cell)
    is_panel = all(isinstance(cell, PanelCell) for cell in possible)
    if not is_panel:
        _refuse_empty_cross_sections(empty, sample, timing)
    if not any(cell.start <= timing.times[cell.period] for cell in cells):
        raise DataError(
            f"No cohort of {name!r} is seen before and after its start, beside untreated "
            "units. It must hold the period in which a unit is first treated, and any controls "
            "must be known in the period before."
        )
    for doubt in _lost_cohorts(cells, empty, sample, timing) if is_panel else ():
        cautions.warn(doubt)
    return cells, empty


def _lost_cohorts(
    cells: list[Cell], empty: list[Cell], sample: Sample, timing: Timing
) -> Iterator[str]:
    """Yield a message for each cohort of a panel whose observations after adoption are unused."""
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


def _refuse_empty_cross_sections(empty: list[Cell], sample: Sample, timing: Timing) -> None:
    """Refuse a cohort, or a comparison group, that has no observation in some period."""
    for cell in (cell for cell in empty if cell.sides(sample)[1].any()):
        part = next(p for p in cell.contrasts(sample) if not (p.cohort.any() and p.others.any()))
        cohort, period = timing.label(cell.start), timing.label(timing.times[part.periods[0]])
        who = "comparison group of the cohort" if part.cohort.any() else "cohort"
        raise DataError(
            f"The {who} {cohort} has no observation in the period {period}, so that cell is "
            "empty. Repeated cross-sections need every group in every period: leave out that "
            "period or that cohort with subset=, or merge periods."
        )
