"""Notice ids: those that rounding has merged, and those taken for a measurement."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..cautions import Cautions
from .columns import Table, warn_of_near_levels

_ROW_NAME = re.compile(r"Unnamed: \d+(\.\d+)?|level_0|_n|\.\.\.1")
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|[hpc]id|hhid|caseid|idcode|serial)($|[\W_]))|[a-z]I[Dd]$")
_LEAST_IDS = 20  # fewer values are the codes of regions or industries
_SURE_REPEATS = 10  # where this many repeats are expected, none at all has probability e^-10
_YEARS = (1700, 2100)  # a time series has one row for each


def warn_of_rounded_ids(name: str, column: pd.Series, cautions: Cautions) -> None:
    """Warn of labels that are floats too large to hold every whole number."""
    if column.dtype.kind != "f":
        return
    values = column.dropna().to_numpy()
    if values.dtype.kind == "f" and np.spacing(largest := np.abs(values).max(initial=0)) > 1:
        cautions.warn(
            f"{name!r} holds labels as large as {largest:.3g} in {values.dtype}, which cannot tell "
            "neighbouring ones apart, so some may have merged. Read the column from its source "
            "as text or with dtype='Int64'."
        )


def warn_of_near_ids(name: str, column: pd.Series, table: Table) -> None:
    """Warn of labels that differ only by case or spaces, or as 7 does from "7"."""
    if column.dtype.kind == "O" and not isinstance(column.dtype, pd.PeriodDtype):
        warn_of_near_levels(name, column.dropna().drop_duplicates().tolist(), table)


def looks_like_an_id(name: str, values: np.ndarray) -> bool:
    """Say whether a numeric column numbers the rows or their units, by its name or its values."""
    values = values[np.isfinite(values)]
    if len(values) < _LEAST_IDS or (values != np.round(values)).any():
        return False
    count = len(np.unique(values))
    if count >= _LEAST_IDS and (_ROW_NAME.fullmatch(name) or _ID_NAME.search(name)):
        return True
    low, high = values.min(), values.max()
    if count < len(values) or _YEARS[0] <= low <= high <= _YEARS[1]:
        return False
    expected_repeats = count**2 / (2 * (high - low + 1))
    sorted_serials = (np.diff(values) > 0).all() and len(f"{low:.0f}") == len(f"{high:.0f}")
    return bool(expected_repeats >= _SURE_REPEATS or sorted_serials)
