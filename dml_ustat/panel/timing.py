"""Read who is seen when, and when each unit's treatment starts."""

from __future__ import annotations

import numbers
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._types import Array
from ..design.columns import as_numbers, clean
from ..design.dates import as_time, in_days
from ..errors import DataError, show


@dataclass(frozen=True)
class Timing:
    """By row its `unit` and `period`, as codes; and by unit its `start`, infinite for never.

    `times` holds the sorted periods. Dates count in days.
    """

    unit: Array
    period: Array
    start: Array
    times: Array
    dated: bool

    def label(self, time: float) -> str:
        """Print a period as the user wrote it."""
        if not self.dated:
            return f"{time:.15g}"
        return pd.Timestamp(time, unit="D").round("s").isoformat().removesuffix("T00:00:00")

    def since(self, start: float, period: int) -> float:
        """Return the time from a start to a period: in the times' unit, or for dates in periods."""
        if self.dated:
            return float(period - np.searchsorted(self.times, start))
        return round(float(self.times[period] - start), 9)


def _is_never(value: object) -> bool:
    return isinstance(value, numbers.Real) and (value == 0 or not np.isfinite(float(value)))


def _on_a_line(what: str, column: pd.Series) -> tuple[Array, bool]:
    """Return numbers, or dates as days, with NaN for a gap; and whether they were dates."""
    column = clean(column.astype(object) if column.dtype == "category" else column)
    if column.dtype == object:
        column = column.mask(column.isin([v for v in column.unique() if _is_never(v)]))
        if isinstance(next(iter(column.dropna()), None), str):
            dates = pd.to_datetime(column, format="ISO8601", errors="coerce")
            is_year = column.dropna().astype(str).str.fullmatch(r"\d+").all()
            column = dates if dates.count() == column.count() and not is_year else column
    if (times := as_time(column)) is not None:
        return in_days(times).to_numpy(float), True
    return as_numbers(f"{what} {column.name!r}, if it holds no dates,", clean(column)), False


def _starts(column: pd.Series, times: Array, *, dated: bool) -> Array:
    """Return each row's start. A date between two periods counts from the next."""
    starts, own_dated = _on_a_line("The start", column)
    never = ~np.isfinite(starts) | ((starts == 0) & (not own_dated))
    if own_dated != dated and not never.all():
        raise DataError(
            f"The start {column.name!r} and the time must both be dates, or both be numbers. "
            "Convert one, as with pd.to_datetime or .dt.year."
        )
    never |= starts > times[-1]
    if dated:
        starts = times[np.searchsorted(times, np.where(never, times[0], starts))]
    return np.where(never, np.inf, starts)


def read_timing(unit: pd.Series, time: pd.Series, start: pd.Series) -> Timing:
    """Return the panel's layout, or say why it is not that of staggered adoption."""
    units, names = pd.factorize(unit)
    moments, dated = _on_a_line("The time", time)
    if not np.isfinite(moments).all():
        raise DataError(f"The time {time.name!r} must be finite in every row. Recode it.")
    times, periods = np.unique(moments, return_inverse=True)
    if (again := pd.Index(units * len(times) + periods).duplicated()).any():
        first = int(again.argmax())
        raise DataError(
            f"{again.sum():,} rows repeat a unit and period, such as {unit.name} = "
            f"{show([unit.iloc[first]])} at {time.name} = {show([time.iloc[first]])}. Keep one row "
            "for each, or average them."
        )
    by_row, starts = _starts(start, times, dated=dated), np.empty(len(names))
    starts[units] = by_row
    if (varies := np.unique(units[starts[units] != by_row])).size:
        raise DataError(
            f"The start {start.name!r} varies within {len(varies):,} units of {unit.name!r} "
            f"({show(names[varies])}). Give every row of a unit the period in which it is first "
            "treated, not a 0/1 indicator."
        )
    return Timing(units, periods, starts, times, dated)
