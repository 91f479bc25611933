"""Fit a non-negative target's mean on the log scale, by Poisson quasi-likelihood."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._types import Array
from .auto.additive import Additive
from .auto.boosting import auto
from .training import Learner, Predictor, Training, fit, warn_unconverged

_MOST_STEPS, _SETTLED = 50, 1e-8  # the latter is a mean squared change in the log of the mean
_ADDITIVE_STEPS = 3
_LEAST_SHARE = 1e-6  # of the overall mean; a group of zeros would otherwise have no finite index


def _step(learner: Learner, data: Training, index: Array) -> Predictor:
    """Take a step of iteratively reweighted least squares from `index`; predict the new index."""
    mean = np.exp(index)
    working, weights = index + data.y / mean - 1, data.weights * mean
    centre = np.average(working, weights=weights)
    step = replace(data, y=working - centre, weights=weights / weights.mean(), binary=False)
    predict = fit(learner, step)
    limits = np.log([_LEAST_SHARE * data.y.mean(), np.e * data.y.max()])
    return lambda x: (centre + predict(x)).clip(*limits)


def _start(data: Training) -> Array:
    return np.log((data.y + np.average(data.y, weights=data.weights)) / 2)


def poisson_regression(least_squares: Learner, data: Training) -> Predictor:
    """Repeat weighted least squares until it is the Poisson regression."""
    index = _start(data)
    for _ in range(_MOST_STEPS):
        predict = _step(least_squares, data, index)
        index, before = predict(data.x), index
        if np.average((index - before) ** 2, weights=np.exp(index)) < _SETTLED:
            break
    else:
        warn_unconverged("The Poisson regression")
    return lambda x: np.exp(predict(x))


def auto_log_link(data: Training) -> Predictor:
    """Take a few steps with the additive learner, and the last with `auto`."""
    index = _start(data)
    for _ in range(_ADDITIVE_STEPS):
        index = _step(partial(Additive, logs=False), data, index)(data.x)
    predict = _step(auto, data, index)
    return lambda x: np.exp(predict(x))
