"""Turn the names that formulas give to columns into labels that a reader can follow."""

from __future__ import annotations

import re

_QUOTED = re.compile(r"""\bQ\((?:'((?:\\.|[^'\\])*)'|"((?:\\.|[^"\\])*)")\)""")
_HELD = re.compile("\x00(\\d+)\x00")
_POWERS = {"2": "²", "3": "³"}


def _split(text: str, mark: str) -> list[str]:
    """Split at the marks that lie outside all brackets."""
    parts, depth = [""], 0
    for char in text:
        depth += (char in "([") - (char in ")]")
        if char == mark and not depth:
            parts.append("")
        else:
            parts[-1] += char
    return parts


def _inside(text: str, function: str) -> str | None:
    """Return the first argument, if the text is one call of the function."""
    found = re.fullmatch(rf"{function}\((.*)\)", text, re.S)
    is_one_call = found and found[1].partition(")")[0].count("(") >= (")" in found[1])
    return _split(found[1], ",")[0] if found and is_one_call else None


def _expression(text: str) -> str:
    text = _inside(text, "I") or text
    text = re.sub(r"^([\w\x00]+) ?\*\* ?([23])$", lambda m: m[1] + _POWERS[m[2]], text)
    return re.sub(r"\bnp\.(?=\w+\()", "", text)


def _factor(text: str) -> str:
    found = re.fullmatch(r"(.+?)\[T\.(.*)\]|(C\(.+?\))\[(.*)\]|(\w+)::(.+)", text, re.S)
    if not found:
        return _expression(text)
    name, level = (part for part in found.groups() if part is not None)
    name = _expression(_inside(name, "C") or name)
    return name if level == "True" else f"{name} = {level}"


def readable(name: str) -> str:
    """Return a term without patsy's notation: ``C(x)[T.2]:Q('a b')`` is "x = 2 × a b"."""
    held: list[str] = []

    def hold(found: re.Match[str]) -> str:
        held.append(re.sub(r"\\([\\'\"])", r"\1", found[1] or found[2] or ""))
        return f"\x00{len(held) - 1}\x00"

    text = _QUOTED.sub(hold, name.replace("\x00", " "))
    factors = _split(text, ":")
    if not all(re.match(r"[^\W\d]|\x00", factor) for factor in factors):
        factors = [text]  # a cohort and a period, say
    return _HELD.sub(lambda found: held[int(found[1])], " × ".join(map(_factor, factors)))
