"""The store of fits: each nuisance, trained without a set of folds, fitted once."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import partial
from itertools import chain, product
from typing import Self, TypeVar, cast

import numpy as np

from .._types import Array
from ..errors import DataError, OptionError
from ..learners.named import Chosen
from ..learners.training import Predictor, Training
from .batches import Order, in_batches
from .folds import Splits, seed_of
from .peers import peers_of
from .pool import Pool
from .short_stack import Fit, ShortStacks
from .step import Arm, Inputs, Key, Step, is_binary
from .tasks import Round
from .workers import Job, Outcome, training_set

_LEAST_ROWS = 2  # to train on
_LIGHT_CELLS = 1e7  # of features, over all fits of a round; a quick learner takes a second on them

Value = TypeVar("Value")


class Store(ABC):
    """Fits what is asked for, in parallel and in order of dependence, and remembers it.

    Only predictions are kept, unless a nuisance is in `keep`. `given` holds the user's
    predictions, with the splits along the second axis. A subclass says what a fit learns from.
    """

    def __init__(
        self,
        steps: Mapping[str, Step],
        splits: Splits,
        learners: Mapping[str, Chosen],
        *,
        cluster: Array | None,
        given: Mapping[str, Array],
        seed: int,
        pool: Pool,
    ) -> None:
        self.steps, self.splits, self.learners, self.cluster = steps, splits, learners, cluster
        self.given, self.seed, self.pool = given, seed, pool
        self.keep = {name for name, step in steps.items() if step.learn}
        self.learner_warnings = Counter[str]()
        self.flat: dict[tuple[str, int], list[bool]] = {}  # by role and column
        self.selected: dict[str, list[Array]] = {}  # by name, the columns that each fit used
        self.count = 0
        self.stacks = ShortStacks()
        self._peers = {name: peers_of(name, steps, learners) for name in steps}
        self._fits: dict[Key, Fit] = {}
        self._remembered: dict[Hashable, object] = {}

    @abstractmethod
    def inputs(self, key: Key) -> Inputs:
        """Return what a fit learns from. The fits that it depends on have been made."""

    @abstractmethod
    def errors(self, key: Key, fit: Fit) -> Array:
        """Return a fit's errors on its held-out rows, times root weights: (rows, columns)."""

    def remember(self, work: Callable[..., Value], *arguments: Hashable) -> Value:
        """Return ``work(store, *arguments)``, which is done once in the course of a fit."""
        if (key := (work, *arguments)) not in self._remembered:
            self._remembered[key] = work(self, *arguments)
        return cast(Value, self._remembered[key])

    def fold_keys(self, name: str, split: int) -> list[Key]:
        """Return the keys that leave out one fold each."""
        return [Key(name, split, self.splits.hidden(k)) for k in range(self.splits.count)]

    def nested_keys(self, key: Key) -> list[Key]:
        """Return the keys that leave out one more unit, if any rows would remain to train on."""
        groups = self.splits.inner(key.excluded)
        return [key._replace(excluded=key.excluded | more) for more in groups if len(groups) > 1]

    def fit(self, keys: Iterable[Key] = (), everywhere: Iterable[Key] = ()) -> None:
        """Fit the keys and all that they depend on; `everywhere` predict their training rows."""
        self.pool.complete(self.rounds(keys, everywhere))

    def rounds(self, keys: Iterable[Key] = (), everywhere: Iterable[Key] = ()) -> Iterator[Round]:
        """Yield the rounds of `fit`. Each must be complete before the next is asked for."""
        wanted: dict[Key, bool] = {}
        for key in keys:
            self._want(key, wanted, everywhere=False)
        for key in everywhere:
            self._want(key, wanted, everywhere=True)
        for key in wanted:
            self._check_rows(key)
        depth: dict[str, int] = {}
        for name, step in self.steps.items():
            depth[name] = 1 + max((depth[parent] for parent in step.depends), default=0)
        for level in sorted({depth[key.name] for key in wanted}):
            yield self._round({k: all_ for k, all_ in wanted.items() if depth[k.name] == level})

    def _want(self, key: Key, wanted: dict[Key, bool], *, everywhere: bool) -> None:
        done = self._fits.get(key)
        if key.name in self.given or (done and done.everywhere >= everywhere):
            return
        new = key not in wanted
        wanted[key] = everywhere or wanted.get(key, False)
        step = self.steps[key.name]
        for parent in step.depends if new else ():
            same = key._replace(name=parent)
            nested = self.nested_keys(same) if key.excluded and step.nested else []
            self._want(same, wanted, everywhere=not nested)
            for inner in nested:
                self._want(inner, wanted, everywhere=False)

    def _check_rows(self, key: Key) -> None:
        rows = self.steps[key.name].rows
        train = ~self.splits.rows(key.split, key.excluded)
        count = int((train if rows is None else train & rows).sum())
        if count < _LEAST_ROWS:
            total = len(train) if rows is None else int(rows.sum())
            raise DataError(
                f"A fit of {self.steps[key.name].role!r} would have {count} training observations, "
                f"of {total:,} that it can learn from. Use more data, or other folds or n_folds."
            )

    def _joint_arm(self, name: str, member: int) -> Arm | None:
        """Return a nuisance's arm, if this one of its learners fits all arms at once."""
        step = self.steps[name]
        return step.arm if step.arm and self.learners[step.role].each[member].learn_arms else None

    def _round(self, wanted: Mapping[Key, bool]) -> Round:
        owners, orders, shapes = [], {}, {}
        for key, everywhere in wanted.items():
            step = self.steps[key.name]
            # A local target is large, so it is made only when its task's turn comes.
            inputs = None if step.local else self.inputs(key)
            own = inputs or step
            shapes[key] = own.features.shape[1], own.target.shape[1:]
            members, columns = len(self.learners[step.role].each), np.prod(own.target.shape[1:])
            for member, column in product(range(members), range(int(columns))):
                arm = self._joint_arm(key.name, member)
                source = key._replace(name=arm.family) if arm else key  # joint arms have one fit
                sharers = self.learners[step.role].each[member].label if arm else member
                label = source, sharers, column, everywhere
                owners.append((key, member, label))
                orders[label] = self._order(key, member, column, everywhere, inputs)
        quick = all(self.learners[self.steps[key.name].role].quick for key in wanted)
        light = quick and sum(order.arrays[0].size for order in orders.values()) < _LIGHT_CELLS
        labels, tasks = in_batches(orders, 1 if light else self.pool.workers)

        def keep(results: list[list[Outcome]]) -> None:
            done = dict(zip(labels, chain.from_iterable(results), strict=True))
            for label in orders:
                self.learner_warnings.update(done[label].warnings)
            self.count += len(done)
            outcomes: dict[Key, dict[int, list[Outcome]]] = {key: {} for key in wanted}
            for key, member, label in owners:
                arm = self._joint_arm(key.name, member)
                outcome = done[label].of_arm(arm.value) if arm else done[label]
                outcomes[key].setdefault(member, []).append(outcome)
            self._keep({k: list(own.values()) for k, own in outcomes.items()}, wanted, shapes)

        return Round(tasks, self._shared(), keep, light)

    def _keep(
        self,
        outcomes: Mapping[Key, list[list[Outcome]]],
        wanted: Mapping[Key, bool],
        shapes: Mapping[Key, tuple[int, tuple[int, ...]]],
    ) -> None:
        """Put together each key's outcomes, which come by learner and then by column."""
        listed = {}
        for key, members in outcomes.items():
            step, (width, shape), fits = self.steps[key.name], shapes[key], []
            for column, own in enumerate(zip(*members, strict=True)) if step.scored else ():
                self.flat.setdefault((step.role, column), []).append(all(o.flat for o in own))
            used = [o.selected for o in chain.from_iterable(members) if o.selected is not None]
            if used and key.excluded and key not in self._fits:
                self.selected.setdefault(key.name, []).extend(used)
            for parts in members:
                values = np.stack([p.predictions for p in parts], axis=1)
                models = [p.model for p in parts if p.model is not None] or None
                fits.append(Fit(values.reshape(len(values), *shape), wanted[key], models, width))
            if self.learners[step.role].members:
                listed[key] = fits
            else:
                (self._fits[key],) = fits
        self._fits |= self.stacks.add(listed, self.errors)

    def mean_selected(self, name: str) -> float:
        """Return how many features a nuisance's fits selected on average, or 0."""
        return float(np.mean([used.sum() for used in self.selected.get(name, [])] or 0))

    def stack_weights(self) -> dict[str, dict[str, float]]:
        """Return, for each role that has a list of learners, their mean weights by label."""
        found = {}
        for role, chosen in self.learners.items():
            names = [
                n for n, step in self.steps.items() if step.role == role and not step.companion
            ]
            if chosen.members:
                weights = self.stacks.mean_weights(names).tolist()
                found[role] = dict(zip((m.label for m in chosen.members), weights, strict=True))
        return found

    def of_member(self, label: str) -> Self:
        """Return the store with one learner's own fits in place of the stacks that list it."""
        places = {
            role: place
            for role, chosen in self.learners.items()
            for place, member in enumerate(chosen.members)
            if member.label == label
        }
        own = {
            key: fits[places[role]]
            for key, fits in self.stacks.members.items()
            if (role := self.steps[key.name].role) in places
        }
        members = {role: self.learners[role].members[place] for role, place in places.items()}
        view = copy.copy(self)
        vars(view).update(
            learners={**self.learners, **members},
            flat={},
            selected=self.selected if any(own.selects for own in members.values()) else {},
            learner_warnings=Counter(),
            _fits=self._fits | own,
        )
        return view

    def _shared(self) -> list[Array]:
        """Return the arrays that are the same for many fits."""
        found = [self.cluster, *self.splits.units]
        for step in self.steps.values():
            found += [step.features, step.rows, step.absorb, None if step.local else step.target]
            found += [step.weights, step.arm.codes if step.arm else None]
        return [array for array in found if isinstance(array, np.ndarray)]

    def _order(
        self, key: Key, member: int, column: int, everywhere: bool, inputs: Inputs | None
    ) -> Order:
        step, arm = self.steps[key.name], self._joint_arm(key.name, member)
        own, rows = inputs or step, None if arm else step.rows
        if not own.weights.all():
            rows = (own.weights > 0) & (True if rows is None else rows)
        units = self.splits.units[key.split]
        arrays = own.features, rows, units, own.weights, self.cluster, step.absorb
        job = partial(self._job, key, member, column, everywhere, inputs)
        return Order(arrays, key.excluded, job, arm.codes if arm else None)

    def _job(
        self, key: Key, member: int, column: int, everywhere: bool, inputs: Inputs | None
    ) -> tuple[Job, Array]:
        step, (features, target, _) = self.steps[key.name], inputs or self.inputs(key)
        values = target if target.ndim == 1 else target[:, column]
        arm = self._joint_arm(key.name, member)
        binary = is_binary(values if step.rows is None or arm else values[step.rows])
        learner = self.learners[step.role].each[member]
        if not binary:
            learner.refuse_if_classifier(step.role)
        terms = np.arange(features.shape[1]) if step.terms is None else np.array(step.terms, int)
        source = arm.family.rstrip("0123456789") if arm else key.name
        seed = seed_of(
            self.seed, source, self.splits.first + key.split, column, *sorted(key.excluded)
        )
        job = Job(
            name=step.role,
            member=learner.label if self.learners[step.role].members else "",
            learn=learner.by_use.get(step.use, learner.learn),
            excluded=key.excluded,
            predicted=None if everywhere else key.predicted,
            column=column,
            terms=terms,
            names=step.names,
            binary=binary,
            seed=seed,
            keep=key.name in self.keep,
            learn_arms=learner.learn_arms if arm else None,
            peers=self._peers[key.name] if learner.selects else (),
        )
        return job, target

    def training(self, key: Key) -> tuple[Training, Array]:
        """Return what a fit of one column was trained on, and the positions of those rows."""
        order = self._order(key, 0, 0, everywhere=False, inputs=self.inputs(key))
        job, target = order.job()
        *arrays, _absorb = order.arrays
        return training_set(job, target, *arrays)

    def refuse_given(self, name: str) -> None:
        """Refuse the user's predictions for a nuisance whose fitted models are needed."""
        if name in self.given:
            raise OptionError(
                f"The model evaluates {name!r} at other points, so predictions cannot replace "
                "it. Give a learner for it."
            )

    def models(self, key: Key) -> list[Predictor]:
        """Return a fit's models, fitting them again from the same seed if they were let go."""
        self.refuse_given(key.name)
        if self._fits[key].models is None:
            self.keep.add(key.name)
            again = {k: f.everywhere for k, f in self._fits.items() if k.name == key.name}
            self.pool.complete([self._round(again)])
        return self._fits[key].models or []
