"""The quick learner that `check_model` fits with."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from .._types import Array
from .newton import ridge_logit
from .training import warn_unconverged
from .whiten import Standardiser

_TRIM = 1e-3


@dataclass
class Probe:
    """A linear or logistic regression that ignores weights, so that it stays put when they move.

    Attributes
    ----------
    shift, stretch : float
        Deliberate errors: a constant, and a multiple of the centred prediction.
    flexible : bool
        Add a forest of the residuals.
    """

    shift: float = 0.0
    stretch: float = 0.0
    flexible: bool = False

    def fit(self, x: Array, y: Array) -> Self:
        """Fit on the training rows."""
        self._standard = Standardiser(x)
        self._binary = bool(((y == 0) | (y == 1)).all())
        self._limits = (_TRIM, 1 - _TRIM) if self._binary else (y.min(), y.max())
        design = self._design(x)
        self._coefs = _logit(design, y) if self._binary else _least_squares(design, y)
        if self.flexible:
            from sklearn.ensemble import ExtraTreesRegressor

            forest = ExtraTreesRegressor(30, min_samples_leaf=10, random_state=0)
            self._forest = forest.fit(x, y - self._linear(x))
        fitted = self._unbiased(x)
        self._mean, self._spread, self._unit = fitted.mean(), fitted.std() + 1e-300, y.std()
        return self

    def predict(self, x: Array) -> Array:
        """Predict, within the range of the target and with the deliberate errors."""
        fitted = self._unbiased(x)
        direction = self.shift + self.stretch * (fitted - self._mean) / self._spread
        return fitted + direction * (fitted * (1 - fitted) if self._binary else self._unit)

    def _design(self, x: Array) -> Array:
        return np.column_stack([np.ones(len(x)), self._standard(x)])

    def _linear(self, x: Array) -> Array:
        index = self._design(x) @ self._coefs
        return expit(index) if self._binary else index

    def _unbiased(self, x: Array) -> Array:
        rest = self._forest.predict(x) if self.flexible else 0.0
        return np.clip(self._linear(x) + rest, *self._limits)


def _penalty(design: Array) -> Array:
    """Return a ridge that matters only when the features are many against the rows."""
    rows, columns = design.shape
    size = 0.1 + columns**2 / rows
    return size * np.diag(np.arange(columns) > 0)


def _least_squares(design: Array, y: Array) -> Array:
    return np.linalg.solve(design.T @ design + _penalty(design), design.T @ y)


def _logit(design: Array, y: Array) -> Array:
    found = ridge_logit(design, y, np.ones(len(y)), _penalty(design))
    if not found.converged:
        warn_unconverged("The probe's logit")
    return found.coefs
