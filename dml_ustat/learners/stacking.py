"""Convex combinations of learners."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Array
from .training import Predictor


def convex_weights(errors: Array) -> Array:
    """Return the non-negative weights, adding up to 1, that minimise ``|errors @ weights|``."""
    from scipy.optimize import nnls

    count = errors.shape[1]
    system = np.vstack([errors / (np.linalg.norm(errors) + 1e-300), np.ones(count)])
    weights = nnls(system, np.append(np.zeros(len(errors)), 1.0))[0]
    return weights / weights.sum()


def combined(predictors: Sequence[Predictor], weights: Array) -> Predictor:
    """Return the weighted sum of some fits."""
    used = [
        (weight, predict) for weight, predict in zip(weights, predictors, strict=True) if weight
    ]
    return lambda x: np.sum([weight * predict(x) for weight, predict in used], axis=0)
