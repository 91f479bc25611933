"""Evaluate fitted nuisances. Every value that a model reads comes from `NuisanceStore._values`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from hashlib import blake2b

import numpy as np

from .._types import Array
from ..crossfit.folds import Splits
from ..crossfit.pool import Pool
from ..crossfit.short_stack import Fit
from ..crossfit.step import Inputs, Key, Step
from ..crossfit.store import Store
from ..crossfit.workers import snap
from ..design.sample import Sample
from ..learners.absorb import Absorber
from ..learners.named import Chosen
from .fitted import Fitted, as_rows, check_width
from .reading import weighted

_LEAST_SHARE = 1e-12  # so that shares that are all zero become equal
_MOST_REMEMBERED = 64  # evaluations at new points; a solver repeats the same calls

Serving = Sequence[tuple[Key, Array]]  # some fits of a nuisance, each with the rows that it serves
Keys = Callable[[str, int], list[Key]]  # a nuisance's fit for each fold of a split
Nudge = Callable[[Array, Array | None], Array]  # a change, given the values and their features


class NuisanceStore(Store):
    """The fits of a model's nuisances, and their values on the sample or at other points."""

    def __init__(
        self,
        sample: Sample,
        steps: Mapping[str, Step],
        splits: Splits,
        learners: Mapping[str, Chosen],
        *,
        given: Mapping[str, Array],
        seed: int,
        pool: Pool,
    ) -> None:
        cluster = sample.cluster
        super().__init__(
            steps, splits, learners, cluster=cluster, given=given, seed=seed, pool=pool
        )
        self.sample = sample
        self.nudges: dict[str, Nudge] = {}

    def _values(self, key: Key, rows: Array, features: Array | None = None) -> Array:
        """Return one fit's values in the marked rows, or at other `features` for those rows."""
        step = self.steps[key.name]
        if features is not None:
            models, fit = self.models(key), self._fits[key]
            check_width(key.name, features, fit.width)
            values = np.column_stack([snap(model(features)) for model in models])
            values = values.reshape(len(features), *fit.values.shape[1:])
        elif key.name in self.given:
            given = self.given[key.name]
            values = given[rows, key.split % given.shape[1]]
        else:
            values = self._fits[key].values[rows[self._predicted(key)]]
        if step.use == "shares":
            values = values.clip(_LEAST_SHARE)
            values /= values.sum(axis=1, keepdims=True)
        if key.name in self.nudges:
            points = step.features[rows] if features is None else features
            values = values + self.nudges[key.name](
                values, None if "features" in step.computed else points
            )
        return values

    def _predicted(self, key: Key) -> Array:
        if key.name in self.given or self._fits[key].everywhere:
            return np.ones(self.sample.nobs, bool)
        return self.splits.rows(key.split, key.predicted)

    def _gathered(self, serving: Serving) -> Array:
        """Return each row's value by the fit that serves it, and NaN if none does."""
        parts = [(rows, self._values(key, rows)) for key, rows in serving]
        out = np.full((self.sample.nobs, *parts[0][1].shape[1:]), np.nan)
        for rows, values in parts:
            out[rows] = values
        return out

    def _by_fold(self, keys: Sequence[Key]) -> Serving:
        folds = self.splits.folds(keys[0].split)
        return [(key, folds == fold) for fold, key in enumerate(keys)]

    def _unseen(self, key: Key) -> Serving:
        """Serve every row without the key's folds, and training rows without their own too."""
        nested = self.nested_keys(key) if key.excluded and key.name not in self.given else []
        if not nested:
            return [(key, self._predicted(key))]
        inner = [(k, self.splits.rows(key.split, k.excluded - key.excluded)) for k in nested]
        return [(key, self.splits.rows(key.split, key.excluded)), *inner]

    def predict(self, key: Key) -> Array:
        """Return a fit's predictions, with NaN in the rows that it was not asked to predict."""
        return self._gathered([(key, self._predicted(key))])

    def honest(self, key: Key) -> Array:
        """Predict every row without the key's folds, and training rows without their own too."""
        return self._gathered(self._unseen(key))

    def stitch(self, keys: Sequence[Key], read: Callable[[Key], Array] | None = None) -> Array:
        """Give each fold the predictions of its own key, or what `read` makes of that key."""
        if read is None:
            return self._gathered(self._by_fold(keys))
        out = np.array(read(keys[0]))
        for key, rows in self._by_fold(keys)[1:]:
            out[rows] = read(key)[rows]
        return out

    def at(self, key: Key, features: Array) -> Array:
        """Evaluate one fit at any points, without fixed effects."""
        return self._values(key, np.empty(0, bool), features)

    def fitted(self, split: int, keys: Keys | None = None) -> Fitted:
        """Return what a moment reads in one split: all rows, each by its own fold's fit."""
        names = [name for name, step in self.steps.items() if step.learn is None]
        return self._view({n: self._by_fold((keys or self.fold_keys)(n, split)) for n in names})

    def block(self, split: int, units: frozenset[int]) -> Fitted:
        """Return what a moment reads in the rows of some units, by the fits that left them out."""
        rows = self.splits.rows(split, units)
        return self._view({name: [(Key(name, split, units), rows)] for name in self.steps}, rows)

    def _view(self, serving: Mapping[str, Serving], rows: Array | None = None) -> Fitted:
        """Return the nuisances in some rows, with the fixed effects that those rows imply."""
        own = slice(None) if rows is None else rows
        values = {name: self._gathered(fits)[own] for name, fits in serving.items()}
        effects = {}
        for name in (name for name in serving if self.steps[name].absorb is not None):
            target = self._targets(serving[name])[own]
            whole = target - self.within(name, target - values[name], rows)
            values[name], effects[name] = whole, whole - values[name]
        recent: dict[tuple[str, bytes], Array] = {}

        def at(name: str, features: Array) -> Array:
            if (name, token := blake2b(features.tobytes()).digest()) not in recent:
                if len(recent) >= _MOST_REMEMBERED:
                    recent.clear()
                out = np.empty(values[name].shape)
                for key, served in serving[name]:
                    if (mine := served[own]).any():
                        out[mine] = self.at(key, features[mine])
                recent[name, token] = out + effects.get(name, 0)
            return recent[name, token].copy()

        return Fitted(values, at)

    def _targets(self, serving: Serving) -> Array:
        out = np.array(self.target(serving[0][0]))
        for key, rows in serving[1:] if self.steps[serving[0][0].name].computed else ():
            out[rows] = self.target(key)[rows]
        return out

    def within(self, name: str, values: Array, rows: Array | None = None) -> Array:
        """Take a nuisance's fixed effects, if it has any, out of the values of some rows."""
        step = self.steps[name]
        if step.absorb is None:
            return values
        if rows is None:
            return self.remember(_absorber, name).within(values)
        return Absorber(step.absorb[rows], step.weights[rows]).within(values)

    def errors(self, key: Key, fit: Fit) -> Array:
        """Return a fit's weighted errors on its held-out rows, within any fixed effects."""
        splits, step, (_, target, weights) = self.splits, self.steps[key.name], self.inputs(key)
        predicted, unseen = splits.rows(key.split, key.predicted) | fit.everywhere, key.predicted
        if splits.crossed:  # only where the two groups meet are both clusters unseen
            unseen = frozenset(fold for fold in unseen if splits.hidden(fold) <= key.excluded)
        rows = splits.rows(key.split, unseen) & (True if step.rows is None else step.rows)
        errors = self.within(key.name, target[rows] - fit.values[rows[predicted]], rows)
        columns = int(np.prod(target.shape[1:]))
        return errors.reshape(len(errors), columns) * np.sqrt(weights[rows])[:, None]

    def target(self, key: Key) -> Array:
        """Return what a fit was asked to predict."""
        return self.inputs(key).target

    def inputs(self, key: Key) -> Inputs:
        """Compute a dependent nuisance's inputs, apart for its training and its test rows."""
        step = self.steps[key.name]
        found = Inputs(
            step.features, step.local(self, key) if step.local else step.target, step.weights
        )
        if not step.computed:
            return found
        serving = {
            same.name: self._unseen(same) if step.nested else [(same, self._predicted(same))]
            for same in (key._replace(name=parent) for parent in step.depends)
        }
        held_out = self.splits.rows(key.split, key.excluded)
        sides = [rows for rows in (~held_out, held_out) if rows.any()]
        parts = [
            computed_inputs(key.name, step, self.sample, rows, self._view(serving, rows))
            for rows in sides
        ]
        return found._replace(**{p: _joined(sides, (own[p] for own in parts)) for p in parts[0]})


