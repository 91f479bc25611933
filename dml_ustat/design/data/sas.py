"""Read as 0 the number that ``pandas.read_sas`` makes of every 0 in an XPT file."""

from __future__ import annotations

from typing import TypeVar, cast

import numpy as np
import pandas as pd

from ..._types import Array

Values = TypeVar("Values")
# It is 16 ** -65, or 5.3976e-79; a text file that was written from it may hold fewer digits.
_LOW, _HIGH = np.float64(5.39e-79), np.float64(5.41e-79)


def _marks(values: pd.Series | pd.Index | Array) -> Array:
    """Mark the false zeros. Only a column that holds floats can have any."""
    if isinstance(values, np.ndarray):
        numbers = values if values.dtype.kind == "f" else np.zeros(0)
    elif pd.api.types.infer_dtype(values) in ("floating", "mixed-integer-float"):
        numbers = values.to_numpy(float, na_value=np.nan)
    else:
        numbers = np.zeros(0)
    return (numbers > _LOW) & (numbers < _HIGH)


def _column(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.SparseDtype):
        return column  # it is looked at once it is dense
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.mask(marks, 0.0) if (marks := _marks(column)).any() else column
    levels = column.cat.categories
    if not (marks := _marks(levels)).any():
        return column
    kind = pd.CategoricalDtype(levels.where(~marks, 0.0).unique(), column.cat.ordered)
    return _column(column.astype(levels.dtype)).astype(kind)


def _frame(frame: pd.DataFrame) -> pd.DataFrame:
    repaired = frame
    for position, (_, column) in enumerate(frame.items()):
        if (new := _column(column)) is not column:
            repaired = frame.copy(deep=False) if repaired is frame else repaired
            repaired.isetitem(position, new.array)
    return repaired


def true_zeros(values: Values) -> Values:
    """Return a frame, column or array with its zeros restored, in a copy; else the same object."""
    if isinstance(values, pd.DataFrame):
        return _frame(values)
    if isinstance(values, pd.Series):
        return _column(values)
    if isinstance(values, np.ndarray) and (marks := _marks(values)).any():
        return cast(Values, np.where(marks, 0.0, values))
    return values
