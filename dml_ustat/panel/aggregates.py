"""Averages of the cohort-period effects, and the units behind them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._types import Array
from ..inference.estimate import Estimate, join
from ..inference.leverage import effective_units
from ..inference.sampling import Sampling
from ..inference.solve import solve
from ..inference.weighted import group_totals
from ..record.details import Detail, Shape
from .cells import Cell
from .timing import Timing


@dataclass(frozen=True)
class CohortPeriods(Detail):
    """By parameter its `cohort` and `period` and the time `since` adoption; by unit its cohort.

    Cohorts and periods are places in the lists of their names. A unit of no cohort has -1.
    `sides` has a row per unit and a column per parameter: 1 for the cohort, -1 for a comparison,
    and 2 and -2 for those of a cross-section's base period. A cohort's `reference` is the time
    since adoption of its last untreated period.
    """

    cohort_names: list[str]
    period_names: list[str]
    cohort: Array
    period: Array
    since: Array
    members: Array
    sides: Array | None = None  # this and the rest are not in files of version 0.2
    reference: Array | None = None
    universal: bool = False
    anticipation: int = 0

    @classmethod
    def of(cls, cells: Sequence[Cell], timing: Timing, start: Array, sides: Array) -> CohortPeriods:
        own, period = np.array([c.start for c in cells]), np.array([c.period for c in cells])
        starts, cohort = np.unique(own, return_inverse=True)
        bases = {cell.start: cell.base for cell in cells}  # that of each cohort's last cell
        return cls(
            cohort_names=[timing.label(first) for first in starts],
            period_names=[timing.label(time) for time in timing.times],
            cohort=cohort,
            period=period,
            since=timing.since(own, period),
            members=np.where(np.isin(start, starts), starts.searchsorted(start), -1),
            sides=sides,
            reference=timing.since(starts, np.array([bases[first] for first in starts])),
        )

    @property
    def is_lead(self) -> Array:
        """Mark the effects that parallel trends make zero."""
        return self.since < -self.anticipation

    def fits(self, shape: Shape) -> bool:
        sized = self.cohort.shape == self.period.shape == self.since.shape == (shape.params,)
        sized = sized and (self.sides is None or self.sides.shape == (shape.rows, shape.params))
        sized = sized and (self.reference is None or len(self.reference) == len(self.cohort_names))
        named = set(self.cohort) <= set(range(len(self.cohort_names)))
        named = named and set(self.period) <= set(range(len(self.period_names)))
        return sized and named and self.members.shape == (shape.rows,)

    def shares(self, survey: Sampling) -> Estimate:
        """Estimate each cohort's share of the units."""
        count = len(self.cohort_names)
        dummies = 1.0 * (self.members[:, None] == np.arange(count))
        start, slope = np.zeros(count), -np.eye(count)
        return solve(
            lambda means: dummies - means, start, survey, self.cohort_names, jacobian=slope
        )

    def units_behind(self, weights: Array, survey: Sampling) -> Array:
        """Return the effective units of averages that give the cells these rows of `weights`."""
        sides = self.sides
        if sides is None:
            sides = 1 * (self.members[:, None] == self.cohort) - (self.members[:, None] < 0)
        treated, comparisons = (
            effective_units(leverage @ weights.T, survey) for leverage in _leverages(sides, survey)
        )
        # Averaging over periods evens out a unit's errors, and the comparisons span more of them.
        by_cohort, by_period = (
            np.square(group_totals(weights.T, codes)).sum(axis=0)
            for codes in (self.cohort, self.period)
        )
        ratio = by_period * by_cohort / np.square(weights).sum(axis=1)
        return _welch(treated, comparisons, ratio)


@dataclass(frozen=True)
class EventTimes(Detail):
    """The `references` of an event study: the times at which a universal base makes it zero."""

    universal: bool
    references: list[float]

    @classmethod
    def of(cls, cells: CohortPeriods, chosen: Array) -> EventTimes:
        if cells.reference is None or not cells.universal:
            return cls(universal=False, references=[])
        own = np.unique(cells.reference[cells.cohort[chosen]])
        return cls(universal=True, references=own.tolist())


