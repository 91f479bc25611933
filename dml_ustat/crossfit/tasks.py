"""The units of work that go to the workers, and the rounds in which they are sent."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Any, TypeVar

from ..errors import DmlError

Owner = TypeVar("Owner")
Call = tuple[Any, ...]  # a function, then its large arguments


@dataclass(frozen=True)
class Task:
    """Some `fits` for one worker. The `call` is put together only when its turn comes."""

    call: Callable[[], Call]
    fits: int = 1


@dataclass(frozen=True)
class Round:
    """Tasks that can run at once, the data that many of them take, and what keeps their results."""

    tasks: Sequence[Task]
    shared: Sequence[object]
    keep: Callable[[list[Any]], None]
    light: bool = False  # done sooner without workers


def together(rounds: Mapping[Owner, Round], fail: Callable[[Owner, DmlError], None]) -> Round:
    """Join the rounds of several models. If one fails, `fail` is told, and the others go on."""

    def keep(results: list[object]) -> None:
        rest = iter(results)
        for owner, one in rounds.items():
            own = list(islice(rest, len(one.tasks)))
            if errors := [result for result in own if isinstance(result, DmlError)]:
                fail(owner, errors[0])
            else:
                one.keep(own)

    every = chain.from_iterable(one.tasks for one in rounds.values())
    tasks = [replace(task, call=partial(_forgiving, task.call)) for task in every]
    return Round(tasks, [item for one in rounds.values() for item in one.shared], keep)


def _forgiving(call: Callable[[], Call]) -> Call:
    """Put a call together so that it returns its error."""
    try:
        function, *arguments = call()
    except DmlError as error:
        return (partial(_same, error),)
    return partial(_or_error, function), *arguments


def _or_error(function: Callable[..., object], *arguments: object) -> object:
    try:
        return function(*arguments)
    except DmlError as error:
        return error


def _same(value: object) -> object:
    return value
