"""Read the replicate weights that came with the data."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._types import Array
from ...errors import DataError, OptionError
from ...inference.replicates import Published
from ..data.alignment import align
from ..data.columns import Table, as_numbers, clean
from .replicate_checks import doubt_about
from .statement import Survey

_RANK = 1e-10  # of the mean eigenvalue; smaller ones are the rounding of the published weights
_CHECKED = 1_000  # rows in use, and as many others


def _columns(survey: Survey, table: Table) -> Iterator[tuple[str, pd.Series]]:
    given = survey.replicates
    if isinstance(given, str) or given is None or np.ndim(given) not in (1, 2):
        raise OptionError(
            "replicates must be a list of column names or a DataFrame, such as "
            "data.filter(regex='^PWGTP[0-9]')."
        )
    if np.ndim(given) == 1:
        yield from ((str(name), table.raw(name, "a replicate")) for name in given)
        return
    block = pd.DataFrame(align("replicates", given, table.data.index, table.cautions))
    if len(block) != len(table):
        raise DataError(
            f"replicates has {len(block):,} rows, and must have one for each of the "
            f"{len(table):,} rows of the data."
        )
    yield from ((str(name), column) for name, column in block.items())


def _coefficients(survey: Survey, count: int) -> Array:
    usual = {
        "jk1": (count - 1) / count,
        "jkn": 1,
        "brr": 1 / count,
        "fay": 1 / count / (1 - (survey.rho or 0)) ** 2,
        "sdr": 4 / count,
        "bootstrap": 1 / (count - 1),
    }
    try:
        own = np.broadcast_to(
            np.asarray(1 if survey.rscales is None else survey.rscales, float), count
        )
    except (TypeError, ValueError):
        own = np.full(count, np.nan)
    if not (np.isfinite(own).all() and own.min() >= 0 and own.any()):
        raise OptionError(
            f"rscales must hold a number, 0 or more, for each of the {count} replicates."
        )
    return (survey.scale or usual[str(survey.method)]) * own


def _rows_to_check(rows: Array, weights: Array) -> Array:
    """Return a spread of the rows in use and of the rest, since a subpopulation may be atypical."""
    kinds = np.flatnonzero(rows), np.flatnonzero(~rows & (weights > 0) & np.isfinite(weights))
    rng = np.random.default_rng(0)
    return np.concatenate([rng.permutation(kind)[:_CHECKED] for kind in kinds])


def read_replicates(survey: Survey, table: Table, rows: Array, weights: Array) -> Published:
    """Return the replicates of the `rows` in use, whose full-sample `weights` are given."""
    every_weight = as_numbers("weights", clean(table.option("weights", survey.weights)))
    checked = _rows_to_check(rows, every_weight)
    factors, probes = [], []
    for name, column in _columns(survey, table):
        values = as_numbers(f"The replicate {name!r}", clean(column))
        if bad := int((~np.isfinite(values[rows])).sum()):
            raise DataError(
                f"The replicate {name!r} is missing or infinite in {bad:,} rows in use. A row "
                "that a replicate leaves out has the weight 0."
            )
        factors.append(values[rows] / weights)
        probes.append(values[checked] / every_weight[checked])
    if len(factors) < 2:
        raise OptionError(f"replicates must hold two or more columns; it has {len(factors)}.")
    matrix, probe = np.array(factors).T, np.array(probes).T
    coefficients = _coefficients(survey, len(factors))
    known = rows[checked] | (np.isfinite(probe).all(axis=1) & probe.any(axis=1))
    if doubt := doubt_about(survey, probe[known], every_weight[checked][known], coefficients):
        table.cautions.warn(doubt)
    if np.ptp(matrix, axis=1).max() == 0:
        raise DataError("The replicates are all the same, so they give no variance. Check them.")
    sizes = np.linalg.eigvalsh(matrix.T @ matrix)
    return Published(
        method=str(survey.method),
        matrix=matrix,
        coefficients=coefficients,
        mse=survey.method == "sdr" if survey.mse is None else bool(survey.mse),
        df=max(int((sizes > _RANK * sizes.mean()).sum()) - 1, 1),
    )
