"""Match the rows of a pandas argument to those of the data."""

from __future__ import annotations

import pandas as pd

from ...errors import DataError
from ..cautions import Cautions
from .sas import Values


def is_default(index: pd.Index) -> bool:
    """Say whether an index is 0, 1, 2, ..., which may be labels or merely positions."""
    return bool(index.equals(pd.RangeIndex(len(index))))


def align(what: str, values: Values, index: pd.Index, cautions: Cautions) -> Values:
    """Put a pandas object in the row order of `index`, if it has the same labels reordered."""
    if not isinstance(values, pd.Series | pd.DataFrame) or values.index.equals(index):
        return values
    if values.index.is_unique and index.isin(values.index).all():
        matched = values.loc[index]
        # A scaler, a merge or reset_index() gives the same rows a new default index.
        maybe_positions = is_default(values.index) or is_default(index)
        same_length = len(values) == len(index)
        if maybe_positions and same_length and not matched.set_axis(values.index).equals(values):
            cautions.warn(
                f"The index of {what} is in another order than the data's, so its rows were "
                "matched by label, not by position. If they were in the right order already, as "
                "after a scaler or reset_index(), pass .to_numpy(); if the labels are right, "
                "pass .loc[data.index]."
            )
        return matched
    if is_default(values.index) or len(values) != len(index):
        return values
    raise DataError(
        f"The index of {what} does not match the data's. Pass .to_numpy() to match by position."
    )


def warn_of_ignored_labels(indexes: dict[str, pd.Index], cautions: Cautions) -> None:
    """Warn of pandas arguments that are matched by position although their labels disagree."""
    names = list(indexes)
    for what in names[1:]:
        index, first = indexes[what], indexes[names[0]]
        if not index.equals(first) and index.isin(first).all():
            cautions.warn(
                f"The index of {what} is in another order than that of {names[0]}. The outcome "
                "has no index, so the rows were matched by position, not by label. Put them in "
                "one order, or pass .to_numpy() if they are."
            )
