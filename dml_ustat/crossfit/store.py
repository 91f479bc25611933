"""The store of fits: each nuisance, trained without a set of folds, fitted once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, Protocol, TypeVar

import numpy as np

from .._types import Array
from ..errors import DataError, EstimationError, OptionError
from ..learners.absorb import Absorber
from ..learners.named import Chosen
from ..learners.training import Predictor, Training
from .batches import Order, in_batches
from .folds import Splits, seed_of
from .nuisance import Arm, Fitted, Key, Step, as_rows, is_binary
from .pool import Pool
from .tasks import Round
from .workers import Job, Outcome, snap, training_set

_LEAST_ROWS = 2  # to train on
_LEAST_SHARE = 1e-12  # so that shares that are all zero become equal
_MOST_REMEMBERED = 8  # evaluations at new points; a solver repeats the same few calls

Value = TypeVar("Value")


class Rows(Protocol):
    """What the store needs of a model's sample."""

    @property
    def weights(self) -> Array:
        """The sampling weights."""

    @property
    def cluster(self) -> Array | None:
        """The cluster of each row."""

    @property
    def nobs(self) -> int:
        """The number of rows."""

    def take(self, rows: Array) -> Rows:
        """Return some of the rows, for a target that is a function of them."""


@dataclass
class _Fit:
    values: Array  # for the key's predicted folds, or for all rows if `everywhere`
    everywhere: bool
    models: list[Predictor] | None
    shape: tuple[int, ...]  # of one row of the target


