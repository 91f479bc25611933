"""Turn long data into the sample of a difference in differences."""

from __future__ import annotations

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


def _adoption(timing: Timing) -> dict[str, Array]:
    return {"start": timing.start, "last untreated": timing.last_untreated}


def _less_the_unused(sample: Sample, timing: Timing) -> Sample:
    """Count as dropped the rows of units that have no untreated period."""
    first = timing.start[timing.unit] <= timing.times[0]
    anticipating = (timing.last_untreated[timing.unit] < 0) & ~first
    unused = {"treated from the first period": first, "no period before anticipation": anticipating}
    counts = {cause: int(rows.sum()) for cause, rows in unused.items() if rows.any()}
    used = len(timing.unit) - sum(counts.values())
    layout = replace(sample.layout, dropped=sample.layout.dropped | counts, rows_used=used)
    return replace(sample, layout=layout)


def by_unit(long: Sample, timing: Timing, complete: Array) -> Sample:
    """Return a row per unit.

    `extra` has a unit's "start", and its "outcomes" by period. "has controls" marks the periods
    of its `complete` rows. Periods whose controls are not the sample's have their own entry.
    """
    units, weights = long.one_per_unit(first_rows(timing)), earliest_weights(long, timing)
    outcomes = np.full((units.nobs, len(timing.times)), np.nan, order="F")
    outcomes[timing.unit, timing.period] = long.outcome
    has_controls = np.zeros(outcomes.shape, bool, order="F")
    has_controls[timing.unit, timing.period] = complete
    extra = _adoption(timing) | {"outcomes": outcomes, "has controls": has_controls}
    # A column that marks a gap is zero in the complete rows.
    kept = np.full(long.controls.shape[1], complete.all()) | long.controls[complete].any(axis=0)
    usual, changed = _controls_by_period(long.controls[:, kept], timing, complete)
    layout = replace(units.layout, controls=units.layout.controls.take(kept))
    weights = weights / weights.mean()
    wide = replace(units, controls=usual, weights=weights, extra=extra | changed, layout=layout)
    return _less_the_unused(wide, timing)


def cross_sections(long: Sample, timing: Timing) -> Sample:
    """Return the rows as they are, with their "start" and "period" in `extra`."""
    extra = {name: values[timing.unit] for name, values in _adoption(timing).items()}
    return _less_the_unused(replace(long, extra=extra | {"period": timing.period}), timing)


def with_strata_of_folds(sample: Sample, groups: dict[str, Array]) -> Sample:
    """Return the sample with some groups' dummies as treatments, so that folds are balanced."""
    names = tuple(groups)
    dummies = Columns(names, tuple(range(len(names))), tuple(((), name) for name in names))
    treatment = np.column_stack([np.empty((sample.nobs, 0)), *groups.values()])
    return replace(sample, treatment=treatment, layout=replace(sample.layout, treatment=dummies))


def _controls_by_period(
    controls: Array, timing: Timing, complete: Array
) -> tuple[Array, dict[str, Array]]:
    """Return the units' first complete controls, and those of the periods in which they differ."""
    order = np.argsort(~complete, kind="stable")
    usual, changed = controls[order[np.unique(timing.unit[order], return_index=True)[1]]], {}
    for period in range(len(timing.times) - 1):
        rows, values = complete & (timing.period == period), usual.copy()
        values[timing.unit[rows]] = controls[rows]
        if not np.array_equal(values, usual):
            changed[f"controls {period}"] = values
    return usual, changed
