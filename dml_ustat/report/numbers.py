"""Print numbers with as many digits as their scale and precision call for."""

from __future__ import annotations

import math
from collections.abc import Sequence

_ALIKE = 1_000  # the ratio of standard errors up to which a column shares its decimals


class Number(str):
    """Text that the package made from a number, so it needs no escaping as a user's text does."""


def _place(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0


def decimals(estimate: float, se: float) -> int:
    """Return the decimals that give the error two digits, and the estimate three if it merits."""
    own = 2 - _place(estimate)
    if not (se > 0 and math.isfinite(se)):
        return max(own, 0)
    precision = min(1 - _place(se), own + 4)
    return max(precision + (own > precision and precision < 3), 0)


def column_decimals(estimates: Sequence[float], errors: Sequence[float]) -> list[int]:
    """Return decimals for a column: shared where the scales are alike, so that points align."""
    own = [decimals(e, s) for e, s in zip(estimates, errors, strict=True)]
    if own and max(own) <= 6 and max(errors) <= _ALIKE * min(errors):
        return [max(own)] * len(own)
    common = max((d for d in own if d <= 4), default=0)
    return [common if common - 1 <= d <= common or 2 <= d <= common else d for d in own]


def fixed(value: float, places: int) -> Number:
    """Print with fixed decimals, or in scientific notation when that would be too long."""
    if not math.isfinite(value):
        return Number(value)
    if places > 8 or abs(value) >= 1e12:
        return Number(f"{value:.2e}")
    text = f"{value:,.{places}f}"
    return Number(text.lstrip("-") if not text.strip("-0.") else text)


def plain(value: float) -> Number:
    """Print three significant digits, or all that stand before the point."""
    return fixed(value, decimals(value, 0))


def p_value(value: float) -> Number:
    """Print a p-value, never as zero."""
    return Number("<0.001" if value < 0.0005 else f"{value:.3f}")
