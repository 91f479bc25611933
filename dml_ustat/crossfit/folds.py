"""Assign rows to folds."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..errors import DataError
from ..learners.dealing import deal


def seed_of(*key: Any) -> int:
    """Return a seed that depends on the key alone, on every machine and in every process."""
    words = [part if isinstance(part, int) else zlib.crc32(str(part).encode()) for part in key]
    return int(np.random.SeedSequence([len(words), *words]).generate_state(1)[0] >> 1)


@dataclass(frozen=True)
class Splits:
    """The repeated splits. `units` are the folds, or their halves: unit u is in fold u // parts.

    With `count == 1` nothing is fitted: all nuisances are fixed scores.
    """

    units: tuple[Array, ...]
    count: int
    parts: int = 1

    def __len__(self) -> int:
        return len(self.units)

    def folds(self, split: int) -> Array:
        """Return each row's fold."""
        return self.units[split] // self.parts

    def fold(self, fold: int) -> frozenset[int]:
        """Return the units of a fold."""
        return frozenset(range(fold * self.parts, (fold + 1) * self.parts))

    def others(self, excluded: frozenset[int]) -> list[int]:
        """Return the units outside a set."""
        return [u for u in range(self.count * self.parts) if u not in excluded]

    def rows(self, split: int, units: frozenset[int]) -> Array:
        """Mark the rows in a set of units."""
        return in_units(self.units[split], units)

    def halved(self, seed: int, cluster: Array | None) -> Splits:
        """Cut each fold in two at random."""
        units = []
        for split, folds in enumerate(self.units):
            rng = np.random.default_rng(seed_of(seed, "halves", split))
            owner = np.arange(len(folds)) if cluster is None else cluster
            home = np.zeros(owner.max() + 1, int)
            home[owner] = folds
            order = np.lexsort((rng.random(len(home)), home))
            home[order] = 2 * home[order] + np.arange(len(home)) % 2
            units.append(home[owner])
        return Splits(tuple(units), self.count, 2)


def in_units(labels: Array, units: frozenset[int]) -> Array:
    """Mark the labels that are in a set."""
    out = np.zeros(len(labels), bool)
    for unit in units:
        out |= labels == unit
    return out


def random_splits(
    n: int, count: int, repeats: int, seed: int, cluster: Array | None, balance: Sequence[Array]
) -> Splits:
    """Draw the splits."""
    if cluster is not None and cluster.max() + 1 < count:
        raise DataError(
            f"There are {cluster.max() + 1} clusters for n_folds={count}, and each fold needs a "
            "whole cluster. Lower n_folds, or cluster at a finer level."
        )
    if n < 2 * count:
        raise DataError(f"There are {n} rows for n_folds={count}. Each fold needs two or more.")
    rngs = (np.random.default_rng(seed_of(seed, "folds", s)) for s in range(repeats))
    return Splits(tuple(deal(n, count, rng, cluster, balance) for rng in rngs), count)


def given_splits(labels: Any, cluster: Array | None) -> Splits:
    """Check and code the user's fold labels: one column per split."""
    import pandas as pd

    if np.ndim(labels) > 2 or not np.size(labels):
        raise DataError(f"folds must be one label per row and split; got {np.shape(labels)}.")
    units = tuple(pd.factorize(c, sort=True)[0] for _, c in pd.DataFrame(labels).items())
    if holes := int(np.sum(np.min(units, axis=0) < 0)):
        raise DataError(f"folds is missing in {holes:,} rows in use. Give each a fold label.")
    counts = sorted({int(column.max()) + 1 for column in units})
    if len(counts) > 1 or counts[0] < 2:
        raise DataError(
            "folds must have the same number of labels, 2 or more, in every split; it has "
            f"{counts}."
        )
    for column in units if cluster is not None else ():
        home = np.zeros(len(column), int)
        home[cluster] = column
        if cut := len(np.unique(np.asarray(cluster)[home[cluster] != column])):
            raise DataError(
                f"folds cuts {cut:,} clusters, so fits would see rows of the cluster that they "
                "predict. Give all rows of a cluster one label."
            )
    return Splits(units, counts[0])
