"""Assign rows to folds."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..errors import DataError
from ..learners.fold_assignment import assign_folds


def seed_of(*key: object) -> int:
    """Return a seed that depends on the key alone, on every machine and in every process."""
    words = [part if isinstance(part, int) else zlib.crc32(str(part).encode()) for part in key]
    return int(np.random.SeedSequence([len(words), *words]).generate_state(1)[0] >> 1)


@dataclass(frozen=True)
class Splits:
    """The repeated splits. `units` are the folds, or their halves: unit u is in fold u // parts.

    With `count == 1` nothing is fitted: all nuisances are fixed scores. If `crossed`, two
    clusterings are each randomly assigned to `side` groups, and fold ``side * k + l`` is where k
    and l meet.
    """

    units: tuple[Array, ...]
    count: int
    parts: int = 1
    crossed: bool = False
    first: int = 0  # the number of the first split, from which the seeds of its fits are drawn

    def __len__(self) -> int:
        return len(self.units)

    @property
    def side(self) -> int:
        """The number of folds that was asked for: each way, if they are crossed."""
        return math.isqrt(self.count) if self.crossed else self.count

    def only(self, split: int) -> Splits:
        """Return one split by itself. Its fits are the same as among the others."""
        return replace(self, units=(self.units[split],), first=self.first + split)

    def folds(self, split: int) -> Array:
        """Return each row's fold."""
        return self.units[split] // self.parts

    def fold(self, fold: int) -> frozenset[int]:
        """Return the units of a fold."""
        return frozenset(range(fold * self.parts, (fold + 1) * self.parts))

    def hidden(self, fold: int) -> frozenset[int]:
        """Return the units that a fold's fit must not see: all that share a cluster with it."""
        if not self.crossed:
            return self.fold(fold)
        first, second = divmod(fold, self.side)
        cells = range(self.count)
        return frozenset(c for c in cells if c // self.side == first or c % self.side == second)

    def inner(self, excluded: frozenset[int]) -> list[frozenset[int]]:
        """Return the units outside a set, in the groups that nested fits leave out in turn."""
        width = self.side if self.crossed else 1
        groups = groupby(self.others(excluded), key=lambda unit: unit // width)
        return [frozenset(units) for _, units in groups]

    def following(self, fold: int) -> list[frozenset[int]]:
        """Return a fold's inner groups in a circle, from the next one on."""
        return sorted(self.inner(self.hidden(fold)), key=lambda group: min(group) < fold)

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
            "whole cluster. Lower n_folds; finer clusters can understate the standard error."
        )
    if n < 2 * count:
        raise DataError(
            f"There are {n} observations for n_folds={count}. Each fold needs two or more."
        )
    rngs = (np.random.default_rng(seed_of(seed, "folds", s)) for s in range(repeats))
    return Splits(tuple(assign_folds(n, count, rng, cluster, balance) for rng in rngs), count)


def given_splits(labels: ArrayLike, cluster: Array | None) -> Splits:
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
                f"folds cuts {cut:,} clusters, so fits would see observations of the cluster that "
                "they predict. Give all observations of a cluster one label."
            )
    return Splits(units, counts[0])


def crossed_splits(ways: Sequence[Array], side: int, repeats: int, seed: int) -> Splits:
    """Draw the folds of Chiang, Kato, Ma and Sasaki (2022) for two clusterings."""
    first, second = (
        random_splits(len(way), side, repeats, seed_of(seed, "way", number), way, []).units
        for number, way in enumerate(ways)
    )
    units = tuple(side * k + j for k, j in zip(first, second, strict=True))
    if empty := max(side**2 - len(np.unique(cells)) for cells in units):
        raise DataError(
            f"With n_folds={side} each way, {empty} of the {side**2} folds have no observation, "
            "since few clusters of one kind meet those of the other. Lower n_folds, or cluster one "
            "way, which can understate the standard error."
        )
    return Splits(units, side**2, crossed=True)


def given_crossed_splits(labels: ArrayLike, ways: Sequence[Array]) -> Splits:
    """Check the user's labels for two clusterings."""
    splits = replace(given_splits(labels, None), crossed=True)
    side, whole = splits.side, splits.side**2 == splits.count
    for cells in splits.units:
        for way, groups in zip(ways, divmod(cells, side), strict=True):
            whole = whole and len(np.unique(way * side + groups)) == way.max() + 1
    if not whole:
        raise DataError(
            "With two-way clusters, folds must be K * k + l, where k and l from 0 to K - 1 are the "
            "folds of an observation's first and second cluster. Every such fold needs "
            "observations."
        )
    return splits