def computed_inputs(
    name: str, step: Step, sample: Sample, rows: Array, parents: Fitted
) -> dict[str, Array]:
    """Call a nuisance's functions on some rows, and check what they give."""
    part, found = sample.take(rows), {}
    for what, function in step.computed.items():
        needed = step.rows[rows] if what == "target" and step.rows is not None else None
        found[what] = as_rows(f"The {what} of {name!r}", function(part, parents), part.nobs, needed)
    if "features" in found:
        found["features"] = found["features"].reshape(part.nobs, -1)
    if "weights" in found:
        found["weights"] = weighted(name, part, found["weights"], positive=step.absorb is not None)
    return found


def _joined(sides: list[Array], parts: Iterable[Array]) -> Array:
    values = np.concatenate(list(parts))
    out = np.empty(values.shape)
    out[np.concatenate([np.flatnonzero(rows) for rows in sides])] = values
    return out


def _absorber(store: NuisanceStore, name: str) -> Absorber:
    """Return what absorbs a nuisance's effects. Those with equal effects and weights share one."""
    step = store.steps[name]
    codes = np.asarray(step.absorb)
    first = next(
        other
        for other, own in store.steps.items()
        if np.array_equal(np.asarray(own.absorb), codes)
        and np.array_equal(own.weights, step.weights)
    )
    return Absorber(codes, step.weights) if first == name else store.remember(_absorber, first)
