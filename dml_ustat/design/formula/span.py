"""A stretch of a formula's text, which can be split outside its brackets and quotes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ...errors import FormulaError

MAX_DEPTH = 50
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class Span:
    """A stretch of a formula."""

    formula: str
    start: int
    end: int

    @property
    def text(self) -> str:
        """The stretch itself."""
        return self.formula[self.start : self.end]

    def cut(self, start: int, end: int) -> Span:
        """Return a part of the formula without its outer spaces."""
        text = self.formula[start:end]
        start += len(text) - len(text.lstrip())
        return Span(self.formula, start, start + len(text.strip()))

    def whole(self) -> Span:
        """Return the formula that this is a stretch of."""
        return Span(self.formula, 0, len(self.formula))

    def error(self, message: str, position: int | None = None) -> FormulaError:
        """Return an error that points here."""
        return FormulaError(message, self.formula, self.start if position is None else position)

    def scan(self) -> Iterator[tuple[int, str, list[int]]]:
        """Yield each character outside quotes, with the positions of the brackets around it."""
        stack: list[int] = []
        position = self.start
        while position < self.end:
            char = self.formula[position]
            if char in "'\"":
                quoted = re.compile(rf"{char}(?:\\.|[^\\{char}])*{char}", re.S)
                found = quoted.match(self.formula, position, self.end)
                if not found:
                    raise self.error("This quote is never closed.", position)
                position = found.end()
                continue
            if char in ")]}" and (not stack or _CLOSERS[self.formula[stack.pop()]] != char):
                raise self.error(f"This {char!r} closes nothing.", position)
            yield position, char, stack
            if char in _CLOSERS:
                stack.append(position)
                if len(stack) > MAX_DEPTH:
                    raise self.error(
                        f"This term is nested more than {MAX_DEPTH} deep. Compute it as a "
                        "column of the data instead.",
                        position,
                    )
            position += 1
        if stack:
            raise self.error(f"This {self.formula[stack[-1]]!r} is never closed.", stack[-1])

    def split(self, marks: str) -> list[Span]:
        """Split at the marks that lie outside all brackets and quotes."""
        cuts = [at for at, char, stack in self.scan() if char in marks and not stack]
        edges = zip([self.start - 1, *cuts], [*cuts, self.end], strict=True)
        return [self.cut(start + 1, end) for start, end in edges]

    def inside(self, opener: str) -> Span | None:
        """Return the contents, if the whole stretch is ``opener ... closer``."""
        found = re.match(opener, self.text)
        if not found:
            return None
        first = self.start + found.end() - 1
        outside = [at for at, _, stack in self.scan() if at > first and not stack]
        return self.cut(first + 1, self.end - 1) if outside == [self.end - 1] else None
