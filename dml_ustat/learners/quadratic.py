"""Least squares on the predictors and their squares, which balances means and variances."""

from __future__ import annotations

import numpy as np

from .._types import Array
from .limits import Limits
from .shared_points import evaluated
from .training import Predictor, Training

_FLAT = 1e-10  # of a standardised direction's variance; less is rounding


class Quadratic:
    """A constant, the predictors and perhaps their squares, whitened on some observations.

    The least-squares coefficients of y are ``(shares * y) @ self(x)``.

    Parameters
    ----------
    x : ndarray, shape (n, k)
    shares : ndarray, shape (n,)
        Weights that add up to 1.
    linear, squares : float
        The ridge penalties of the standardised columns, relative to their variance. Without one
        for the `squares` there are none. A square is constant from one standard deviation beyond
        the range of `x`, so that an outlier does not carry the prediction.
    """

    def __init__(
        self, x: Array, shares: Array, *, linear: float = 0.0, squares: float | None = None
    ) -> None:
        low, high, margin = x.min(axis=0), x.max(axis=0), x.std(axis=0)
        self._mean, self._range = shares @ x, (low - margin, high + margin)
        self._curved = ((x > low) & (x < high)).any(axis=0) & (squares is not None)
        columns = self._columns(x)
        self._centre = shares @ columns
        centred = columns - self._centre
        scale = np.where(np.ptp(columns, axis=0) > 0, np.sqrt(shares @ centred**2), np.inf)
        penalties = np.repeat([linear, squares or 0.0], [x.shape[1], self._curved.sum()])
        gram = (centred.T * shares) @ centred / np.outer(scale, scale) + np.diag(penalties)
        sizes, axes = np.linalg.eigh(gram)
        self._rotation = axes[:, sizes > _FLAT] / np.sqrt(sizes[sizes > _FLAT]) / scale[:, None]

    def _columns(self, x: Array) -> Array:
        return np.hstack([x, (x.clip(*self._range) - self._mean)[:, self._curved] ** 2])

    def __call__(self, x: Array) -> Array:
        """Return the basis at some points."""
        return np.column_stack(
            [np.ones(len(x)), (self._columns(x) - self._centre) @ self._rotation]
        )


def quadratic(data: Training) -> Predictor:
    """Fit it without a penalty, and hold it constant far beyond the training range."""
    shares = data.weights / data.weights.sum()
    basis = data.once(_unpenalised, shares.tobytes())
    coefs = (shares * data.y) @ data.once(basis)
    limits = data.once(Limits.around)

    def predict(x: Array) -> Array:
        return evaluated(basis, evaluated(limits.held, x)) @ coefs

    data.note_fitted(predict, data.once(basis) @ coefs)
    return predict


def _unpenalised(x: Array, shares: bytes) -> Quadratic:
    return Quadratic(x, np.frombuffer(shares), squares=0.0)