class Store:
    """Fits what is asked for, in parallel and in order of dependence, and remembers it.

    Only predictions are kept, unless a model will be evaluated at new points. `given` holds the
    user's predictions, with the splits along the second axis.
    """

    def __init__(
        self,
        sample: Rows,
        steps: Mapping[str, Step],
        splits: Splits,
        learners: Mapping[str, Chosen],
        given: Mapping[str, Array],
        seed: int,
        pool: Pool,
    ) -> None:
        self.sample, self.steps, self.splits = sample, steps, splits
        self.learners, self.given, self.seed, self.pool = learners, given, seed, pool
        self.keep = {name for name, step in steps.items() if step.keep}
        self.nudges: dict[str, Callable[[Array], Array]] = {}
        self.learner_warnings = Counter[str]()
        self.flat: dict[tuple[str, int], list[bool]] = {}  # by role and column
        self.count = 0
        self._fits: dict[Key, _Fit] = {}
        self._remembered: dict[Hashable, Any] = {}

    def remember(self, work: Callable[..., Value], *arguments: Hashable) -> Value:
        """Return ``work(store, *arguments)``, which is done once in the course of a fit."""
        if (key := (work, *arguments)) not in self._remembered:
            self._remembered[key] = work(self, *arguments)
        return self._remembered[key]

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
        for parent in self.steps[key.name].depends if new else ():
            same = key._replace(name=parent)
            nested = self.nested_keys(same) if key.excluded else []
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
                f"A fit of {self.steps[key.name].role!r} would have {count} training rows, of "
                f"{total:,} that it can learn from. Use more data, or other folds or n_folds."
            )

    def _joint_arm(self, name: str) -> Arm | None:
        """Return a nuisance's arm, if its learner fits all arms at once."""
        step = self.steps[name]
        return step.arm if step.arm and self.learners[step.role].learn_arms else None

    def _source(self, key: Key) -> Key:
        """Return the key of the fit behind a key. Arms that are fitted at once have one."""
        arm = self._joint_arm(key.name)
        return key._replace(name=arm.family) if arm else key

    def _round(self, wanted: Mapping[Key, bool]) -> Round:
        owners, orders, shapes = [], {}, {}
        for key, everywhere in wanted.items():
            step = self.steps[key.name]
            inputs = self._inputs(key) if callable(step.target) or callable(step.features) else None
            shapes[key] = (step.target if inputs is None else inputs[1]).shape[1:]
            for column in range(int(np.prod(shapes[key]))):
                label = self._source(key), column, everywhere
                owners.append((key, label))
                orders[label] = self._order(key, column, everywhere=everywhere, inputs=inputs)
        labels, tasks = in_batches(orders, self.pool.workers)

        def keep(results: list[list[Outcome]]) -> None:
            done = dict(zip(labels, chain.from_iterable(results), strict=True))
            for label in orders:
                self.learner_warnings.update(done[label].warnings)
            self.count += len(done)
            self._keep([(key, done[label]) for key, label in owners], wanted, shapes)

        return Round(tasks, self._shared(), keep)

    def _keep(
        self,
        found: list[tuple[Key, Outcome]],
        wanted: Mapping[Key, bool],
        shapes: Mapping[Key, tuple[int, ...]],
    ) -> None:
        """Put the outcomes of each key's columns together."""
        outcomes: dict[Key, list[Outcome]] = {key: [] for key in wanted}
        for key, whole in found:
            arm = self._joint_arm(key.name)
            outcome = whole.of_arm(arm.value) if arm else whole
            outcomes[key].append(outcome)
            place = self.steps[key.name].role, len(outcomes[key]) - 1
            if not self.steps[key.name].companion:
                self.flat.setdefault(place, []).append(outcome.flat)
        for key, parts in outcomes.items():
            values = np.stack([p.predictions for p in parts], axis=1)
            models = [p.model for p in parts if p.model is not None] or None
            shape = shapes[key]
            self._fits[key] = _Fit(values.reshape(len(values), *shape), wanted[key], models, shape)

    def _shared(self) -> list[Array]:
        """Return the arrays that are the same for many fits."""
        found = [self.sample.weights, self.sample.cluster, *self.splits.units]
        for step in self.steps.values():
            found += [step.features, step.rows, step.absorb, None if step.local else step.target]
            found.append(step.arm and step.arm.codes)
        return [array for array in found if isinstance(array, np.ndarray)]

    def _order(
        self, key: Key, column: int, *, everywhere: bool, inputs: tuple[Array, Array] | None
    ) -> Order:
        step, sample, arm = self.steps[key.name], self.sample, self._joint_arm(key.name)
        features, rows = inputs[0] if inputs else step.features, arm.codes if arm else step.rows
        units = self.splits.units[key.split]
        arrays = features, rows, units, sample.weights, sample.cluster, step.absorb
        job = partial(self._job, key, column, everywhere=everywhere, inputs=inputs)
        return Order(arrays, key.excluded, job)

    def _job(
        self, key: Key, column: int, *, everywhere: bool, inputs: tuple[Array, Array] | None
    ) -> tuple[Job, Array]:
        step = self.steps[key.name]
        features, target = inputs or (step.features, self.target(key))
        values = target if target.ndim == 1 else target[:, column]
        arm = self._joint_arm(key.name)
        binary = is_binary(values if step.rows is None or arm else values[step.rows])
        learner = self.learners[step.role]
        if not binary:
            refuse_classifier(learner, step.role)
        terms = np.arange(features.shape[1]) if step.terms is None else np.array(step.terms, int)
        source, split = self._source(key).name, self.splits.first + key.split
        seed = seed_of(self.seed, source, split, column, *sorted(key.excluded))
        job = Job(
            name=step.role,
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
        )
        return job, target

    def _inputs(self, key: Key) -> tuple[Array, Array]:
        """Compute a dependent nuisance's features and target, apart for training and test rows."""
        step = self.steps[key.name]
        parents = {p: self.honest(key._replace(name=p)) for p in step.depends}
        held_out = self.splits.rows(key.split, key.excluded)

        def compute(what: str, spec: Any) -> Array:
            if not callable(spec):
                return spec
            out = np.empty(0)
            for rows in (part for part in (~held_out, held_out) if part.any()):
                fitted = Fitted({name: values[rows] for name, values in parents.items()})
                needed = step.rows[rows] if what == "target" and step.rows is not None else None
                values = spec(self.sample.take(rows), fitted)
                values = as_rows(f"The {what} of {key.name!r}", values, int(rows.sum()), needed)
                out = out if out.size else np.empty((len(rows), *values.shape[1:]))
                out[rows] = values
            return out

        features = compute("features", step.features)
        return features.reshape(len(features), -1), compute("target", step.target)

    def target(self, key: Key) -> Array:
        """Return what a fit was asked to predict."""
        step = self.steps[key.name]
        if callable(step.target):
            return self._inputs(key)[1]
        return step.local(self, key) if step.local else step.target

    def training(self, key: Key) -> tuple[Training, Array]:
        """Return what a fit of one column was trained on, and the positions of those rows."""
        order = self._order(key, 0, everywhere=False, inputs=None)
        job, target = order.job()
        *arrays, _absorb = order.arrays
        return training_set(job, target, *arrays)

    def predict(self, key: Key) -> Array:
        """Return a fit's predictions, with NaN in the rows that it was not asked to predict."""
        if key.name in self.given:
            given = self.given[key.name]
            out = given[:, key.split % given.shape[1]].copy()
        elif (fit := self._fits[key]).everywhere:
            out = fit.values.copy()
        else:
            out = np.full((self.sample.nobs, *fit.shape), np.nan)
            out[self.splits.rows(key.split, key.predicted)] = fit.values
        if self.steps[key.name].shares:
            out = out.clip(_LEAST_SHARE)
            out /= out.sum(axis=1, keepdims=True)
        return self.nudges[key.name](out) if key.name in self.nudges else out

    def honest(self, key: Key) -> Array:
        """Predict every row without the key's folds, and training rows without their own too."""
        out = self.predict(key)
        for inner in self.nested_keys(key) if key.excluded and key.name not in self.given else ():
            rows = self.splits.rows(key.split, inner.excluded - key.excluded)
            out[rows] = self.predict(inner)[rows]
        return out

    def stitch(self, keys: list[Key], read: Callable[[Key], Array] | None = None) -> Array:
        """Give each fold the values of its own key."""
        read = read or self.predict
        out, folds = np.array(read(keys[0])), self.splits.folds(keys[0].split)
        for fold, key in enumerate(keys[1:], 1):
            rows = folds == fold
            out[rows] = read(key)[rows]
        return out

    def within(self, name: str, values: Array) -> Array:
        """Take a nuisance's fixed effects, if it has any, out of some values."""
        if self.steps[name].absorb is None:
            return values
        return self.remember(_absorber, name).within(values)

    def with_effects(self, name: str, split: int, predicted: Array) -> Array:
        """Add the fixed effects of the residuals, which no other fold could have predicted."""
        step, keys = self.steps[name], self.fold_keys(name, split)
        if step.absorb is None:
            return predicted
        target = self.stitch(keys, self.target) if callable(step.target) else step.target
        return target - self.within(name, target - predicted)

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

    def at(self, key: Key, features: Array) -> Array:
        """Evaluate one fit at new points."""
        models, known = self.models(key), self.steps[key.name].features
        check_width(key.name, features, known)
        values = np.column_stack([snap(model(features)) for model in models])
        return values.reshape(len(features), *self._fits[key].shape)

    def fitted(self, split: int) -> Fitted:
        """Return the out-of-fold predictions of every nuisance."""
        values = {
            name: self.with_effects(name, split, self.stitch(self.fold_keys(name, split)))
            for name in self.steps
        }
        return Fitted(values, self.evaluator(split))

    def evaluator(self, split: int) -> Callable[[str, Array], Array]:
        """Return the function that evaluates a nuisance, out of fold, at a new point per row."""

        def at(name: str, features: Array) -> Array:
            def read(key: Key) -> Array:
                rows = self.splits.rows(split, key.excluded)
                part = self.at(key, features[rows])
                out = np.full((len(rows), *part.shape[1:]), np.nan)
                out[rows] = part
                return out

            if (name, token := features.tobytes()) not in recent:
                if len(recent) >= _MOST_REMEMBERED:
                    recent.clear()
                out = self.stitch(self.fold_keys(name, split), read)
                recent[name, token] = self.nudges[name](out) if name in self.nudges else out
            return recent[name, token].copy()

        recent: dict[tuple[str, bytes], Array] = {}
        return at


def _absorber(store: Store, name: str) -> Absorber:
    return Absorber(store.steps[name].absorb, store.sample.weights)


def check_width(name: str, features: Array, known: Any) -> None:
    """Refuse new points whose columns are not those that a nuisance was fitted on."""
    if not callable(known) and features.shape[1] != known.shape[1]:
        raise EstimationError(
            f"{name!r} was fitted on {known.shape[1]} features, but is evaluated at "
            f"{features.shape[1]}. Pass the same columns in the same order."
        )


def refuse_classifier(learner: Chosen, role: str) -> None:
    """Refuse a classifier for a target that is not 0/1."""
    if learner.classifier:
        raise OptionError(
            f"The learner {learner.label} is a classifier, but the target of {role!r} is not "
            f"0/1. Give a regressor for it: learner={{{role!r}: ...}}."
        )
