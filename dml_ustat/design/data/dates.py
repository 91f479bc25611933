"""Dates, periods and durations, whatever type holds them."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

_DATES = (datetime.date, np.datetime64, pd.Period)
_DURATIONS = (datetime.timedelta, np.timedelta64, datetime.time)
_WRITTEN = re.compile(
    r"(\d{4}[-/]\d\d?([-/]\d\d?)?|\d\d?[-/]\d\d?[-/]\d\d(\d\d)?|\d\d?-?[a-z]{3}-?\d{4})([ T].*)?",
    re.I,
)
_MOST_WAVES = 15  # so few dates in text are the waves of a survey, and rightly categories


def as_time(column: pd.Series) -> pd.Series | None:
    """Return dates as datetime64 and durations as timedelta64, or None for any other column."""
    if column.dtype == float or isinstance(column.dtype, pd.CategoricalDtype):
        return None
    first = column.dropna().head(1).tolist()
    if not first or not isinstance(first[0], _DATES + _DURATIONS):
        return None
    codes, levels = pd.factorize(column)
    if all(isinstance(level, _DATES) for level in levels):
        table = np.array([*map(_instant, levels), "NaT"], "datetime64[us]")
    elif all(isinstance(level, _DURATIONS) for level in levels):
        table = np.array([*map(_duration, levels), "NaT"], "timedelta64[us]")
    else:
        return None
    return pd.Series(table[codes], name=column.name)


def _instant(value: object) -> np.datetime64:
    stamp = value.start_time if isinstance(value, pd.Period) else pd.Timestamp(value)
    return stamp.to_datetime64().astype("datetime64[us]")


def _duration(value: object) -> np.timedelta64:
    if isinstance(value, datetime.time):
        value = value.replace(tzinfo=None).isoformat()
    return pd.Timedelta(value).to_timedelta64().astype("timedelta64[us]")


def in_days(times: pd.Series) -> pd.Series:
    """Return durations in days, and dates in days since the start of 1970."""
    durations = times - pd.Timestamp(0).as_unit("us") if times.dtype.kind == "M" else times
    return durations / np.timedelta64(1, "D")


def are_written_dates(levels: Sequence[object]) -> bool:
    """Say whether the levels of a category are many dates that were read as text."""
    return len(levels) > _MOST_WAVES and all(_WRITTEN.fullmatch(str(level)) for level in levels)
