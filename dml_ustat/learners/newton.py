"""Newton steps that never go uphill, and the logit that they solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._types import Array
from .training import Training, warn_unconverged

_HALVINGS = 30  # a billionth of a step is no step
_ROUNDING = 1e-9  # a rise in the loss below this share of it is rounding error
_MOST_STEPS = 100  # near separation each step adds about 1 to the log-odds; otherwise 10 suffice
_NO_GAIN = 1e-10  # of the log-likelihood, in which one standard error is worth 1/2
# A Newton step that moves no log-odds further than this cannot raise the loss (Bach 2010).
_SAFE_STEP = 1.0


def logit_loss(index: Array, y: Array, weights: Array) -> float:
    """Return minus the log-likelihood of a 0/1 target at the log-odds `index`."""
    softplus = np.maximum(index, 0) + np.log1p(np.exp(-np.abs(index)))  # quicker than logaddexp
    return float(weights @ (softplus - y * index))


def is_short(change: Array) -> bool:
    """Whether a Newton step that changes the log-odds so can be taken whole, without a check."""
    return bool(np.abs(change).max() <= _SAFE_STEP)


def descend(loss: Callable[[Array], float], start: Array, proposed: Array) -> tuple[Array, bool]:
    """Halve a step until the loss does not rise. Return its end, and whether it was taken whole.

    A whole Newton step overshoots where a class is rare or a column has a heavy tail, and the
    next, taken where the likelihood is flat, overshoots further.
    """
    before = loss(start)
    for halvings in range(_HALVINGS):
        if loss(proposed) <= before + _ROUNDING * abs(before):
            return proposed, not halvings
        proposed = (start + proposed) / 2
    return start, False


@dataclass(frozen=True)
class Logit:
    """The coefficients of a logit, and whether the search for them ended at the optimum."""

    coefs: Array
    converged: bool


def ridge_logit(
    design: Array, y: Array, weights: Array, penalty: Array, *, start: Array | None = None
) -> Logit:
    """Minimise the logit's loss plus ``coefs @ penalty @ coefs / 2``."""

    def loss(coefs: Array) -> float:
        return logit_loss(design @ coefs, y, weights) + float(coefs @ penalty @ coefs) / 2

    coefs = np.zeros(design.shape[1]) if start is None else start
    for _ in range(_MOST_STEPS):
        p = expit(design @ coefs)
        gradient = design.T @ (weights * (y - p)) - penalty @ coefs
        hessian = (design.T * (weights * p * (1 - p))) @ design + penalty
        step = np.linalg.solve(hessian, gradient)
        coefs = coefs + step if is_short(design @ step) else descend(loss, coefs, coefs + step)[0]
        if gradient @ step < _NO_GAIN:
            return Logit(coefs, converged=True)
    return Logit(coefs, converged=False)


def logit_with_constant(columns: Array, data: Training, ridge: float, name: str) -> Array:
    """Return the intercept and the penalised slopes of a learner's logit, or warn by its `name`."""
    design = np.column_stack([np.ones(len(columns)), columns])
    penalty = np.diag(np.append(0, np.full(columns.shape[1], ridge)))
    found = ridge_logit(design, data.y, data.weights, penalty)
    if not found.converged:
        warn_unconverged(name)
    return found.coefs
