"""Choose each nuisance's learner."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeAlias

from ..crossfit.step import Step, is_binary
from ..errors import OptionError, choice, suggest
from ..learners.adapter import can
from ..learners.lists import is_list, short_stack
from ..learners.named import (
    DEFAULT,
    NAMED,
    SPARSE,
    Chosen,
    Wish,
    choose,
    is_default,
    refuse_nonpositive,
)

_MANY_TERMS, _ROWS_PER_TERM = 50, 3  # many is at least so many, with at most so many rows for each
Wishes: TypeAlias = Wish | Mapping[str, Wish]  # one for all nuisances, or one by role


def with_frames(learner: Wishes) -> Wishes:
    """Return the user's wishes, with each of their own estimators set to get DataFrames."""

    def one(wish: Wish) -> Wish:
        if is_list(wish):
            return short_stack(wish, lambda member: choose(one(member)))
        return choose(wish, frames=True) if can(wish, "predict") else wish

    return {k: one(w) for k, w in learner.items()} if isinstance(learner, Mapping) else one(learner)


def assign(learner: Wishes, names: list[str]) -> dict[str, Wish]:
    """Return the user's learner for each role; a dict's absent names get the default."""
    if not isinstance(learner, Mapping):
        return dict.fromkeys(names, learner)
    for name in learner:
        if name not in names:
            raise OptionError(f"learner names no nuisance {name!r}. {suggest(name, names)}")
    return {name: learner.get(name, DEFAULT.label) for name in names}


def choose_learners(
    learner: Wishes, steps: Mapping[str, Step], given: Collection[str], default: Wish, outcome: str
) -> dict[str, Chosen]:
    """Return the learner of each role. `outcome` names that column, for a message."""

    def read(wish: Wish) -> Chosen:
        return short_stack(wish, read_one) if is_list(wish) else read_one(wish)

    def read_one(wish: Wish) -> Chosen:
        return choose(default if is_default(wish) else wish)

    # A mistake is named even if nothing is left to fit.
    if isinstance(learner, str):
        choice("learner", learner, NAMED)
    elif is_list(learner):
        read(learner)
    roles = list(dict.fromkeys(step.role for step in steps.values() if step.learn is None))
    wishes, out = assign(learner, roles), {}
    for name, step in steps.items():
        if step.learn is not None:
            out[step.role] = Chosen("autoencoder", step.learn)
        elif name not in given:
            out[step.role] = read(wishes[step.role])
            what = repr(outcome) if "outcome" in name else f"The target of {step.role!r}"
            for chosen in out[step.role].each:
                _refuse_unsuited(chosen, step, what)
    return out


def sparse_where_many(learners: dict[str, Chosen], steps: Mapping[str, Step]) -> dict[str, Chosen]:
    """Have the default learner select, in the roles whose terms are many for the observations."""
    many = set()
    for step in steps.values():
        rows, columns = step.features.shape
        terms = columns if step.terms is None else len(set(step.terms))
        if "features" not in step.computed and terms >= max(_MANY_TERMS, rows / _ROWS_PER_TERM):
            many.add(step.role)

    def sparse(chosen: Chosen) -> Chosen:
        return replace(SPARSE, label=chosen.label) if chosen.is_default else chosen

    return {role: c.changed(sparse) if role in many else c for role, c in learners.items()}


def _refuse_unsuited(chosen: Chosen, step: Step, what: str) -> None:
    target = step.target if step.rows is None else step.target[step.rows]
    if not is_binary(target):
        chosen.refuse_if_classifier(step.role)
    if step.absorb is not None and chosen.classifier:
        raise OptionError(
            f"Within fixed effects {step.role!r} is no longer 0/1, so the classifier "
            f"{chosen.label} cannot learn it. Give a regressor."
        )
    if chosen.needs_positive and not ("target" in step.computed or step.local):
        refuse_nonpositive(what, target)
