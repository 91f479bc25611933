"""Refuse an option that no constructor or method takes, with a hint."""

from __future__ import annotations

import inspect
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import OptionError, suggest

_NO_FREQUENCIES = (
    "Frequency weights are not taken, and as `weights`, which are sampling weights, counts would "
    "give too large a standard error. Repeat the rows: data.loc[data.index.repeat(counts)]."
)


def _keywords(functions: Sequence[Any]) -> list[str]:
    parameters = (p for f in functions for p in inspect.signature(f).parameters.values())
    return [p.name for p in parameters if p.default is not p.empty or p.kind is p.KEYWORD_ONLY]


def refuse_unknown(
    unknown: Mapping[str, Any], who: str, takers: Sequence[Any], other: str, others: Sequence[Any]
) -> None:
    """Refuse options that no taker knows, and say so if they belong to the `other` call."""
    for option in unknown:
        misplaced = option in _keywords(others)
        hint = f"Pass it to {other} instead." if misplaced else suggest(option, _keywords(takers))
        if re.fullmatch(r"(f|freq\w*?|counts?)_?(w|weights?)|freq\w*|counts?", option):
            hint = _NO_FREQUENCIES
        raise OptionError(f"{who} has no option {option!r}. {hint}")
