"""The one row mask, and the weights and groups of the rows that it keeps."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._types import Array
from ...errors import DataError
from ..cautions import Cautions
from ..sample import Layout
from .alignment import align
from .columns import Table, as_category, as_numbers, clean, exact
from .foreign import dense


def in_subset(table: Table, subset: ArrayLike | None) -> Array:
    """Mark the rows that `subset` names, by a boolean mask or by index labels."""
    if subset is None:
        return np.ones(len(table), bool)
    subset = dense("subset", subset)
    if not isinstance(subset, str) and np.ndim(subset) == 1:
        if pd.api.types.infer_dtype(subset) == "boolean":
            return clean(table.option("subset", subset)).to_numpy() == 1
        labels = pd.Index(subset)
        if labels.is_unique and labels.isin(table.data.index).all():
            return table.data.index.isin(labels)
    raise DataError(
        "subset must be a boolean mask, such as data.age > 30, or distinct labels of the "
        "data's index."
    )


def complete_rows(
    rows: Array, gaps: Mapping[str, Array], missing: str
) -> tuple[Array, dict[str, int]]:
    """Drop the rows with a gap, and count them by column. A row may count in several."""
    counts = {name: count for name, gap in gaps.items() if (count := int((gap & rows).sum()))}
    listed = ", ".join(f"{name!r} in {count:,} rows" for name, count in counts.items())
    if counts and missing == "raise":
        raise DataError(
            f"Values are missing: {listed}. Pass missing='drop' to leave those rows out, or "
            "missing='keep' to keep rows that lack only controls. Dropping rows biases the "
            "estimate if missingness depends on the outcome."
        )
    for name in counts:
        rows = rows & ~gaps[name]
    if not rows.any():
        cause = f"values are missing: {listed}" if counts else "the data or the subset is empty"
        raise DataError(f"No rows are left: {cause}. Check the data and the formula.")
    return rows, counts


def read_weights(name: str, column: pd.Series, rows: Array) -> Array:
    """Return the weights of all rows, after checking those in use."""
    weights = as_numbers(f"The weights {name!r}", clean(column))
    if bad := int(((weights[rows] < 0) | np.isinf(weights[rows])).sum()):
        raise DataError(
            f"The weights {name!r} are negative or infinite in {bad:,} rows. Sampling weights "
            "must be 0 or more: recode those, as NaN if they mark missing values."
        )
    if not weights[rows].any():
        raise DataError(f"The weights {name!r} are all zero. Give some rows a positive weight.")
    return weights


def per_row(what: str, values: ArrayLike, layout: Layout) -> Any:
    """Return the sample's rows of values given for the whole data, or for the sample alone."""
    used, index = layout.used, layout.index
    values = dense(what, values)
    if np.ndim(values) == 0 or np.shape(values)[0] not in (len(used), used.sum()):
        raise DataError(
            f"{what} must have one row for each of the {len(used):,} rows of the data, or of "
            f"the {used.sum():,} rows in use; its shape is {np.shape(values)}."
        )
    whole = np.shape(values)[0] == len(used)
    values = align(what, values, index if whole else index[used], Cautions())
    values = values if isinstance(values, pd.Series | pd.DataFrame) else np.asarray(values)
    return values[used] if whole and not used.all() else values


def group_column(by: str | ArrayLike, data: pd.DataFrame) -> tuple[str, ArrayLike]:
    """Return the name and the values of a grouping, given as a column name or an array."""
    column = Table(data).raw(by, "by") if isinstance(by, str) else dense("by", by)
    if np.ndim(column) != 1:
        raise DataError("by must be one column. Combine several with data.groupby(...).ngroup().")
    return getattr(column, "name", None) or "group", column


def as_groups(column: ArrayLike) -> pd.Categorical:
    """Return the groups in a sorted order; long integer ids stay distinct."""
    column = pd.Series(column)
    return as_category(exact(column, clean(column)))


def read_groups(by: str | ArrayLike, data: pd.DataFrame, layout: Layout) -> tuple[Array, list[str]]:
    """Return group codes and labels for the sample's rows, from a column name or an array."""
    name, column = group_column(by, data)
    groups = as_groups(per_row("by", column, layout))
    if holes := int(groups.isna().sum()):
        raise DataError(f"by={name!r} is missing in {holes:,} rows. Give them a group.")
    return np.asarray(groups.codes, int), [f"{name}[{level}]" for level in groups.categories]
