"""Means and variances under sampling weights, clusters and strata."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .weighted import group_totals


@dataclass(frozen=True)
class Survey:
    """How the rows were sampled. Clusters and strata are coded 0, 1, ..."""

    weights: Array
    cluster: Array | None = None
    strata: Array | None = None

    def mean(self, values: Array) -> Array:
        """Return the weighted mean of each column."""
        return self.weights @ values / self.weights.sum()

    def cov(self, values: Array) -> Array:
        """Return the sampling covariance of the weighted means of the columns."""
        totals = (values - self.mean(values)) * (self.weights / self.weights.sum())[:, None]
        if self.cluster is None and self.strata is None:
            return totals.T @ totals
        strata = np.zeros(len(totals), int) if self.strata is None else self.strata
        if self.cluster is not None:
            totals = group_totals(totals, self.cluster)
            strata, by_row = np.zeros(len(totals), int), strata
            strata[self.cluster] = by_row
        size = np.bincount(strata)[:, None]
        totals = totals - (group_totals(totals, strata) / size)[strata]
        totals *= np.sqrt(size / (size - 1))[strata]
        return totals.T @ totals

    def se(self, values: Array) -> Array:
        """Return the standard error of the weighted mean of each column."""
        return np.sqrt(np.diag(self.cov(values)))

    def plain_se(self, values: Array) -> Array:
        """Return the same without strata or small-sample factors, to set a bandwidth by."""
        totals = (values - self.mean(values)) * (self.weights / self.weights.sum())[:, None]
        totals = totals if self.cluster is None else group_totals(totals, self.cluster)
        return np.sqrt(np.diag(totals.T @ totals))

    def effective_size(self, factor: Array | float = 1.0) -> float:
        """Return Kish's count of independent units, for the weights times `factor`."""
        weights: Array = self.weights * factor
        if self.cluster is not None:
            weights = np.bincount(self.cluster, weights=weights)
        return float(weights.sum() ** 2 / (weights @ weights))

    @property
    def name(self) -> str:
        """The covariance type."""
        kind = "robust" if self.cluster is None else "cluster"
        return kind if self.strata is None else f"{kind}, stratified"
