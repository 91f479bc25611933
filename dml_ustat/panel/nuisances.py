"""Decide which nuisances each cell has enough observations for, and name them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from .._types import Array
from ..design.sample import Sample
from ..nuisance.declaration import Nuisance
from .cells import Cell, CrossSectionCell
from .scores import Names
from .timing import Timing

# Independent draws of who adopts, below which a propensity score is mostly noise.
LEAST_COHORT, LEAST_COMPARISONS = 20, 50
_LEAST_CLUSTERS = 10  # that a group must span, so that every training set has some of it


def count_clusters(sample: Sample, rows: Array) -> int:
    """Return how many clusters some observations are in."""
    cluster = sample.cluster
    return int(rows.sum() if cluster is None else np.count_nonzero(np.bincount(cluster[rows])))


def _can_learn(sample: Sample, rows: Array, least: int) -> bool:
    spread = min(_LEAST_CLUSTERS, sample.survey.count / 2)
    return bool(rows.sum() >= least and count_clusters(sample, rows) >= max(spread, 5))


def _has_propensity(cell: Cell, sample: Sample) -> bool:
    """Whether both groups are large. Where whole clusters adopt, it is those that count."""
    (cohort, others), cluster = cell.seen(sample), sample.cluster
    groups = [(part.cohort, LEAST_COHORT) for part in cell.contrasts(sample)]
    groups += [(part.others, LEAST_COMPARISONS) for part in cell.contrasts(sample)]
    if cluster is not None and np.isin(cluster[cohort], cluster[others]).mean() < 0.5:
        return all(count_clusters(sample, rows) >= least for rows, least in groups)
    return all(_can_learn(sample, rows, least) for rows, least in groups)


def groups_to_balance(cells: Sequence[Cell], sample: Sample, timing: Timing) -> dict[str, Array]:
    """Return the cohorts, and the never treated, that are in enough clusters for every fold."""
    starts = {f"cohort {timing.label(cell.start)}": cell.start for cell in cells}
    starts |= {} if cells[0].not_yet else {"never treated": np.inf}
    groups = {name: sample.extra["start"] == start for name, start in starts.items()}
    return {
        name: rows
        for name, rows in groups.items()
        if _can_learn(sample, rows, 0) and _can_learn(sample, ~rows, 0)
    }


class _Entry(NamedTuple):
    """A nuisance of a cell: the regression of a contrast in one group, or the propensity score."""

    cell: Cell
    group: Literal["cohort", "others", "both"]
    contrast: int
    optional: bool

    def nuisance(self, sample: Sample) -> Nuisance:
        cell, terms = self.cell, sample.layout.controls.groups
        if self.group == "both":
            # Cross-sections are drawn from one population, so all periods have one propensity.
            pooled = isinstance(cell, CrossSectionCell)
            target, others = cell.sides(sample) if pooled else cell.seen(sample)
            rows, role, use = target | others, "propensity", "odds"
        else:
            part = cell.contrasts(sample)[self.contrast]
            target, rows, role, use = part.values, getattr(part, self.group), "outcome", "robust"
        x = cell.controls(sample)
        return Nuisance(
            target, x, rows=rows, role=role, use=use, terms=terms, optional=self.optional
        )


class Catalogue:
    """The nuisances of all cells. Cells that would make the same fit share it.

    Those that have too few observations are optional: they are used only if the user gives them.
    """

    def __init__(self, cells: Sequence[Cell], sample: Sample) -> None:
        self._entries: dict[str, _Entry] = {}
        known: dict[Hashable, str] = {}

        def add(name: str, entry: _Entry, periods: tuple[int, ...] = ()) -> str:
            own = entry.nuisance(sample)
            target = periods or np.packbits(np.asarray(own.target)).tobytes()
            key = (
                target,
                id(own.features),
                np.packbits(np.asarray(own.rows)).tobytes(),
                own.optional,
            )
            self._entries.setdefault(known.setdefault(key, name), entry)
            return known[key]

        self.names = {cell: _declare(cell, sample, add) for cell in cells}

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        """Return them by name."""
        return {name: entry.nuisance(sample) for name, entry in self._entries.items()}


def _declare(cell: Cell, sample: Sample, add: Callable[..., str]) -> Names:
    small, others, cohort = not _has_propensity(cell, sample), [], []
    for k, part in enumerate(cell.contrasts(sample)):
        label = f"{cell.name}, base" if k else cell.name
        optional = small and not _can_learn(sample, part.others, LEAST_COMPARISONS)
        others.append(add(f"outcome[{label}]", _Entry(cell, "others", k, optional), part.periods))
        if isinstance(cell, CrossSectionCell):
            entry = _Entry(cell, "cohort", k, small)
            cohort.append(add(f"outcome[{label}, cohort]", entry, part.periods))
    propensity = add(f"propensity[{cell.name}]", _Entry(cell, "both", 0, small))
    return Names(propensity, tuple(others), tuple(cohort))
