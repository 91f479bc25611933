"""Read a list of learners, which is short-stacked."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NoReturn, TypeGuard, cast

from ..errors import OptionError
from .named import Chosen, Wish


def is_list(wish: object) -> TypeGuard[Sequence[Wish]]:
    """Whether several learners were given."""
    return isinstance(wish, list | tuple)


def refuse_stack(_: object = None) -> NoReturn:
    """Refuse a list for a regression that the store does not cross-fit."""
    raise OptionError(
        "A list of learners cannot serve a second step: that is refitted on other generated "
        "regressors in each fold, so it has no out-of-fold predictions to short-stack. Give it one "
        "learner, such as 'stack'."
    )


def _labelled(entry: Wish, choose: Callable[[Wish], Chosen]) -> Chosen:
    label: str | None = None
    if isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[0], str):
        label, entry = entry[0], cast(Wish, entry[1])
    if is_list(entry):
        raise OptionError(
            f"A list of learners holds names, estimators or (label, learner) pairs; got {entry!r}."
        )
    chosen = choose(entry)
    return chosen if label is None else replace(chosen, label=label)


def short_stack(wishes: Sequence[Wish], choose: Callable[[Wish], Chosen]) -> Chosen:
    """Return the learner that combines those of a list."""
    if not wishes:
        raise OptionError("learner is an empty list. Give one or more, as in ['lasso', 'forest'].")
    members = tuple(_labelled(entry, choose) for entry in wishes)
    label, count = Counter(member.label for member in members).most_common(1)[0]
    if count > 1:
        raise OptionError(
            f"The list of learners has {label!r} {count} times. Leave out a repeat, or give each "
            "its own label, as in [('shallow', first), ('deep', second)]."
        )
    return Chosen(
        "short-stack",
        refuse_stack,
        takes_names=any(member.takes_names for member in members),
        selects=any(member.selects for member in members),
        members=members,
    )
