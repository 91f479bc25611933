"""Find powers that a formula reads as something else."""

from __future__ import annotations

import re
from collections.abc import Iterator

from .grammar import Piece
from .span import Span


def lost_powers(span: Span) -> Iterator[str]:
    """Yield a message for each ``x**2``, ``x*x`` or ``x:x``, all of which mean plain ``x``."""
    for summand in span.split("+-"):
        operands = summand.split("*:/")
        # Splitting at each star leaves an empty operand in the middle of `**`.
        for base, middle, power in zip(operands, operands[1:], operands[2:], strict=False):
            if not middle.text and power.text != "1" and _is_one_term(base):
                yield _message(f"{base.text}**{power.text}", base.text, power.text)
        first = operands[0]
        repeated = len(operands) > 1 and all(other.text == first.text for other in operands)
        if repeated and _is_one_term(first):
            yield _message(summand.text, first.text, str(len(operands)))
        for operand in operands:
            if inner := operand.inside(r"\("):
                yield from lost_powers(inner)


def _is_one_term(span: Span) -> bool:
    piece = Piece(span)
    return bool(span.text) and not piece.dots() and len(piece.terms([])) == 1


def _message(written: str, base: str, power: str) -> str:
    return (
        f"{written!r} crosses {base} with itself, which is just {base}, so the model has no such "
        f"power. For the power, write I({base.replace(':', '*')}**{power})."
    )


def caret_hint(code: str) -> str:
    """Say how to write a power, if the code has a caret before a number."""
    found = re.search(r"(\w+)?\s*\^\s*(\d+\.?\d*)", re.sub(r"'[^']*'|\"[^\"]*\"", "''", code))
    if not found:
        return ""
    return f"'^' is a logical XOR, not a power. Write I({found[1] or 'x'}**{found[2]})."
