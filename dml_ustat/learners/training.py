"""What a learner is given, and what it gives back."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from .._types import Array
from ..errors import LearnerWarning
from .fold_assignment import assign_folds

Predictor = Callable[[Array], Array]
Value = TypeVar("Value")


@dataclass(frozen=True)
class Training:
    """The training rows of one fit. Weights have mean 1; `terms` groups the columns of x."""

    x: Array
    y: Array
    weights: Array
    cluster: Array | None
    terms: Array
    binary: bool
    seed: int
    names: tuple[str, ...] = ()  # of the columns of x, if the learner wants them
    peers: tuple[Training, ...] = ()  # other targets on these features, if the learner selects
    memory: dict[Hashable, Any] = field(default_factory=dict, compare=False, repr=False)

    def once(self, work: Callable[..., Value], *settings: Hashable) -> Value:
        """Return ``work(x, *settings)``, done once for all the targets fitted on this very x.

        The work never sees a target, so sharing it changes no fit.
        """
        key = work, id(self.x), settings
        if key not in self.memory:
            self.memory[key] = self.x, work(self.x, *settings)  # x is held, so its id stays its own
        return self.memory[key][1]

    def note_fitted(self, predict: Predictor, values: Array) -> None:
        """Keep the latest fit's predictions of these rows, if it has them at hand."""
        self.memory["fitted"] = predict, self.x, values

    def fitted(self, predict: Predictor) -> Array:
        """Predict these rows, unless that has been noted."""
        latest, x, values = self.memory.get("fitted", (None, None, None))
        return values if latest is predict and x is self.x else predict(self.x)

    def take(self, rows: Array) -> Training:
        """Return some of the rows."""
        weights = self.weights[rows]
        cluster = self.cluster
        if cluster is not None:
            cluster = np.unique(cluster[rows], return_inverse=True)[1]
            cluster = cluster if cluster.max() + 1 < len(cluster) else None  # each row is its own
        x, y, weights = self.x[rows], self.y[rows], weights / weights.mean()
        return replace(self, x=x, y=y, weights=weights, cluster=cluster, peers=(), memory={})

    def splits(self, count: int) -> list[tuple[Array, Array]]:
        """Return inner training and validation rows. Clusters stay whole, if there are two."""
        cluster = self.cluster if self.cluster is not None and self.cluster.any() else None
        rng = np.random.default_rng(self.seed)
        labels = assign_folds(len(self.y), count, rng, cluster, [self.y] if self.binary else [])
        return [
            (np.flatnonzero(labels != k), np.flatnonzero(labels == k)) for k in np.unique(labels)
        ]

    def thinned(self, most: int) -> Array:
        """Return a random part of the rows, of about `most` or fewer."""
        return self.splits(-(-len(self.y) // most))[0][1]

    @property
    def weighted(self) -> bool:
        """Whether the weights differ."""
        return bool(np.ptp(self.weights))


@dataclass(frozen=True)
class Selecting:
    """A predictor that tells which columns it uses. Any learner may return one."""

    predict: Predictor
    selected: Array

    def __call__(self, x: Array) -> Array:
        """Predict from all the columns."""
        return self.predict(x)


Learner = Callable[[Training], Predictor]
# Also given each row's arm: 0, 1, ... Its predictions have a column for each arm.
ArmsLearner = Callable[[Training, Array], Predictor]


def fit(learner: Learner, data: Training) -> Predictor:
    """Fit a learner, unless the target or the features leave nothing to learn."""
    if np.ptp(data.y) and data.x.shape[1]:
        return learner(data)
    value = data.weights @ data.y / len(data.y) if np.ptp(data.y) else data.y[0]
    return lambda x: np.full(len(x), value)


def warn_unconverged(what: str) -> None:
    """Say that a solver ran out of steps. A model gathers these from its fits, and warns once."""
    message = f"{what} did not converge, so its best point so far is used"
    warnings.warn(message, LearnerWarning, stacklevel=2)


def cross_validate(learners: list[Learner], data: Training, count: int = 3) -> Array:
    """Return each learner's inner out-of-fold predictions, one column each."""
    out = np.empty((len(data.y), len(learners)))
    for train, test in data.splits(count):
        part = data.take(train)
        out[test] = np.column_stack([fit(learner, part)(data.x[test]) for learner in learners])
    return out


def best_of(learners: list[Learner], data: Training) -> Predictor:
    """Fit the learner with the least cross-validated squared error."""
    errors = data.weights @ (cross_validate(learners, data) - data.y[:, None]) ** 2
    return learners[int(errors.argmin())](data)
