"""Read who is seen when, and when each unit's treatment starts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._types import Array
from ..design.cautions import Cautions
from ..design.data.codes import is_code, written
from ..errors import DataError, show
from .clock import Line, in_one_zone, on_a_line, period_counts, rounding, unrounded

_NEAR = 0.07  # of a period; a fractional start that is so near one is that period, rounded
_CODES_IN_A_YEAR = 100  # from 201012 to 201112
_ORIGINS = (-25_569, -25_568, -25_567, -3_653, 0)  # the days that Excel, Stata and Unix call zero


@dataclass(frozen=True)
class Timing:
    """By row its `unit` and `period`, as codes; and by unit its `start`, infinite for never.

    `times` holds the sorted periods. Dates count in days. `unknown` units have no start. In
    repeated cross-sections without a unit column, each row is a unit.
    """

    unit: Array
    period: Array
    start: Array
    last_untreated: Array  # by unit, its last period before adoption and anticipation, or -1
    times: Array
    dated: bool
    unknown: int
    counts: Array | None  # the number of each period, if time since adoption is counted in those

    def label(self, time: float) -> str:
        """Print a period as the user wrote it."""
        return _label(time, dated=self.dated)

    def since(self, start: Array, period: Array) -> Array:
        """Return the time from starts to periods: in the times' unit, or for dates in periods."""
        if self.counts is not None:
            return self.counts[period] - self.counts[np.searchsorted(self.times, start)]
        return (unrounded(self.times[period], self.times) - unrounded(start, self.times)).round(9)


def _label(time: float, *, dated: bool) -> str:
    if not dated:
        return f"{time:.15g}"
    return pd.Timestamp(time, unit="D").round("s").isoformat().removesuffix("T00:00:00")


def _periods(name: str, line: Line) -> tuple[Array, Array]:
    """Return the sorted periods, and each row's. Values that differ by rounding are one."""
    if not np.isfinite(line.values).all():
        raise DataError(f"The time {name!r} must be finite in every row. Recode it.")
    values, codes = np.unique(line.values, return_inverse=True)
    gaps = np.diff(values, prepend=-np.inf)
    noise = 0.0 if line.dated else min(rounding(values), gaps[1:].max(initial=0) / 100)
    return values[gaps > noise], (np.cumsum(gaps > noise) - 1)[codes]


def _matched(starts: Array, time: Line, times: Array) -> Array:
    """Move each start to the period that it means, if it means one."""
    following = np.searchsorted(times, starts).clip(max=len(times) - 1)
    holding = (np.searchsorted(times, starts, side="right") - 1).clip(0)
    if time.ends is not None:
        inside = (starts >= times[0]) & (starts < time.ends[holding])
        starts = np.where(inside, times[holding], starts)
    if time.dated:
        between = (starts > times[0]) & (starts < times[-1]) & ~np.isin(starts, times)
        return np.where(between, times[following], starts)
    near = _NEAR * np.diff(times).min() if rounding(times) else rounding(starts)
    for candidate in (times[holding], times[following]):
        starts = np.where(np.abs(starts - candidate) <= near, candidate, starts)
    return starts


def _inside_a_period(starts: Array, time: Line, times: Array) -> Array:
    """Mark the starts that lie inside a period which the time names by its beginning."""
    if not time.dated:
        whole = not rounding(times) and np.diff(times).min() == 1
        between = (starts > times[0]) & (starts < times[-1]) & ~np.isin(starts, times)
        return between & (np.isin(np.floor(starts), times) if whole else bool(rounding(times)))
    if time.ends is None:
        dates, own = (pd.to_datetime(days, unit="D") for days in (times, starts.clip(-1e5, 1e5)))
        for length in "YQMD":
            periods = dates.to_period(length)
            if (periods.start_time == dates).all() and np.diff(periods.asi8).min() == 1:
                return own.to_period(length).isin(periods) & ~np.isin(starts, times)
    return np.zeros(len(starts), bool)


def _doubts(name: str, given: Array, time: Line, times: Array) -> Iterator[str]:
    """Yield a message for each coding of the starts that could be read another way."""
    known = np.unique(given[np.isfinite(given)])
    other_nevers = bool((~(given <= times[-1])).any())
    if not time.dated and set(known) == {0, 1} and len(times) > 2:
        yield (
            f"The start {name!r} is only 0 or 1, like an indicator of who is ever treated, but 1 "
            "is read as the period of adoption. Give the period in which a unit is first treated."
        )
    from_zero = times[0] <= 0 <= times[-1] and (len(times) > 2 or other_nevers)
    if not time.dated and 0 in known and (from_zero or (times[0] == 1 and other_nevers)):
        yield (
            f"A start of 0 in {name!r} is read as never treated, though here it could be a period. "
            "If it is one, add a constant to the time and to the starts of the treated; if not, "
            "write np.inf for never."
        )
    early = known[(known < times[0]) & ((known != 0) | time.dated)]
    negative = (early < 0) & (times[0] >= 0)
    like_codes = np.array([is_code(start) and start < times[0] / 2 for start in early], bool)
    if (codes := early[np.isin(early, _ORIGINS) if time.dated else negative | like_codes]).size:
        listed = ", ".join(_label(c, dated=True) if time.dated else written(c) for c in codes[:4])
        yield (
            f"The start {name!r} holds {listed}, which is before the first period, so those units "
            "count as treated throughout and are left out. If it means never, recode it as NaN."
        )
    matched = known if time.dated else _matched(known, time, times)
    if (inside := matched[_inside_a_period(matched, time, times)]).size:
        yield (
            f"The start {name!r} lies within a period, as {_label(inside[0], dated=time.dated)} "
            "does, and counts from the next period, so the base period is partly treated. Round "
            "it down to its period, as with .dt.to_period, unless the time is the day of measuring."
        )


