"""Find the codes, such as -99 and 99999, that surveys write in place of a missing value."""

from __future__ import annotations

import re

import numpy as np

from ..._types import Array

# 9, 99, 998, 9997, 999.9, 888, 77, and the same below zero, where -1, -7 and -8 are usual too.
_CODE = re.compile(r"-?(9+|9+[5-8]|9{2,}\.9+|8{2,}|7{2,})|-[178]")
_FAR = 0.5  # of the range of the other values; a top-code lies much nearer to them
_FAR_FOR_MANY = 0.25  # and nearer still when many rows are above it
_MANY = 10
_LEAST_MASS = 3  # rows; fewer may be true outliers, such as a rate of 99%
_FAR_FOR_FEW = 5.0  # unless they lie this far out
_LEAST_DIGIT_GAP = 3  # a count or a scale that reaches 7 may well reach 9
_CONTINUOUS = 100  # distinct values; a scale or an event time that starts at -1 has fewer


def written(value: float) -> str:
    """Return a number as a codebook would write it."""
    return str(int(value)) if float(value).is_integer() else f"{value:.7g}"


def is_code(value: float) -> bool:
    """Say whether a number is one that codebooks use for a missing value."""
    return bool(_CODE.fullmatch(written(value)))


def missing_codes(values: Array) -> dict[str, int]:
    """Return the code-like values that stand apart at either end of a column, with their counts."""
    values = values[np.isfinite(values)]
    if not len(values) or not (is_code(values.min()) or is_code(values.max())):
        return {}
    levels, counts = np.unique(values, return_counts=True)
    found: dict[str, int] = {}
    for ordered, tally in ((levels, counts), (levels[::-1], counts[::-1])):
        size = 0
        # At least two other values must remain, or the column is a dummy with odd labels.
        while size < len(ordered) - 2 and is_code(ordered[size]):
            size += 1
            if _stand_apart(ordered[:size], int(tally[:size].max()), ordered[size:]):
                found |= {written(v): int(n) for v, n in zip(ordered[:size], tally, strict=False)}
    return found


def _stand_apart(codes: Array, count: int, rest: Array) -> bool:
    """Judge the outermost values, the commonest of which fills `count` rows, against the rest.

    Both run from the outside inwards.
    """
    gap, spread = abs(codes[-1] - rest[0]), abs(rest[-1] - rest[0])
    if 0 < codes[0] < rest[0]:
        return False  # the least of some positive values
    if codes[0] < 0 and rest.min() >= 0:  # the only negative values
        unlike_a_scale = codes[0] < -1 or gap > 1 or len(rest) > _CONTINUOUS
        return unlike_a_scale and (count > 1 or codes[0] <= -99)
    if gap < _LEAST_DIGIT_GAP or rest.max() < codes[0] < 0:
        return False
    if count < _LEAST_MASS:
        return bool(abs(codes[0]) >= 99 and gap >= _FAR_FOR_FEW * spread)
    wide = count >= _MANY and abs(codes[0]) >= 99
    return bool(gap >= (_FAR_FOR_MANY if wide else _FAR) * spread)
