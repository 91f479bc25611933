"""Means and variances under sampling weights, clusters and strata."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .frame import Frame
from .replicates import Jackknife, Published, Replicates
from .two_way import two_way_cov
from .weighted import group_totals


@dataclass(frozen=True)
class Sampling:
    """How the rows were sampled. Clusters and strata are coded 0, 1, ...

    Without a `frame` the rows are the whole sample, and inference is normal.
    """

    weights: Array
    cluster: Array | None = None
    strata: Array | None = None
    frame: Frame | None = None
    published: Published | None = None
    second_cluster: Array | None = None
    inflation: float = 1.0  # of every variance, for degrees of freedom such as fixed effects take

    @property
    def ways(self) -> tuple[Array, ...]:
        """Both clusterings, if there are two."""
        if self.cluster is None or self.second_cluster is None:
            return ()
        return self.cluster, self.second_cluster

    def mean(self, values: Array) -> Array:
        """Return the weighted mean of each column."""
        return self.weights @ values / self.weights.sum()

    def cov(self, values: Array) -> Array:
        """Return the sampling covariance of the weighted means of the columns."""
        return self.inflation * self._cov(values)

    def _cov(self, values: Array) -> Array:
        if self.ways:
            return two_way_cov(self._terms(values), *self.ways)
        if self.published is not None:
            return self.published.cov(self.published.totals(self._terms(values)))
        if self.cluster is None and self.strata is None and self.frame is None:
            terms = self._terms(values)
            return terms.T @ terms
        return self._frame().cov(self._unit_totals(values), self._homes())

    def se(self, values: Array) -> Array:
        """Return the standard error of the weighted mean of each column."""
        return np.sqrt(np.diag(self.cov(values)))

    def plain_se(self, values: Array) -> Array:
        """Return the same without strata or small-sample factors, to set a bandwidth by."""
        totals = self._unit_totals(values)
        return np.sqrt(np.diag(totals.T @ totals))

    def effective_size(self, factor: Array | float = 1.0) -> float:
        """Return Kish's count of independent units, for the weights times `factor`."""
        weights: Array = self.weights * factor
        if self.cluster is not None:
            weights = np.bincount(self.cluster, weights=weights)
        return float(weights.sum() ** 2 / (weights @ weights))

    def effective_units(self) -> float:
        """Return the number of equal units that would estimate a variance as well as these do.

        It is that of Carter, Schnepel and Steigerwald (2017) for a mean, when the rows of a cluster
        are perfectly correlated.
        """
        sizes = self.weights if self.cluster is None else np.bincount(self.cluster, self.weights)
        return float((sizes @ sizes) ** 2 / np.sum(sizes**4))

    def replicates(self) -> Replicates | None:
        """Return the replicate weights, if the design has any."""
        if self.frame is None or not self.frame.jackknife:
            return self.published
        units = np.arange(len(self.weights)) if self.cluster is None else self.cluster
        return Jackknife(units, self._homes(), self.frame)

    def linearised(self, params: Array, influence: Array, replicates: Replicates) -> Array:
        """Return each replicate's estimate to first order."""
        return params + replicates.totals(self._terms(influence))

    @property
    def count(self) -> int:
        """The number of units that have a row in use."""
        return len(self.weights) if self.cluster is None else int(self.cluster.max()) + 1

    @property
    def use_t(self) -> bool:
        """Whether intervals and tests use the t distribution with `df`."""
        return self.frame is not None or self.published is not None

    @property
    def df(self) -> float:
        """The units less the strata, among the rows in use; or the replicates' rank less one."""
        if self.published is not None:
            return self.published.df
        if self.ways:
            return int(min(way.max() for way in self.ways))
        homes = self._homes()
        df = max(len(homes) - int(homes.max()) - 1, 1)
        if self.frame is not None and self.frame.jackknife:
            share = min(self.effective_units() / (len(homes) - 1), 1)
            return max(round(df * share, 6), 1)
        return df

    @property
    def name(self) -> str:
        """The covariance type."""
        if self.published is not None:
            return f"{len(self.published)} {self.published.method} replicates"
        if self.ways:
            return "two-way cluster"
        kind = "robust" if self.cluster is None else "cluster"
        if self.frame is not None and self.frame.jackknife:
            kind = "jackknife"
        return kind if self.strata is None else f"{kind}, stratified"

    def _terms(self, values: Array) -> Array:
        """Return what each row adds to the error of the weighted means."""
        terms = values - self.mean(values)
        terms *= (self.weights / self.weights.sum())[:, None]
        return terms

    def _unit_totals(self, values: Array) -> Array:
        terms = self._terms(values)
        return terms if self.cluster is None else group_totals(terms, self.cluster)

    def _homes(self) -> Array:
        """Return the stratum of each unit."""
        strata = np.zeros(len(self.weights), int) if self.strata is None else self.strata
        if self.cluster is None:
            return strata
        homes = np.zeros(self.cluster.max() + 1, int)
        homes[self.cluster] = strata
        return homes

    def _frame(self) -> Frame:
        if self.frame is not None:
            return self.frame
        units = np.bincount(self._homes())
        return Frame(units=units, fractions=np.zeros(len(units)))
