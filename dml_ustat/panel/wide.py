"""Turn the rows of a long panel into a sample of units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._types import Array
from ..design.sample import Columns, Sample
from ..errors import DataError
from .timing import Timing


def first_rows(timing: Timing) -> Array:
    """Return the row of each unit's first appearance, in the order of the units' codes."""
    return np.unique(timing.unit, return_index=True)[1]


def check_whole_units(long: Sample, timing: Timing) -> None:
    """Refuse clusters or strata that cut a unit."""
    first, names = first_rows(timing)[timing.unit], long.layout.design
    ways = {"cluster": long.cluster, "second cluster": long.second_cluster, "strata": long.strata}
    for option, codes in ways.items():
        if codes is not None and (cut := len(np.unique(timing.unit[codes != codes[first]]))):
            raise DataError(
                f"{option} {names[option]!r} varies within {cut:,} units of {names['unit']!r}. "
                "Give each unit one value, such as that of its first period."
            )


def earliest_weights(long: Sample, timing: Timing) -> Array:
    """Return the weight that each unit has in its earliest period."""
    order = np.lexsort((timing.period, timing.unit))
    return long.weights[order[np.flatnonzero(np.diff(timing.unit[order], prepend=-1))]]


def by_unit(long: Sample, timing: Timing, cohorts: Mapping[str, float], complete: Array) -> Sample:
    """Return a row per unit, whose `extra` has its "start" and its "outcomes" by period.

    "can be base" marks the periods in which a unit has its controls too: its `complete` rows.
    The treatments are the dummies of some `cohorts`, so that the folds are balanced on them.
    """
    units, weights = long.one_per_unit(first_rows(timing)), earliest_weights(long, timing)
    outcomes = np.full((units.nobs, len(timing.times)), np.nan, order="F")
    outcomes[timing.unit, timing.period] = long.outcome
    bases = np.zeros(outcomes.shape, bool, order="F")
    bases[timing.unit, timing.period] = complete
    names = tuple(cohorts)
    dummies = Columns(names, tuple(range(len(names))), tuple(((), name) for name in names))
    unused = int((timing.start[timing.unit] <= timing.times[0]).sum())
    dropped = long.layout.dropped | ({"treated from the first period": unused} if unused else {})
    return replace(
        units,
        treatment=1.0 * (timing.start[:, None] == list(cohorts.values())),
        weights=weights / weights.mean(),
        extra={"start": timing.start, "outcomes": outcomes, "can be base": bases},
        layout=replace(
            units.layout, treatment=dummies, dropped=dropped, rows_used=long.nobs - unused
        ),
    )


def controls_by_period(long: Sample, timing: Timing, complete: Array) -> tuple[list[Array], Array]:
    """Return the units' controls in each period but the last, and the term of each column.

    Periods in which they are equal share an array. Only the `complete` rows are read.
    """
    # A column that marks a gap is zero in those rows.
    kept = np.full(long.controls.shape[1], complete.all()) | long.controls[complete].any(axis=0)
    order = np.argsort(~complete, kind="stable")
    first = order[np.unique(timing.unit[order], return_index=True)[1]]
    usual, found = long.controls[first][:, kept], []
    for period in range(len(timing.times) - 1):
        rows, values = complete & (timing.period == period), usual.copy()
        values[timing.unit[rows]] = long.controls[rows][:, kept]
        found.append(usual if np.array_equal(values, usual) else values)
    return found, np.array(long.layout.controls.groups)[kept]
