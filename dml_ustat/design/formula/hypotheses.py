"""Read linear hypotheses, also about parameters whose names are numbers, as event times are."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import patsy
from numpy.typing import ArrayLike

from ..._types import Array
from ...errors import DataWarning, FormulaError, show, warn

# "a = b", a list of such, values by name, a matrix R, or (R, q).
Hypothesis: TypeAlias = (
    str | Sequence[str] | Mapping[str, float] | ArrayLike | tuple[ArrayLike, ...]
)

_NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_QUOTED = re.compile(r"""Q\(\s*(['"])(.*?)\1\s*\)""")
_OPERATORS = "+-*/=,("
_YEARS_FROM = 1000  # in "2004 = 2006" nobody means the number


class _Token(NamedTuple):
    """A piece of a hypothesis, which may be read as a `name`, as a `number`, or both."""

    text: str
    name: bool = False
    number: bool = False


def linear_constraints(names: list[str], hypothesis: Hypothesis) -> tuple[Array, Array]:
    """Return the matrix R and the vector q of the restrictions ``R params = q``."""
    aliases = {name: f"<{place}>" for place, name in enumerate(names)}
    listed = isinstance(hypothesis, list) and all(isinstance(h, str) for h in hypothesis)
    text = ", ".join(hypothesis) if listed else hypothesis  # type: ignore[arg-type]
    try:
        with np.errstate(all="ignore"):
            if isinstance(text, str):
                info = patsy.DesignInfo(list(aliases.values()))
                found = info.linear_constraint(_with_aliases(text, aliases))
            else:
                found = patsy.DesignInfo(names).linear_constraint(hypothesis)
        if not (np.isfinite(found.coefs).all() and np.isfinite(found.constants).all()):
            raise ValueError("it divides by zero, or holds a value that is not finite")
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise FormulaError(
            f"The hypothesis cannot be read: {getattr(error, 'message', error)}. Write one such as "
            f"'{names[0]} = 0'. The parameters are {show(names, 30)}."
        ) from None
    return found.coefs, found.constants[:, 0]


def _with_aliases(text: str, aliases: Mapping[str, str]) -> str:
    """Replace each parameter by an alias that cannot be taken for a number."""
    tokens = list(_tokens(text, list(aliases)))
    if not tokens:
        raise ValueError("it is empty")
    for place, token in enumerate(tokens):
        if token.name and token.number:
            is_name = _means_the_name(tokens, place, text)
            tokens[place] = _Token(token.text, name=is_name, number=not is_name)
    return " ".join(aliases[t.text] if t.name else _spelt(t) for t in tokens)


def _spelt(token: _Token) -> str:
    return repr(float(token.text)) if token.number else token.text


def _tokens(text: str, names: list[str]) -> Iterator[_Token]:
    """Split the text, taking the longest name or number at each place."""
    rest, expects_operand = text.strip(), True
    while rest:
        token, length = _operand(rest, names) if expects_operand else (None, 1)
        if token is None and rest[0] not in _OPERATORS + ")":
            raise ValueError(f"there is no parameter or operator at {rest[:30]!r}")
        yield token or _Token(rest[0])
        expects_operand = token is None and rest[0] != ")"
        rest = rest[length:].lstrip()


def _operand(text: str, names: list[str]) -> tuple[_Token | None, int]:
    """Return the name or number at the start of the text, if any, and the length to skip."""
    if (quoted := _QUOTED.match(text)) and quoted[2] in names and quoted[0] not in names:
        return _Token(quoted[2], name=True), quoted.end()
    name = max((name for name in names if text.startswith(name)), key=len, default="")
    number = found[0] if (found := _NUMBER.match(text)) else ""
    word = max(name, number, key=len)
    if not word or (word[0] == "-" and word != name):  # a sign, before a number or a name
        return None, 1
    return _Token(word, name=word == name, number=word == number), len(word)


def _means_the_name(tokens: list[_Token], place: int, text: str) -> bool:
    """Decide from its neighbours whether a number that is also a name stands for the parameter."""
    word, earlier, later = tokens[place].text, tokens[:place], tokens[place + 1 :]
    before, after = earlier[-1].text if earlier else "", later[0].text if later else ""
    if before == "/":
        return False
    if before == "*":  # one factor of a product is a number
        return len(earlier) > 1 and earlier[-2].number
    if after == "*":
        return len(later) > 1 and later[1].number and not later[1].name
    commas = [k for k, token in enumerate(earlier) if token.text == ","]
    own = earlier[commas[-1] if commas else 0 :]
    if not any(token.text == "=" for token in own) or abs(float(word)) >= _YEARS_FROM:
        return True
    if word == "0" and before == "=" and after in ("", ","):
        return False
    is_name = any(token.name and _NUMBER.fullmatch(token.text) for token in own)
    warn(
        f"In {text!r}, {word} is ambiguous: it is a number and the name of a parameter. It is read "
        f"as the {'parameter' if is_name else 'number'}. Write Q('{word}') for the parameter, or "
        f"{word}{'0' if '.' in word else '.0'} for the number.",
        DataWarning,
    )
    return is_name