def _by_unit(start: pd.Series, values: Array, unit: pd.Series, units: Array) -> Array:
    """Return each unit's start, which must be the same in all its rows."""
    starts = np.empty(units.max() + 1)
    starts[units] = values
    if (varies := starts[units] != values).any():
        names = unit[varies].unique()
        raise DataError(
            f"The start {start.name!r} varies within {len(names):,} units of {unit.name!r} "
            f"({show(names)}). Give every row of a unit the period in which it is first "
            "treated, not a 0/1 indicator."
        )
    return starts


def _check_panel(unit: pd.Series, time: pd.Series, units: Array, periods: Array) -> None:
    if (again := pd.Index(units * (periods.max() + 1) + periods).duplicated()).any():
        first = int(again.argmax())
        raise DataError(
            f"{again.sum():,} rows repeat a unit and period, such as {unit.name} = "
            f"{show([unit.iloc[first]])} at {time.name} = {show([time.iloc[first]])}. Keep one row "
            "for each, or average them."
        )
    if units.max() + 1 == len(units):
        raise DataError(
            f"No unit of {unit.name!r} is seen twice, so the data are cross-sections and no panel. "
            "Name the column that identifies a unit over time, or pass panel=False."
        )


def _periods_ahead(start: float, times: Array, counts: Array | None, *, dated: bool) -> Array:
    """Return how long before a start, which may be past the panel, each period is."""
    if not dated and 0 < start - times[-1] <= _CODES_IN_A_YEAR:
        longer = period_counts(np.append(times, start), dated=False)
        if longer is not None:
            return longer[-1] - longer[:-1]
    if counts is None:
        return (unrounded(np.array(start), times) - unrounded(times, times)).round(9)
    if start <= times[-1]:
        return counts[np.searchsorted(times, start)] - counts
    usual_length = np.ptp(times) / np.ptp(counts)
    return counts[-1] - counts + max(np.ceil((start - times[-1]) / usual_length - 2 * _NEAR), 1)


def _last_untreated(
    starts: Array, times: Array, counts: Array | None, anticipation: float, *, dated: bool
) -> Array:
    """Return each unit's last period that is more than `anticipation` before its start."""
    distinct, codes = np.unique(starts, return_inverse=True)
    found = np.searchsorted(times, distinct) - 1
    for k in np.flatnonzero(np.isfinite(distinct)) if anticipation else ():
        ahead = _periods_ahead(distinct[k], times, counts, dated=dated)
        found[k] = (ahead > anticipation).sum() - 1
    return found[codes]


def read_timing(
    unit: pd.Series,
    time: pd.Series,
    start: pd.Series,
    cautions: Cautions,
    *,
    panel: bool,
    anticipation: float,
) -> Timing:
    """Return the data's layout, or say why it is not that of staggered adoption."""
    time, start = in_one_zone(time, start)
    units, line = pd.factorize(unit)[0], on_a_line("time", time)
    times, periods = _periods(time.name, line)
    if panel:
        _check_panel(unit, time, units, periods)
    given = on_a_line("start", start, is_start=True)
    never = ~np.isfinite(given.values) | ((given.values == 0) & (not given.dated))
    if given.dated != line.dated and not never.all():
        raise DataError(
            f"The start {start.name!r} and the time must both be dates, or both be numbers. "
            "Convert one, as with pd.to_datetime or .dt.year."
        )
    for doubt in () if never.all() else _doubts(start.name, given.values, line, times):
        cautions.warn(doubt)
    matched = _matched(np.where(never, np.inf, given.values), line, times)
    starts = _by_unit(start, np.where(matched > times[-1], np.inf, matched), unit, units)
    unknown = len(np.unique(units[np.isnan(given.values)]))
    counts = period_counts(times, dated=line.dated)
    late = np.empty(len(starts))  # a unit that starts after the last period may anticipate that
    late[units] = matched
    last = _last_untreated(late, times, counts, anticipation, dated=line.dated)
    return Timing(units, periods, starts, last, times, line.dated, unknown, counts)