def cell_units(sides: Array, survey: Sampling) -> Array:
    """Return the effective units behind each cell's difference of two means."""
    treated, comparisons = (effective_units(own, survey) for own in _leverages(sides, survey))
    return _welch(treated, comparisons, 1.0)


def _leverages(sides: Array, survey: Sampling) -> list[Array]:
    def shares(code: int) -> Array:
        return (sides == code) / (survey.weights @ (sides == code))

    codes = range(1, sides.max() + 1)
    return [np.sum([shares(sign * code) for code in codes], axis=0) for sign in (1, -1)]


def _welch(treated: Array, comparisons: Array, ratio: Array | float) -> Array:
    """Return Welch's degrees of freedom plus one, at this `ratio` of the second variance.

    A side of one unit leaves no degree of freedom.
    """
    variances = np.array([1 / treated, ratio / comparisons])
    noise = variances**2 / (np.array([treated, comparisons]) - 1).clip(1e-12)
    return 1 + variances.sum(axis=0) ** 2 / noise.sum(axis=0)


def _weights(sets: Array, shares: Array) -> Array:
    weights = sets * shares
    return weights / weights.sum(axis=1, keepdims=True)


def _by_share(
    effects: Estimate, shares: Estimate, cohort: Array, sets: Array, names: Sequence[str]
) -> Estimate:
    """Average each of some `sets` of effects by the estimated share of their `cohort`."""
    count = len(effects.params)

    def averages(both: Array) -> Array:
        return _weights(sets, both[count:][cohort]) @ both[:count]

    joined, weights = join([effects, shares]), _weights(sets, shares.params[cohort])
    means = averages(joined.params)
    by_cell = weights * (effects.params - means[:, None]) / shares.params[cohort]
    by_share = by_cell @ np.eye(len(shares.params))[cohort]
    return joined.delta(names, means, np.hstack([weights, by_share]), averages)


def _levels(kind: str, cells: CohortPeriods, chosen: Array) -> tuple[Array, Array, list[str]]:
    """Return the levels of an aggregate, the cells in each, and their names."""
    if kind == "dynamic":
        levels = np.unique(cells.since[chosen])
        return levels, (cells.since == levels[:, None]) & chosen, [f"{e:g}" for e in levels]
    after, by_cohort = cells.since >= 0, kind == "group"
    codes = cells.cohort if by_cohort else cells.period
    labels = cells.cohort_names if by_cohort else cells.period_names
    levels = np.unique(codes[after])
    return levels, (codes == levels[:, None]) & after, [labels[level] for level in levels]


def _average(
    kind: str, cells: CohortPeriods, chosen: Array, shares: Estimate, effects: Estimate
) -> Estimate:
    if kind == "simple":
        return _by_share(effects, shares, cells.cohort, cells.since[None] >= 0, ["overall"])
    levels, sets, names = _levels(kind, cells, chosen)
    rows, counted = _by_share(effects, shares, cells.cohort, sets, names), levels >= 0
    if kind == "group":
        return join([_by_share(rows, shares, levels, counted[None], ["overall"]), rows])
    if not counted.any():
        return rows
    return join([rows.contrast(["overall"], [counted / counted.sum()]), rows])


def aggregates(
    kind: str, splits: Sequence[Estimate], cells: CohortPeriods, chosen: Array, survey: Sampling
) -> list[Estimate]:
    """Return each split's overall effect, and for a `kind` other than "simple" its parts.

    An event study has only the `chosen` cells.
    """
    shares, count = cells.shares(survey), len(cells.since)
    average = partial(_average, kind, cells, chosen)
    # Averaging the identity, in the place of influence values, gives each row's weights.
    fixed = Estimate(shares.names, shares.params, np.zeros((count, len(shares.names))))
    probe = Estimate(splits[0].names, np.zeros(count), np.eye(count))
    units = cells.units_behind(average(fixed, probe).influence.T, survey)
    return [replace(average(shares, effects), units=units) for effects in splits]
