"""One split's estimate with its influence values, and their aggregation over splits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._types import Array
from ..errors import EstimationError, show


@dataclass(frozen=True)
class Overidentification:
    """Hansen's J of one split, and whether its iterated weight matrix `settled`."""

    statistic: float
    df: int
    settled: bool = True


@dataclass(frozen=True)
class Estimate:
    """One split's parameters, whose error is about the weighted mean of their influence values.

    Parameters
    ----------
    names : list of str
    params : ndarray, shape (p,)
    influence : ndarray, shape (n, p)
    """

    names: list[str]
    params: Array
    influence: Array
    overidentification: Overidentification | None = field(default=None, kw_only=True)

    def delta(self, names: Sequence[str], values: ArrayLike, gradient: ArrayLike) -> Estimate:
        """Return smooth functions of the parameters, by the delta method.

        Parameters
        ----------
        names : list of str
        values : array, shape (k,)
            The functions at `params`.
        gradient : array, shape (k, p)

        Returns
        -------
        Estimate
        """
        influence = self.influence @ np.asarray(gradient, float).T
        return Estimate(list(names), np.asarray(values, float), influence)

    def contrast(self, names: Sequence[str], matrix: ArrayLike) -> Estimate:
        """Return linear combinations of the parameters.

        Parameters
        ----------
        names : list of str
        matrix : array, shape (k, p)

        Returns
        -------
        Estimate
        """
        return self.delta(names, np.asarray(matrix) @ self.params, matrix)


def join(estimates: Sequence[Estimate], names: Sequence[str] | None = None) -> Estimate:
    """Set estimates from the same rows side by side."""
    return Estimate(
        [name for e in estimates for name in e.names] if names is None else list(names),
        np.concatenate([e.params for e in estimates]),
        np.column_stack([e.influence for e in estimates]),
    )


@dataclass(frozen=True)
class Stacked:
    """Estimates (splits x parameters) and influence values (splits x rows x parameters)."""

    names: list[str]
    params: Array
    influence: Array

    def split(self, split: int) -> Estimate:
        """Return one split's estimate."""
        return Estimate(self.names, self.params[split], self.influence[split])

    def splits(self) -> list[Estimate]:
        """Return every split's estimate."""
        return [self.split(s) for s in range(len(self.params))]


def stack(estimates: Sequence[Estimate]) -> Stacked:
    """Collect the splits, and refuse any that is not a number."""
    names = [str(name) for name in estimates[0].names]
    params = np.array([e.params for e in estimates])
    influence = np.array([e.influence for e in estimates])
    sound = np.isfinite(params).all(axis=0) & np.isfinite(influence).all(axis=(0, 1))
    if not sound.all():
        raise EstimationError(
            f"The estimate or variance of {show(np.array(names)[~sound])} is not finite. Check "
            "for extreme values in the data and for predictions that the moment divides by."
        )
    return Stacked(names, params, influence)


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
    centre: Callable[..., Array] = np.median if how == "median" else np.mean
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
