"""Restate a formula of fixest, where the bar sets off fixed effects rather than controls."""

from __future__ import annotations

import re

from .span import Span

_CARET = re.compile(r"\w+(\s*\^\s*[^\W\d]\w*)+")


def _summands(span: Span) -> list[str]:
    return [piece.text for piece in span.split("+") if piece.text not in ("", "0", "1")]


def _names(term: str) -> set[str]:
    """Return the words of a term that are neither numbers, functions nor modules."""
    return set(re.findall(r"\b[^\W\d]\w*\b(?!\s*[(.])", term))


def _written(outcome: Span, treatments: list[str], controls: list[str], effects: list[str]) -> str:
    effects = [re.sub(r"\s*\^\s*", ":", term) for term in effects]
    sums = [" + ".join(treatments), " + ".join(controls) or "1", " + ".join(effects)]
    return f"{outcome.text} ~ {' | '.join(filter(None, sums))}"


def with_effects(outcome: Span, regressors: Span, effects: list[str], rest: list[str]) -> str:
    """Return the formula whose treatment is the first regressor, or the one in brackets.

    Terms that are built on it stay beside it, and the others join the controls in `rest`.
    """
    terms = _summands(regressors) or ["d"]
    first = next((term for term in terms if term.startswith("[")), terms[0])
    treatments = [term for term in terms if term == first or _names(term) & _names(first)]
    controls = [term for term in terms if term not in treatments]
    return _written(outcome, treatments, controls + rest, effects)


def instrument_hint(formula: Span) -> str:
    """Give the formula for ``y ~ x | effects | d ~ z``, if this is one of that form."""
    head, *parts = formula.split("|")
    if len(parts) not in (1, 2) or len(sides := head.split("~")) != 2:
        return ""
    stage = parts[-1].inside(r"\(") or parts[-1]
    if len(stage.split("~")) != 2 or not all(side.text for side in stage.split("~")):
        return ""
    effects = _summands(parts[0]) if len(parts) == 2 else []
    written = _written(sides[0], [f"[{stage.text}]"], _summands(sides[1]), effects)
    return f"Instruments go in brackets, left of the bar. For pliv, write {written!r}."


def combination_hint(term: Span) -> str:
    """Say how to write ``firm^year``, if the term is of that form."""
    if not _CARET.fullmatch(term.text):
        return ""
    crossed = re.sub(r"\s*\^\s*", ":", term.text)
    hint = f"'^' is a logical XOR. For each combination of the groups, write {crossed}."
    *outcome, right = term.whole().split("~")
    regressors, *parts = right.split("|")
    if outcome and len(parts) == 1 and term.start >= parts[0].start:
        written = with_effects(outcome[0], regressors, _summands(parts[0]), [])
        hint += f" If these are fixed effects, as in fixest, write {written!r} in plr or pliv."
    return hint
