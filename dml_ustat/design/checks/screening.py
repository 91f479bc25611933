"""Look over the columns that a model reads for values that are not measurements."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from ..._types import Array
from ..data.codes import missing_codes
from ..data.hints import quoted
from ..data.ids import looks_like_an_id
from ..formula.parts import Parts

_RECODES = re.compile(r"\.(replace|mask|where|clip|map|isin|between|maximum|minimum)\(")


def odd_codes(
    parts: Parts, options: Mapping[str, Array], rows: Array, seen: Array
) -> Iterator[str]:
    """Yield a message for each numeric column that seems to hold missing-value codes.

    `options` holds the sample's weights and other column options, and `seen` marks the rows whose
    outcome counts. A code that is a level of a category, or that the formula deals with, is no
    fault.
    """
    columns = dict(options)
    for matrix in parts.all:
        for factor in matrix.factors.values():
            if factor.declares_a_column or _RECODES.search(factor.name):
                continue
            for name, column in factor.inputs().items():
                if column.dtype == float and column.ndim == 1:
                    columns[name] = np.asarray(column)[seen if matrix is parts.outcome else rows]
    for name, values in columns.items():
        codes = missing_codes(values)
        codes = {code: count for code, count in codes.items() if not _mentions(parts, name, code)}
        if codes:
            listed = " and ".join(f"{code} in {count:,} rows" for code, count in codes.items())
            yield (
                f"Column {name!r} holds {listed}, apart from its other values. That looks like a "
                "code for a missing value, but is used as a number. If it is one, recode it with "
                f".replace([{', '.join(codes)}], np.nan). Keep a top-code: dropping its rows "
                "selects on the column, which can bias the estimate."
            )


def _mentions(parts: Parts, name: str, code: str) -> bool:
    """Say whether a term singles out a code, as ``I(x == -99)`` does."""
    pattern = re.compile(rf"[=<>]\s*{re.escape(code).replace('-', '- ?')}(?!\d)")
    factors = [factor for matrix in parts.all for factor in matrix.factors.values()]
    return any(name in factor.columns and pattern.search(factor.name) for factor in factors)


def ids(parts: Parts, unnamed: Collection[str]) -> Iterator[str]:
    """Yield a message for each row number or id that came in with a dot or a whole DataFrame."""
    for matrix in (parts.controls, *parts.features):
        for name, factor in matrix.factors.items():
            if not factor.bare or not (factor.key in matrix.swept or factor.key in unnamed):
                continue
            column: pd.Series = factor.inputs()[factor.key]
            if column.dtype != float:
                continue
            if looks_like_an_id(factor.key, column.to_numpy()):
                remedy = f"Leave it out with '. - {name}', or name it in the formula to keep it."
                yield (
                    f"Column {factor.key!r} looks like a row number or an id, but is used as a "
                    "predictor, where it can stand in for whatever the file is sorted by. "
                    + (remedy if factor.key in matrix.swept else "Drop it from the DataFrame.")
                )


def mostly_empty(parts: Parts, rows: Array) -> Iterator[str]:
    """Yield a message for each column that a dot took in at the cost of most rows."""
    for matrix in (parts.controls, *parts.features):
        for name, gap in matrix.gaps().items():
            if name in matrix.swept and gap[rows].sum() > rows.sum() / 2:
                yield (
                    f"The dot takes in the column {name!r}, which is missing in "
                    f"{gap[rows].sum():,} of {rows.sum():,} rows, so those rows are dropped. Leave "
                    f"it out with '. - {quoted(name)}', or pass missing='keep'."
                )
