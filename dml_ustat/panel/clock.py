"""Read periods and start dates, whatever their coding, as numbers on one line."""

from __future__ import annotations

import numbers
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._types import Array
from ..design.data.columns import clean
from ..design.data.dates import as_time, in_days
from ..errors import DataError, show

_NEVER = re.compile(r"[-+]?(0+(\.0*)?|inf(inity)?)|never|nan?|nat|none|\.", re.I)
_QUARTER = re.compile(r"(\d{4})[-_ :]?q([1-4])", re.I)
_MONTH = re.compile(r"(\d{4})[-/m](0?[1-9]|1[0-2])", re.I)
_PARTS_OF_A_YEAR = (2, 4, 10, 12, 24, 52)
_SINGLE_PRECISION = 2.0**-22  # relative to a number, two roundings to float32
_TWO_DECIMALS = 0.00501
_LEAST_CODE = 10_000  # a larger number is no year, but a code such as 201012 or a count of days
_JUMP = 5  # times the usual gap: the step from 2010.4 to 2011.1, where quarters are decimals


@dataclass(frozen=True)
class Line:
    """A column as numbers, with NaN for a gap. Dates count in days.

    If it holds calendar periods, such as months, `ends` has the day after each.
    """

    values: Array
    dated: bool = False
    ends: Array | None = None


def _from_text(text: str) -> object:
    """Return the number, period or date that some text spells, or else the text."""
    if found := _QUARTER.fullmatch(text):
        return pd.Period(year=int(found[1]), quarter=int(found[2]), freq="Q")
    if found := _MONTH.fullmatch(text):
        return pd.Period(year=int(found[1]), month=int(found[2]), freq="M")
    if re.fullmatch(r"-?\d+(\.\d*)?", text):
        return float(text)
    date = pd.to_datetime(text, format="ISO8601", errors="coerce")
    return text if pd.isna(date) else date


def _parsed(level: object, *, is_start: bool) -> object:
    if isinstance(level, str):
        level = level.strip()
        return 0.0 if is_start and _NEVER.fullmatch(level) else _from_text(level)
    return level


def _days(dates: list[object]) -> Array:
    times = as_time(pd.Series(dates, dtype=object))
    return np.full(len(dates), np.nan) if times is None else in_days(times).to_numpy(float)


def on_a_line(what: str, column: pd.Series, *, is_start: bool = False) -> Line:
    """Read numbers, dates, pandas periods or text that spells them. Among dates, 0 is never."""
    column = clean(column.astype(object) if column.dtype == "category" else column)
    if column.dtype == float:
        return Line(column.to_numpy())
    codes, given = pd.factorize(column)
    levels = [_parsed(level, is_start=is_start) for level in given]
    is_number = [isinstance(level, numbers.Real) for level in levels]
    if all(is_number):
        return Line(np.array([*levels, np.nan], float)[codes])
    never = np.array([is_start and level in (0, np.inf) for level in levels])
    dates = [level for level, skipped in zip(levels, never, strict=True) if not skipped]
    days = np.append(np.full(len(levels), np.inf), np.nan)
    days[:-1][~never] = _days(dates)
    if np.isnan(days[:-1]).any():
        odd = [level for level in dates if isinstance(level, str)] or dates
        raise DataError(
            f"The {what} {column.name!r} must hold numbers or dates, but holds {show(odd, 4)}. "
            "Convert it with pd.to_datetime(..., format=...) or pd.PeriodIndex, or number the "
            "periods."
        )
    ends = None
    if periods := [level for level in dates if isinstance(level, pd.Period)]:
        ends = np.unique(_days([period + 1 for period in periods]))
    return Line(days[codes], dated=True, ends=ends)


def in_one_zone(time: pd.Series, start: pd.Series) -> list[pd.Series]:
    """Read both by the local clock if only one has a time zone."""
    aware = [isinstance(column.dtype, pd.DatetimeTZDtype) for column in (time, start)]
    pairs = zip((time, start), aware, strict=True)
    return [c.dt.tz_localize(None) if zoned and not all(aware) else c for c, zoned in pairs]


def rounding(values: Array) -> float:
    """Return how far apart two codings of one fractional period may lie; 0 for whole numbers."""
    values = values[np.isfinite(values)]
    if (values == values.round()).all():
        return 0.0
    return _SINGLE_PRECISION * np.abs(values).max()


def _parts_of_a_year(times: Array) -> int | None:
    """Return 12 if the times are twelfths, perhaps rounded, and likewise for other fractions."""
    for parts in _PARTS_OF_A_YEAR:
        errors = np.abs(times * parts - (times * parts).round()) / parts
        printed = parts == 12 and np.allclose(times, times.round(2), rtol=0, atol=rounding(times))
        if errors.max() <= rounding(times) + _TWO_DECIMALS * printed:
            return parts
    return None


def _steps(marks: Array) -> Array | None:
    """Number some marks by their usual gap, if every gap is a multiple of it."""
    gaps = np.diff(marks)
    step = gaps.min()
    regular = step > 0 and np.mean(gaps == step) >= 0.5 and not (gaps % step).any()
    return (marks - marks[0]) / step if regular else None


def _counted_dates(days: Array) -> Array | None:
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(int)
    by_month = _steps(months)
    is_weekly = np.diff(days).min() >= 7  # daily data skip weekends on purpose
    return _steps(days) if by_month is None and is_weekly else by_month


def _counted_codes(codes: Array) -> Array | None:
    years, months = np.divmod(codes, 100)
    is_yyyymm = years.min() >= 1000 and years.max() < 3000 and 4 < months.max() <= 12
    return _steps(12 * years + months) if is_yyyymm and months.min() >= 1 else None


def period_counts(times: Array, *, dated: bool) -> Array | None:
    """Number the periods if differences of their values mean nothing, as for dates and 201012."""
    gaps, order = np.diff(times), np.arange(len(times), dtype=float)
    if dated:
        return order if (counted := _counted_dates(times)) is None else counted
    if times[0] >= _LEAST_CODE and gaps.max() > gaps.min() * (1 + 1e-9):
        return order if (counted := _counted_codes(times)) is None else counted
    crosses_years = np.diff(np.floor(times)) > 0
    jumps = gaps > _JUMP * gaps.min()
    return order if jumps.any() and rounding(times) and (jumps == crosses_years).all() else None


def unrounded(values: Array, times: Array) -> Array:
    """Return fractional years, such as 2001.0834 or 2001.08, as the exact fractions."""
    parts = _parts_of_a_year(times) if rounding(times) else None
    if parts is None:
        return values
    exact = (values * parts).round() / parts
    return np.where(np.isin(values, times), exact, values)
