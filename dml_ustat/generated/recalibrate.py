"""Mend a fit whose error is too large for a linear correction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logit

from .._types import Array
from ..inference.sampling import Sampling
from ..inference.weighted import weighted_sd
from ..learners.auto.additive import Additive
from ..learners.training import Training, cross_validate, fit

# What a linear correction leaves is about the squared error over the fit's variance. That is let
# be up to this many times n^(-1/2), the order of the standard error.
_TOLERATED = 2.0
_EVIDENCE = 1.0  # the t statistic of the validated gain; a needless mend costs little

Recalibration = Callable[[Array, Array], Array]  # from predictions and features, better ones


def recalibration(data: Training, predicted: Array) -> Recalibration | None:
    """Fit the target on out-of-sample predictions and the features, if that gains enough.

    This undoes heavy shrinkage, and much of the noise of a forest.
    """

    def columns(predicted: Array, features: Array) -> Array:
        index = logit(predicted.clip(0.01, 0.99)) if data.binary else predicted
        return np.column_stack([features, index])

    terms = np.append(data.terms, data.terms.max(initial=0) + 1)
    data = replace(data, x=columns(predicted, data.x), terms=terms)
    learner, survey = partial(Additive, logs=False), Sampling(data.weights, data.cluster)
    better = fit(learner, data)
    recalibrated = data.fitted(better)
    spread = weighted_sd(np.column_stack([predicted, recalibrated]), data.weights).min()
    tolerated = _TOLERATED * spread**2 / np.sqrt(survey.effective_size())
    if survey.mean((recalibrated - predicted) ** 2) <= tolerated:
        return None
    validated = cross_validate([learner], data)
    gain = (data.y - predicted)[:, None] ** 2 - (data.y[:, None] - validated) ** 2
    if survey.mean(gain)[0] <= max(tolerated, _EVIDENCE * survey.se(gain)[0]):
        return None
    return lambda predicted, features: better(columns(predicted, features))
