"""`auto` for an outcome in several arms: what they share, how each differs, and what is left."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._types import Array
from ...inference.weighted import weighted_sd
from ..training import Predictor, Training, fit
from .boosting import auto, is_rough
from .undersmoothing import undersmoothed

_LEAST_SPREAD = 1e-6  # of the widest arm's; it keeps the weights of an exact fit finite


def auto_in_arms(data: Training, arm: Array) -> Predictor:
    """Fit the target's mean in arms 0, 1, ...; the predictions have a column for each.

    Where an arm has few rows, a fit of that arm alone extrapolates blindly, and the propensity is
    too extreme there to correct it. So the arms first share one fit, and each is shrunk toward
    that, as Hahn, Murray and Carvalho (2020) shrink toward a constant effect.
    """
    dummies = np.eye(int(arm.max()) + 1)[:, 1:]  # a row for each arm
    own = [arm == value for value in range(len(dummies))]
    if not data.x.shape[1] or not all(np.ptp(data.y[rows]) for rows in own):  # nothing to share
        apart = [fit(auto, data.take(rows)) for rows in own]
        return lambda x: np.column_stack([predict(x) for predict in apart])

    terms = np.append(np.zeros(dummies.shape[1], int), data.terms + 1)
    with_arms = np.column_stack([dummies[arm.astype(int)], data.x])
    together = replace(_by_precision(data, own), x=with_arms, terms=terms)
    shared = auto(together)
    left = data.y - together.fitted(shared)

    residuals = replace(data, y=left.copy(), binary=False)
    departures = []
    for rows in own:
        in_arm = residuals.take(rows)
        departures.append(fit(partial(auto, leftover=True), in_arm))
        left[rows] -= in_arm.fitted(departures[-1])

    remaining = _by_precision(replace(residuals, y=left), own)
    rest = undersmoothed(remaining, data.y - left, rough=is_rough(shared))

    binary = data.binary  # the predictor must not hold on to the training rows

    def predict(x: Array) -> Array:
        means = [
            shared(np.column_stack([np.tile(row, (len(x), 1)), x])) + departure(x)
            for row, departure in zip(dummies, departures, strict=True)
        ]
        total = np.column_stack(means) + rest(x)[:, None]
        return total.clip(0, 1) if binary else total

    return predict


def _by_precision(data: Training, own: list[Array]) -> Training:
    """Weigh each arm by its inverse variance, so that a noisy one does not drown the other."""
    spreads = np.array([weighted_sd(data.y[rows], data.weights[rows]) for rows in own])
    if data.binary or not spreads.any():  # a logit's likelihood already weighs the rows so
        return data
    relative = np.maximum(spreads / spreads.max(), _LEAST_SPREAD)
    weights = data.weights / np.select(own, list(relative**2))
    return replace(data, weights=weights / weights.mean())
