"""The functions of the regressors that a Riesz representer is built from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._types import Array
from ..crossfit.step import is_binary
from ..learners.auto.basis import curve
from ..learners.interpolation import interpolate
from ..learners.stacking import combined
from ..learners.training import Learner, Training, fit

_TRIM = 0.01  # of a propensity score
_MOST_CURVED = 25  # controls; any others enter linearly
_MOST_CROSSED = 3  # treatments whose residuals are multiplied with every function of the controls

Map = Callable[[Array], Array]


def _smooth(values: Array, size: int) -> Map:
    """Return the map to a standardised variable and, if it has many values, some curves of it."""
    mean, sd = values.mean(), values.std() or np.inf
    size = min(size, len(np.unique(values[:: len(values) // 1_000 + 1])) - 2)
    if size < 1 or np.isinf(sd):
        return lambda own: ((own - mean) / sd)[:, None]
    knots, table, _ = curve(values, size)
    return lambda own: np.column_stack([(own - mean) / sd, interpolate(own, knots, table)])


def _products(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _in_sample(learner: Learner, data: Training) -> tuple[Map, Array]:
    predict = fit(learner, data)
    return predict, predict(data.x)


def _out_of_fold(learner: Learner, data: Training) -> tuple[Map, Array]:
    """Return the mean of some fits, and each observation's prediction by the one that left it out.

    The inverse of a propensity score is far smaller in sample than it is on new observations.
    """
    fits, means = [], np.empty(len(data.y))
    for train, held_out in data.splits(3):
        fits.append(fit(learner, data.take(train)))
        means[held_out] = fits[-1](data.x[held_out])
    return combined(fits, np.full(len(fits), 1 / len(fits))), means


class _Treatment:
    """The atoms of one treatment. They are built on its regression on the controls.

    The representer of an average derivative is a function of that regression's residual, and that
    of an average treatment effect is the inverse of the propensity score.
    """

    def __init__(self, values: Array, controls: Training, learner: Learner) -> None:
        self.binary = is_binary(values)
        data = replace(controls, y=values, binary=self.binary)
        self.mean, self.training_means = (_out_of_fold if self.binary else _in_sample)(
            learner, data
        )
        mean, size = self.training_means, int(np.clip(len(values) ** 0.25 / 1.5, 2, 6))
        self.of_mean, self.of_value = _smooth(mean, 3), _smooth(values, size)
        self.of_residual = _smooth(values - mean, size)

    def atoms(self, values: Array, mean: Array) -> tuple[Array, Array, Array]:
        """Return the unpenalised atoms, the others, and what to multiply with the controls."""
        of_mean, of_value = self.of_mean(mean), self.of_value(values)
        if self.binary:
            p = mean.clip(_TRIM, 1 - _TRIM)
            free = np.column_stack([values / p, (1 - values) / (1 - p)])
            return free, np.hstack([of_value, of_mean, of_value * of_mean]), of_value
        residual = self.of_residual(values - mean)
        crossed = _products(residual[:, :3], of_mean[:, :3])
        return (
            residual[:, :1],
            np.hstack([residual[:, 1:], of_value, of_mean, crossed]),
            residual[:, :1],
        )


class Dictionary:
    """Curves of the treatments, of their residuals and of the controls, and products of those."""

    def __init__(self, data: Training, treatments: int, learner: Learner) -> None:
        self._count, x = treatments, np.ascontiguousarray(data.x[:, treatments:])
        controls = replace(data, x=x, terms=data.terms[treatments:], memory={})
        self._treatments = [_Treatment(d, controls, learner) for d in data.x.T[:treatments]]
        self._controls = [_smooth(own, 2 * (k < _MOST_CURVED)) for k, own in enumerate(x.T)]
        means = [treatment.training_means for treatment in self._treatments]
        self._known = [(x, means, self._curves(x))]
        free, penalised = self._blocks(data.x)
        self.free = np.repeat([True, False], [free.shape[1], penalised.shape[1]])
        self._scale = np.sqrt(np.mean(np.hstack([free, penalised]) ** 2, axis=0)).clip(1e-8)

    def _curves(self, x: Array) -> Array:
        curves = [own(column) for own, column in zip(self._controls, x.T, strict=True)]
        return np.hstack([np.empty((len(x), 0)), *curves])

    def _of_controls(self, x: Array) -> tuple[list[Array], Array]:
        """Return the treatments' means and the controls' curves. Most points share their x."""
        for known, means, curves in self._known:
            if np.array_equal(known, x):
                return means, curves
        x = np.ascontiguousarray(x)
        return [treatment.mean(x) for treatment in self._treatments], self._curves(x)

    def _blocks(self, regressors: Array) -> tuple[Array, Array]:
        means, curves = self._of_controls(regressors[:, self._count :])
        free, penalised = [np.ones((len(regressors), 1))], [curves]
        for k, (treatment, mean) in enumerate(zip(self._treatments, means, strict=True)):
            own, others, factor = treatment.atoms(regressors[:, k], mean)
            free.append(own)
            penalised += [others, factor * curves] if k < _MOST_CROSSED else [others]
        return np.hstack(free), np.hstack(penalised)

    def __call__(self, regressors: Array) -> Array:
        """Evaluate the atoms."""
        return np.hstack(self._blocks(regressors)) / self._scale

    def with_residuals(self, regressors: Array) -> Array:
        """Return the regressors beside each treatment's mean and residual, for trees."""
        means = self._of_controls(regressors[:, self._count :])[0]
        residuals = [regressors[:, k] - mean for k, mean in enumerate(means)]
        return np.column_stack([regressors, *means, *residuals])

    def forget(self) -> None:
        """Let go of the training observations."""
        self._known = []
