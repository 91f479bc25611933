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


def by_unit(long: Sample, timing: Timing, cohorts: Mapping[str, float]) -> Sample:
    """Return a row per unit, whose `extra` has its "start" and its "outcomes" by period.

    The treatments are the dummies of some `cohorts`, so that the folds are balanced on them.
    """
    units, weights = long.one_per_unit(first_rows(timing)), earliest_weights(long, timing)
    outcomes = np.full((units.nobs, len(timing.times)), np.nan)
    outcomes[timing.unit, timing.period] = long.outcome
    names = tuple(cohorts)
    dummies = Columns(names, tuple(range(len(names))), tuple(((), name) for name in names))
    unused = int((timing.start[timing.unit] <= timing.times[0]).sum())
    dropped = long.layout.dropped | ({"treated from the first period": unused} if unused else {})
    return replace(
        units,
        treatment=1.0 * (timing.start[:, None] == list(cohorts.values())),
        weights=weights / weights.mean(),
        extra={"start": timing.start, "outcomes": outcomes},
        layout=replace(
            units.layout, treatment=dummies, dropped=dropped, rows_used=long.nobs - unused
        ),
    )


def controls_by_period(long: Sample, timing: Timing) -> list[Array]:
    """Return the units' controls in each period; periods in which they are equal share an array."""
    usual, found = long.controls[first_rows(timing)], []
    for period in range(len(timing.times) - 1):
        rows, values = timing.period == period, usual.copy()
        values[timing.unit[rows]] = long.controls[rows]
        found.append(usual if np.array_equal(values, usual) else values)
    return found
