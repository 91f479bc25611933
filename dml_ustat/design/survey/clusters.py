"""Read the clusters and strata of the whole sample, of which the rows in use may be a part."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._types import Array
from ...errors import DataError, show
from ...inference.frame import Frame
from ..data.columns import Table, as_numbers, clean
from .statement import Survey


@dataclass(frozen=True)
class Units:
    """The cluster and stratum codes of the rows in use, and the design around them."""

    cluster: Array | None
    strata: Array | None
    frame: Frame | None
    second_cluster: Array | None = None


def _codes(column: pd.Series | None, rows: Array, default: Array) -> Array:
    """Code a column, first the values of the rows in use; a gap is -1."""
    if column is None:
        return default
    order = np.argsort(~rows, kind="stable")
    codes = np.empty(len(rows), int)
    codes[order] = pd.factorize(column.iloc[order])[0]
    return np.where(clean(column).isna(), -1, codes)


def _spanning(cluster: Array, strata: Array) -> int:
    """Count the clusters that lie in more than one stratum."""
    homes = np.zeros(cluster.max() + 1, int)
    homes[cluster] = strata
    return len(np.unique(cluster[homes[cluster] != strata]))


def _fractions(name: str, values: Array, strata: Array, units: Array) -> Array:
    """Return each stratum's sampling fraction, from the fpc of its rows."""
    if bad := int((~(values > 0)).sum()):
        raise DataError(f"fpc {name!r} is missing or not positive in {bad:,} rows. Fill it in.")
    by_stratum = np.zeros(len(units))
    by_stratum[strata] = values
    if varying := len(np.unique(strata[~np.isclose(values, by_stratum[strata], atol=0)])):
        raise DataError(
            f"fpc {name!r} varies within {varying:,} of {len(units):,} strata. It must be the "
            "number of first-stage units in the population of a row's stratum."
        )
    if by_stratum.max() <= 1:
        return by_stratum
    if (short := np.flatnonzero(by_stratum < units)).size:
        raise DataError(
            f"fpc {name!r} gives a population of {by_stratum[short[0]]:g} to a stratum with "
            f"{units[short[0]]:,} sampled units. It must count first-stage units, or be the "
            "sampling fraction in every stratum."
        )
    return units / by_stratum


def _refuse_lonely(
    frame: Frame, names: Mapping[str, str], labels: pd.Series, strata: Array
) -> None:
    alone = (frame.units == 1) & (frame.fractions < 1)
    if alone.any() and (frame.lonely == "raise" or (alone.all() and frame.lonely != "adjust")):
        raise DataError(
            f"{alone.sum():,} strata of {names['strata']!r} hold a single sampling unit "
            f"({show(labels[alone[strata]].unique())}), so they give no variance. Merge each with "
            "a similar stratum, or pass survey=Survey(..., lonely='adjust')."
        )


def read_units(
    survey: Survey,
    table: Table,
    columns: Mapping[str, pd.Series],
    names: Mapping[str, str],
    rows: Array,
    *,
    stated: bool,
) -> Units:
    """Return the units, checked so that a variance can be estimated.

    A left-out row stays in the design unless its weight, cluster or stratum is missing or invalid.
    Its cluster must lie in one stratum if the design was `stated` as a Survey.
    """
    jackknife = survey.method == "jackknife"
    if not ({"cluster", "strata"} & columns.keys() or survey.fpc is not None or jackknife):
        return Units(None, None, None)
    cluster = _codes(columns.get("cluster"), rows, np.arange(len(rows)))
    strata = _codes(columns.get("strata"), rows, np.zeros(len(rows), int))
    valid = (cluster >= 0) & (strata >= 0)
    if "weights" in columns:
        weights = as_numbers("weights", clean(columns["weights"]))
        valid &= (weights >= 0) & np.isfinite(weights)
    checked = valid if stated else rows
    if not survey.nest and (spread := _spanning(cluster[checked], strata[checked])):
        raise DataError(
            f"{spread:,} clusters of {names['cluster']!r} lie in more than one stratum of "
            f"{names['strata']!r}. If cluster numbers restart in each stratum, pass "
            "survey=Survey(..., nest=True)."
        )
    count = int(strata[rows].max()) + 1
    if not survey.nest:  # a left-out row cannot move a cluster that is in use to another stratum
        homes = np.full(cluster.max() + 1, -1)
        homes[cluster[rows]] = strata[rows]
        valid &= (homes[cluster] < 0) | (homes[cluster] == strata) | (strata >= count)
    inside = valid & (strata < count)
    nested = strata.astype(np.int64) * (cluster.max() + 1) + cluster
    units = np.bincount(strata[inside][np.unique(nested[inside], return_index=True)[1]])
    in_use = pd.factorize(nested[rows])[0]
    if "cluster" in columns and not in_use.any():
        raise DataError(f"cluster {names['cluster']!r} has one value. Give several clusters.")
    fractions = np.zeros(count)
    if survey.fpc is not None:
        name = survey.fpc if isinstance(survey.fpc, str) else "fpc"
        values = as_numbers(f"fpc {name!r}", clean(table.option("fpc", survey.fpc)))
        fractions = _fractions(name, values[inside], strata[inside], units)
    frame = Frame(
        units=units,
        fractions=fractions,
        lonely=survey.lonely,
        jackknife=jackknife,
        outside=int((~valid).sum()),
    )
    if "strata" in columns and survey.replicates is None:
        _refuse_lonely(frame, names, columns["strata"][rows], strata[rows])
    return Units(
        in_use if "cluster" in columns else None,
        strata[rows] if "strata" in columns else None,
        frame,
        _second_way(columns, names, rows),
    )


def _second_way(
    columns: Mapping[str, pd.Series], names: Mapping[str, str], rows: Array
) -> Array | None:
    if "second cluster" not in columns:
        return None
    codes = pd.factorize(columns["second cluster"][rows])[0]
    if not codes.any():
        raise DataError(f"cluster {names['second cluster']!r} has one value. Leave it out.")
    return codes
