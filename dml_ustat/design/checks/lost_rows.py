"""Notice when dropping rows with gaps takes away one class of a 0/1 role."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...errors import DataError
from ..cautions import Cautions

_MOST = 0.5  # a column that is missing in so much of one class
_FEW = 0.1  # and in so little of the other is missing because of the class
_LEAST_LOST = 10  # rows; fewer can be chance


@dataclass(frozen=True)
class Indicator:
    """A 0/1 column in every row of the data, with NaN where it is unknown or not in the subset."""

    role: str
    name: str
    values: Array
    needs_both: bool = True


def check_classes(indicator: Indicator, gaps: Mapping[str, Array], cautions: Cautions) -> None:
    """Refuse a column whose gaps cost a whole class, and warn of one whose gaps cost most of it."""
    for level in (0, 1):
        inside, outside = indicator.values == level, indicator.values == 1 - level
        if not inside.any() or not outside.any():
            return
        for name, gap in gaps.items():
            lost = int(gap[inside].sum())
            message = (
                f"{name!r} is missing in {lost:,} of the {inside.sum():,} rows where the "
                f"{indicator.role} {indicator.name!r} is {level}, so those rows are dropped. The "
                "model compares the two classes, and needs each regressor and predictor in both. "
                f"If {name!r} exists for one class only, as a job's tenure does for workers, take "
                "it out of the formula; otherwise fill it in."
            )
            if lost == inside.sum() and not gap[outside].all() and indicator.needs_both:
                raise DataError(f"Only one class is left. {message}")
            if lost >= max(_LEAST_LOST, _MOST * inside.sum()) and np.mean(gap[outside]) <= _FEW:
                cautions.warn(message)
