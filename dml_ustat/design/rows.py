"""The one row mask, and the weights, clusters and strata of the rows that it keeps."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import DataError, show
from .alignment import align
from .cautions import Cautions
from .columns import Table, as_category, as_numbers, clean, exact
from .memory import dense
from .sample import Layout


def in_subset(table: Table, subset: Any) -> Array:
    """Mark the rows that `subset` names, by a boolean mask or by index labels."""
    if subset is None:
        return np.ones(len(table), bool)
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
            "missing='keep' to keep rows that lack only controls."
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


def read_units(
    columns: Mapping[str, pd.Series], names: Mapping[str, str], rows: Array
) -> tuple[Array | None, Array | None]:
    """Return cluster and stratum codes, checked so that a variance can be estimated."""
    cluster, strata = (
        pd.factorize(columns[role][rows])[0] if role in columns else None
        for role in ("cluster", "strata")
    )
    if cluster is not None and cluster.max() == 0:
        raise DataError(f"cluster {names['cluster']!r} has one value. Give several clusters.")
    if strata is None:
        return cluster, None
    units = np.arange(len(strata)) if cluster is None else cluster
    home = np.zeros(units.max() + 1, int)
    home[units] = strata
    if spread := len(np.unique(units[home[units] != strata])):
        raise DataError(
            f"{spread:,} clusters of {names['cluster']!r} lie in more than one stratum of "
            f"{names['strata']!r}. If cluster numbers restart in each stratum, pass "
            "cluster=data.groupby([stratum, cluster]).ngroup()."
        )
    if (lonely := np.bincount(home) < 2).any():
        labels = columns["strata"][rows][lonely[strata]].unique()
        raise DataError(
            f"{lonely.sum():,} strata of {names['strata']!r} hold a single sampling unit "
            f"({show(labels)}), so they give no variance. Merge each with a similar stratum."
        )
    return cluster, strata


def per_row(what: str, values: Any, layout: Layout) -> Any:
    """Return the sample's rows of values given for the whole data, or for the sample alone."""
    used, index = layout.used, layout.index
    values = dense(what, values)
    if np.ndim(values) == 0 or len(values) not in (len(used), used.sum()):
        raise DataError(
            f"{what} must have one row for each of the {len(used):,} rows of the data, or of "
            f"the {used.sum():,} rows in use; its shape is {np.shape(values)}."
        )
    whole = len(values) == len(used)
    values = align(what, values, index if whole else index[used], Cautions())
    values = values if isinstance(values, pd.Series | pd.DataFrame) else np.asarray(values)
    return values[used] if whole and not used.all() else values


def read_groups(by: Any, data: pd.DataFrame, layout: Layout) -> tuple[Array, list[str]]:
    """Return group codes and labels for the sample's rows, from a column name or an array."""
    column = Table(data).raw(by, "by") if isinstance(by, str) else by
    name = getattr(column, "name", None) or "group"
    column = per_row("by", column, layout)
    if np.ndim(column) != 1:
        raise DataError("by must be one column. Combine several with data.groupby(...).ngroup().")
    column = pd.Series(column)
    groups = as_category(exact(column, clean(column)))
    if holes := int(groups.isna().sum()):
        raise DataError(f"by={name!r} is missing in {holes:,} rows. Give them a group.")
    return np.asarray(groups.codes, int), [f"{name}[{level}]" for level in groups.categories]
