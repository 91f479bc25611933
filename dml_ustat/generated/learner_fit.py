"""A second step that a learner fits, with the means over x and v that a dictionary offers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._types import Array
from ..crossfit.step import is_binary
from ..crossfit.workers import as_text, guarded
from ..learners.named import Chosen
from ..learners.training import Training, fit

_SLICES = 32  # points that stand for a distribution, in each row's mean over it
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over [0, 1)


def _representatives(key: Array, weights: Array, count: int) -> Array:
    """Pick for each of `count` rows a point from every slice of a distribution, sorted by `key`.

    The picks differ from row to row, so over the rows every point gets its due weight.
    """
    order = np.argsort(key, kind="stable")
    levels = (np.arange(_SLICES)[:, None] + (np.arange(count) + 0.5) * _GOLDEN % 1) / _SLICES
    places = np.searchsorted(weights[order].cumsum() / weights.sum(), levels)
    return order[places.clip(max=len(order) - 1)]


class LearnerFit:
    """The fits of a target's columns on the features x followed by the generated regressors v."""

    def __init__(self, name: str, learner: Chosen, columns: list[Training], width: int) -> None:
        """Take a training set for each column of the target; x has `width` columns."""
        self._typical, self._width = np.median(columns[0].x, axis=0), width
        with guarded(name, columns[0]) as caught:
            self._models = [fit(learner.learn, data) for data in columns]
        self.warnings = as_text(caught)

    def __call__(self, x: Array, v: Array) -> Array:
        """Predict each row, with a column for each of the target's."""
        points = np.column_stack([x, v])
        return np.column_stack([model(points) for model in self._models])

    def over_x(self, x: Array, weights: Array) -> Callable[[Array], Array]:
        """Return the mean over the rows of x, as a function of v."""
        key = self(x, np.tile(self._typical[self._width :], (len(x), 1)))[:, 0]

        def mean(v: Array) -> Array:
            picks = _representatives(key, weights, len(v))
            return np.mean([self(x[rows], v) for rows in picks], axis=0)

        return mean

    def over_v(self, x: Array, v: Array, weights: Array) -> Array:
        """Return the mean over the rows of v, at each row of x."""
        key = self(np.tile(self._typical[: self._width], (len(v), 1)), v)[:, 0]
        return np.mean(
            [self(x, v[rows]) for rows in _representatives(key, weights, len(x))], axis=0
        )


def training_sets(whole: Training, targets: Array, rows: Array) -> list[Training]:
    """Return some rows of a training set, once with each column of `targets`."""
    return [replace(whole, y=y, binary=is_binary(y[rows])).take(rows) for y in targets.T]
