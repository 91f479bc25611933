"""Run several fits in step, so that their tasks go to the workers together."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Generator, Hashable, Iterator, Mapping
from typing import Generic, TypeVar

import numpy as np

from ..errors import DmlError, DmlWarning
from .tasks import Round, together

Value = TypeVar("Value")
Said = dict[tuple[type[Warning], str], list[Hashable]]  # the groups that gave each warning


class InStep(Generic[Value]):
    """The groups' fits as they go on in step, with what has become of each."""

    def __init__(self, courses: Mapping[Hashable, Generator[Round, None, Value]]) -> None:
        self.running, self.levels = dict(courses), list(courses)
        self.results: dict[Hashable, Value] = {}
        self.failed: dict[Hashable, Exception] = {}
        self.caught: dict[Hashable, list[warnings.WarningMessage]] = defaultdict(list)

    def rounds(self) -> Iterator[Round]:
        """Yield the next round of all the groups as one, until none has any left."""
        while self.running:
            asked = {level: one for level in list(self.running) if (one := self._next(level))}
            yield together(asked, self._fail)

    def _next(self, level: Hashable) -> Round | None:
        """Let a group go on until it needs fits, is done or fails."""
        with warnings.catch_warnings(record=True, action="always", category=DmlWarning) as caught:
            try:
                return next(self.running[level])
            except StopIteration as end:
                self.results[level] = end.value
                del self.running[level]
            except (DmlError, np.linalg.LinAlgError) as error:
                self._fail(level, error)
            finally:
                self.caught[level] += caught
        return None

    def _fail(self, level: Hashable, error: Exception) -> None:
        self.failed[level] = error
        del self.running[level]

    def said(self) -> Said:
        """Return the warnings of the groups that were fitted."""
        said: Said = defaultdict(list)
        for level in self.levels:
            for warning in self.caught[level] if level in self.results else ():
                said[warning.category, str(warning.message)].append(level)
        return said
