"""Record a call of the hook that holds a model's moment, and repeat it on other rows."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import GeneratedModel, LocalizedModel, MomentModel, PairModel, ScoreModel
from .._types import Array
from ..base.model import Model
from ..design.sample import Sample
from .copies import with_columns
from .subject import Subject

# Each base's hook, and the places of its arguments that hold a value per row.
_HOOKS = [
    (MomentModel, "moment", (1, 2)),
    (GeneratedModel, "moment", (1, 2)),
    (PairModel, "pair_moment", (1, 2)),
    (LocalizedModel, "outcome_moment", (1,)),
    (ScoreModel, "score", (2,)),
]


@dataclass(frozen=True)
class Call:
    """The arguments that a hook got in a fit, for `count` rows or pairs."""

    model: Model
    hook: str
    arguments: tuple[object, ...]
    by_row: tuple[int, ...]
    count: int

    def values(self, rows: Array | None = None, factors: Array | None = None) -> Array:
        """Call the hook on some of the rows, with their weights times `factors`."""
        rows = np.arange(self.count) if rows is None else rows
        factors = np.ones(len(rows)) if factors is None else factors
        arguments = [
            _some_rows(argument, rows, factors, self.count) if place in self.by_row else argument
            for place, argument in enumerate(self.arguments)
        ]
        values = getattr(self.model, self.hook)(*arguments)
        return np.asarray(values, float).reshape(len(rows), -1)

    def with_own_sample(self, sample: Sample) -> Call:
        """Return the same call on a model whose attribute ``sample`` is another."""
        model = copy.copy(self.model)
        model.sample = sample
        return replace(self, model=model)


def last_call(subject: Subject) -> Call | None:
    """Return the last of a fit's largest calls; None if the model has a moment of its own kind."""
    found = [entry[1:] for entry in _HOOKS if isinstance(subject.model, entry[0])]
    if not found:
        return None
    hook, by_row = found[0]
    model = with_columns(subject.model)
    original = getattr(model, hook)
    calls: list[Call] = []

    def recorder(*arguments: object) -> Array:
        values = original(*arguments)
        if not calls or len(values) >= calls[0].count:
            calls[:] = [Call(model, hook, arguments, by_row, len(values))]
        return values

    setattr(model, hook, recorder)
    subject.fit(model)
    delattr(model, hook)
    return calls[0] if calls else None


def _some_rows(argument: Any, rows: Array, factors: Array, count: int) -> object:
    if isinstance(argument, np.ndarray):
        return argument[rows]
    if isinstance(argument, Sample):
        return replace(argument.take(rows), weights=argument.weights[rows] * factors)
    if isinstance(argument, Mapping):
        return _SomeFitted(argument, rows, count)
    return _SomeSide(argument, rows, factors, count)


class _SomeFitted(Mapping[str, Array]):
    """Some rows of the ``fitted`` argument."""

    def __init__(self, whole: Any, rows: Array, count: int) -> None:
        self._whole, self._rows, self._count = whole, rows, count

    def __getitem__(self, name: str) -> Array:
        return self._whole[name][self._rows]

    def __iter__(self) -> Iterator[str]:
        return iter(self._whole)

    def __len__(self) -> int:
        return len(self._whole)

    @property
    def generated(self) -> Array:
        return self._whole.generated[self._rows]

    def at(self, name: str, features: ArrayLike) -> Array:
        features = np.asarray(features, float)
        padded = np.repeat(features[:1], self._count, axis=0)
        padded[self._rows] = features
        return self._whole.at(name, padded)[self._rows]

    def mean_at(self, name: str, draws: ArrayLike, weights: ArrayLike | None = None) -> Array:
        return self._whole.mean_at(name, draws, weights)[self._rows]


class _SomeSide:
    """Some rows of one side of a batch of pairs."""

    def __init__(self, whole: Any, rows: Array, factors: Array, count: int) -> None:
        self._whole, self._rows = whole, rows
        self.weights = whole.weights[rows] * factors
        self.fitted = _SomeFitted(whole.fitted, rows, count)

    def __getattr__(self, name: str) -> Array:
        return getattr(self._whole, name)[self._rows]
