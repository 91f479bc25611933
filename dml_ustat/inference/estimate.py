"""One split's estimate with its influence values, and their aggregation over splits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._types import Array


@dataclass
class Estimate:
    """Parameters whose error is, to first order, the weighted mean of `influence`.

    `parts` holds further estimates from the same split, and `stats` plain numbers or arrays.
    """

    names: list[str]
    params: Array
    influence: Array
    parts: dict[str, Estimate] = field(default_factory=dict)
    stats: dict[str, Any] = field(default_factory=dict)

    def delta(self, names: Sequence[str], values: Any, gradient: Any) -> Estimate:
        """Return smooth functions of the parameters, given their values and gradients."""
        influence = self.influence @ np.asarray(gradient, float).T
        return Estimate(list(names), np.asarray(values, float), influence)

    def contrast(self, names: Sequence[str], matrix: Any) -> Estimate:
        """Return linear combinations of the parameters."""
        return self.delta(names, np.asarray(matrix) @ self.params, matrix)


def join(estimates: Sequence[Estimate], names: Sequence[str] | None = None) -> Estimate:
    """Set estimates from the same rows side by side."""
    return Estimate(
        [name for e in estimates for name in e.names] if names is None else list(names),
        np.concatenate([e.params for e in estimates]),
        np.column_stack([e.influence for e in estimates]),
    )


def correlation(cov: Array) -> Array:
    """Scale a covariance to a unit diagonal; constant coordinates count as uncorrelated."""
    sd = np.sqrt(np.diag(cov))
    sd = np.where(sd > 0, sd, 1.0)
    out = cov / np.outer(sd, sd)
    np.fill_diagonal(out, 1.0)
    return out


def aggregate(params: Array, covs: Array, how: str) -> tuple[Array, Array]:
    """Combine splits as in Chernozhukov et al. (2018, 3.4).

    Medians are taken per coordinate. A median of matrices need not be positive semi-definite,
    so the correlations come from their mean.
    """
    centre: Any = np.median if how == "median" else np.mean
    point = centre(params, axis=0)
    gaps = params - point
    total = covs + gaps[:, :, None] * gaps[:, None, :]
    sd = np.sqrt(centre(np.diagonal(total, axis1=1, axis2=2), axis=0))
    return point, correlation(total.mean(axis=0)) * np.outer(sd, sd)


def critical_value(alpha: float) -> float:
    """Return the two-sided normal critical value."""
    return float(-ndtri(alpha / 2))


def simultaneous_critical_value(cov: Array, alpha: float) -> float:
    """Return the sup-t critical value.

    A Gaussian multiplier bootstrap of the influence values is exactly normal with their
    covariance, so this draws from that normal, with a fixed seed.
    """
    values, vectors = np.linalg.eigh(correlation(cov))
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    rng = np.random.default_rng(0)
    peaks = [np.abs(rng.standard_normal((20_000, len(cov))) @ root).max(axis=1) for _ in range(10)]
    value = np.quantile(np.concatenate(peaks), 1 - alpha)
    return float(np.clip(value, critical_value(alpha), critical_value(alpha / len(cov))))
