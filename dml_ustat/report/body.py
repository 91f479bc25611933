"""The rows of a table that hold the estimates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .numbers import Number, column_decimals, fixed

Cell = tuple[str, str]  # an estimate, and what stands under it
EMPTY = "empty"  # in place of a confidence set


@dataclass(frozen=True, kw_only=True)
class Style:
    """How an estimate is printed; `levels` are the p-values that earn a star."""

    digits: int | None
    levels: Sequence[float]
    show: str
    alpha: float


def corrected_rows(result: Any, alpha: float) -> pd.DataFrame | None:
    """Return the estimates that are corrected for a weak signal, if the results have any."""
    if not getattr(result, "_is_correctable", False):
        return None
    rows = result.bias_corrected(alpha).set_axis(["b", "lo", "hi"], axis=1)
    return rows.assign(se=np.nan, p=np.nan)


def _interval(lower: float, upper: float, places: int) -> str:
    left = "(-inf" if np.isinf(lower) else f"[{fixed(lower, places)}"
    return f"{left}, " + ("inf)" if np.isinf(upper) else f"{fixed(upper, places)}]")


def has_robust_set(result: Any, style: Style) -> bool:
    """Whether a model's Anderson-Rubin set is shown."""
    return style.show == "conf_set" and hasattr(result, "conf_set") and len(result.params) == 1


def cells(frame: pd.DataFrame, result: Any, style: Style) -> list[Cell]:
    """Print a column's rows. One without a standard error shows its interval."""
    errors = frame.se.fillna((frame.hi - frame.lo) / 4)
    places = (
        column_decimals(frame.b, errors) if style.digits is None else [style.digits] * len(frame)
    )
    found: list[Cell] = []
    for row, d in zip(frame.itertuples(), places, strict=True):
        below = f"({fixed(row.se, d)})"
        if has_robust_set(result, style):
            pieces = [_interval(low, high, d) for low, high in result.conf_set(style.alpha)]
            below = " or ".join(pieces) or EMPTY
        elif style.show != "se" or (np.isnan(row.se) and not np.isnan(row.lo)):
            below = _interval(row.lo, row.hi, d)
        stars = "*" * sum(row.p < level for level in style.levels)
        found.append((Number(fixed(row.b, d) + stars), Number(below)))
    return found


def merged_rows(
    terms: Sequence[str], labels: Mapping[str, str], columns: Sequence[Mapping[str, Cell]]
) -> list[list[str]]:
    """Give two rows to each label, or more where one model has several terms of that label."""
    found: dict[tuple[str, int], list[Cell]] = {}
    seen = [Counter[str]() for _ in columns]
    for term in terms:
        for place, column in enumerate(columns):
            if term in column:
                label = labels[term]
                key = label, seen[place][label]
                seen[place][label] += 1
                found.setdefault(key, [("", "")] * len(columns))[place] = column[term]
    rows = []
    for (label, _), pairs in found.items():
        above, below = zip(*pairs, strict=True)
        rows += [[label, *above], ["", *below]]
    return rows
