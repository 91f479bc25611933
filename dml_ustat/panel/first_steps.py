"""Parametric first steps that are fitted in sample, and whose error enters the variance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._types import Array
from ..learners.newton import ridge_logit
from ..learners.quadratic import Quadratic

_ALONE = 1 - 1e-8  # a leverage at which a cluster fits itself, and so leaves no residual
_SMALL_LEVERAGE = 0.02  # of a cluster; with less, its rows can be left out one by one
_SEPARATED = 30.0  # log-odds per standard deviation; a logit that steep has no finite optimum


class LeastSquares:
    """The regression of `y` on a `basis` of `x`, among observations with these `shares`."""

    def __init__(self, basis: Quadratic, x: Array, y: Array, shares: Array) -> None:
        self.basis, self._design, self._shares = basis, basis(x), shares
        self.coefs = (shares * y) @ self._design
        self.residuals = y - self._design @ self.coefs

    def loadings(self, gradient: Array) -> Array:
        """Return the weight of each observation's outcome in ``gradient @ coefs``."""
        return self._shares * (self._design @ gradient)

    def errors(self, gradient: Array) -> Array:
        """Return what each observation adds to the error of ``gradient @ coefs``."""
        return self.loadings(gradient) * self.residuals

    def jackknife_errors(self, gradient: Array, cluster: Array | None) -> Array:
        """Return the same, such that a cluster's total is the exact effect of deleting it."""
        roots = self._design * np.sqrt(self._shares)[:, None]
        leverage = np.square(roots).sum(axis=1)
        loadings = self._design @ gradient / np.where(leverage < _ALONE, 1 - leverage, 1)
        if cluster is not None:
            heavy = (np.bincount(cluster, leverage) > _SMALL_LEVERAGE) & (np.bincount(cluster) > 1)
            for rows in (cluster == code for code in np.flatnonzero(heavy)):
                sizes, axes = np.linalg.eigh(roots[rows].T @ roots[rows])
                without = axes @ (gradient @ axes / np.where(sizes < _ALONE, 1 - sizes, 1))
                loadings[rows] = self._design[rows] @ without
        return self._shares * loadings * self.residuals


def adjustment_basis(x: Array, shares: Array, cluster: Array | None) -> Quadratic:
    """Return the controls, and their squares under a penalty that suits the number of clusters.

    The controls themselves are penalised only if they number over half of the observations.
    """
    count = len(x) if cluster is None else len(np.unique(cluster))
    width = int((np.ptp(x, axis=0) > 0).sum())
    linear = width / len(x) if 2 * width > len(x) else 0.0
    return Quadratic(x, shares, linear=linear, squares=width / count)


class Logit(NamedTuple):
    """A propensity score by maximum likelihood, among the observations of both groups."""

    design: Array
    propensity: Array
    influence: Array  # each observation's part in the error of the coefficients

    @classmethod
    def fitted(cls, x: Array, treated: Array, shares: Array) -> Logit | None:
        """Return the logit, or None if the controls separate the groups."""
        design = Quadratic(x, shares)(x)
        # The penalty keeps the search finite under separation, and moves no printed digit.
        penalty = 1e-10 * np.eye(design.shape[1])
        found = ridge_logit(design, 1.0 * treated, len(x) * shares, penalty)
        p = expit(design @ found.coefs)
        if not found.converged or np.abs(p - treated).max() < 1e-3:
            return None
        if np.linalg.norm(found.coefs[1:]) > _SEPARATED:
            return None
        hessian = (design.T * (shares * p * (1 - p))) @ design
        scores = design * (shares * (treated - p))[:, None]
        return cls(design, p, scores @ np.linalg.pinv(hessian, hermitian=True))
