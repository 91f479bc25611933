"""Ridge regression and the ridge logit, each tuned along one path of penalties."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from .._types import Array
from .adapter import Adapted
from .newton import ridge_logit
from .training import Predictor, Training, best_of, warn_unconverged

PENALTIES = np.geomspace(1e4, 0.1, 11)  # for standardised columns
_WIDEST_NEWTON = 100  # columns; beyond, a Hessian costs more than the steps that it saves


def ridge(data: Training) -> Predictor:
    """Fit with the penalty whose cross-validated squared error is least."""
    if data.binary and data.x.shape[1] > _WIDEST_NEWTON:
        return _wide_logit(data)
    errors = np.zeros(len(PENALTIES))
    for train, test in data.splits(3):
        predicted = ridge_path(data.take(train), PENALTIES)(data.x[test])
        errors += data.weights[test] @ (predicted - data.y[test, None]) ** 2
    predict = ridge_path(data, PENALTIES[[errors.argmin()]])
    return lambda x: predict(x)[:, 0]


def ridge_path(data: Training, penalties: Array) -> Predictor:
    """Fit under each of some falling penalties; the predictions have a column for each."""
    if data.binary and np.ptp(data.y):
        coefs = _logit_path(data, penalties)
        return lambda x: expit(coefs[0] + x @ coefs[1:])
    centre, mean = (np.average(v, axis=0, weights=data.weights) for v in (data.x, data.y))
    root = np.sqrt(data.weights)
    slopes = _least_squares_path(
        (data.x - centre) * root[:, None], (data.y - mean) * root, penalties
    )
    return lambda x: mean + (x - centre) @ slopes


def _least_squares_path(x: Array, y: Array, penalties: Array) -> Array:
    """Decompose the smaller of the two Gram matrices, once for all penalties."""
    if x.shape[1] <= len(x):
        sizes, axes = np.linalg.eigh(x.T @ x)
        return axes @ ((y @ x @ axes)[:, None] / (sizes[:, None] + penalties))
    sizes, axes = np.linalg.eigh(x @ x.T)
    return x.T @ (axes @ ((y @ axes)[:, None] / (sizes[:, None] + penalties)))


def _logit_path(data: Training, penalties: Array) -> Array:
    """Start each search where the last one ended. The intercept, which is free, comes first."""
    design = np.asfortranarray(np.column_stack([np.ones(len(data.y)), data.x]))
    penalised = np.diag([0.0] + [1.0] * data.x.shape[1])
    path: list[Array] = []
    for size in penalties:
        start = path[-1] if path else None
        found = ridge_logit(design, data.y, data.weights, size * penalised, start=start)
        if not found.converged:
            warn_unconverged("The ridge logit")
        path.append(found.coefs)
    return np.column_stack(path)


def _wide_logit(data: Training) -> Predictor:
    from sklearn.linear_model import LogisticRegression

    logits = [LogisticRegression(C=1 / size, max_iter=2_000) for size in PENALTIES]
    return best_of([Adapted.of(logit) for logit in logits], data)
