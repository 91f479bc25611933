"""Blocks of pairs, and the row sums of a pair moment over them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .._types import Array
from ..crossfit.folds import Splits
from ..design.sample import Sample
from ..errors import DataError
from ..nuisance.fitted import Fitted
from .sums import group_sums

_BATCH = 30_000  # pairs per call of a pair moment
_COLUMNS = ("outcome", "treatment", "instrument", "controls", "weights")


class Side:
    """Some observations of the sample: one side of a batch of pairs, or a whole block.

    Attributes
    ----------
    outcome, weights : ndarray, shape (m,)
    treatment, instrument, controls : ndarray, shape (m, k)
    fitted : mapping
        Predictions by nuisance name, from fits that saw neither observation of any pair.
    rows : ndarray of int
        The rows' positions in the sample.
    """

    outcome: Array
    treatment: Array
    instrument: Array
    controls: Array
    weights: Array

    def __init__(self, sample: Sample, rows: Array, fitted: Fitted) -> None:
        self._sample, self.rows, self.fitted = sample, rows, fitted
        self.memo: dict[Hashable, Array] = {}  # for work that several calls of a moment share

    def __getattr__(self, name: str) -> Array:  # columns are copied only if they are read
        if name not in _COLUMNS:
            raise AttributeError(f"A side has no {name!r}; it has {', '.join(_COLUMNS)}, fitted.")
        values = getattr(self._sample, name).take(self.rows, axis=0)
        values.flags.writeable = False
        setattr(self, name, values)
        return values

    def take(self, picks: Array, at: Callable[[str, Array], Array] | None) -> Side:
        """Return some of the rows."""
        return Side(self._sample, self.rows[picks], Fitted(_Taken(self.fitted, picks), at))


class _Taken(Mapping[str, Array]):
    def __init__(self, values: Mapping[str, Array], picks: Array) -> None:
        self.values_, self.picks, self.cache = values, picks, dict[str, Array]()

    def __getitem__(self, name: str) -> Array:
        if name not in self.cache:
            self.cache[name] = self.values_[name].take(self.picks, axis=0)
        return self.cache[name]

    def __contains__(self, name: object) -> bool:
        return name in self.values_

    def __iter__(self) -> Iterator[str]:
        return iter(self.values_)

    def __len__(self) -> int:
        return len(self.values_)


def partition(splits: Splits) -> list[frozenset[int]]:
    """Return the units of each block: the folds, then half-folds of different folds in twos."""
    halves = combinations(range(splits.count * 2), 2) if splits.parts == 2 else ()
    across = [frozenset(pair) for pair in halves if pair[0] // 2 != pair[1] // 2]
    return [splits.fold(k) for k in range(splits.count)] + across


PairFunction = Callable[[Side, Side], Array]
SortedSums = Callable[[Side, "Array | None"], Array]


def _recoded(labels: Array) -> Array:
    return np.unique(labels, return_inverse=True)[1]


@dataclass(frozen=True)
class StratumPairs:
    """By row, its stratum and what the stratum's pairs count for.

    A sample has too many pairs inside its clusters. Leaving them out leaves too few within a
    stratum, which matters when it has few clusters. So a pair `across` two of its n clusters gains
    (1 - f)/(n - 1), and one `inside` a cluster counts f, the sampling fraction. That is unbiased
    for the population's pairs. A stratum's only cluster keeps its pairs.
    """

    codes: Array
    across: Array
    inside: Array
    whole_clusters: bool

    @classmethod
    def of(cls, sample: Sample, rows: Array, *, whole_clusters: bool) -> StratumPairs | None:
        """Return them for a block, which holds the pairs inside `whole_clusters` only."""
        if sample.cluster is None or sample.strata is None or sample.frame is None:
            return None
        strata, units = sample.strata[rows], sample.frame.units
        inside = np.where(units > 1, sample.frame.fractions, 1.0)
        across = (1 - inside) / np.maximum(units - 1, 1)
        return cls(
            _recoded(strata), across[strata], inside[strata] * whole_clusters, whole_clusters
        )

    def even(self) -> StratumPairs:
        """Return those under which every pair counts once."""
        inside = np.full(len(self.codes), float(self.whole_clusters))
        return replace(self, across=0 * self.across, inside=inside)


@dataclass
class Block:
    """The pairs of rows of `side` whose `apart` labels differ; None makes each row its own.

    With `offsets`, a row is paired only with those at these distances round a shuffled circle.
    With `strata`, the pairs within a stratum stand in for those within its clusters.
    """

    side: Side
    apart: Array | None
    at: Callable[[str, Array], Array] | None = None
    circle: Array | None = None
    offsets: int = 0
    strata: StratumPairs | None = None

    def _pairs(self) -> Iterator[tuple[Array, Array, Array]]:
        m = len(self.side.rows)
        total = m * self.offsets if self.offsets else m * (m - 1) // 2
        for start in range(0, total, _BATCH):
            distance, a = np.divmod(np.arange(start, min(start + _BATCH, total)), m)
            b = (a + distance + 1) % m
            if self.circle is not None:
                a, b = self.circle[a], self.circle[b]
            factors = self._factors(a, b)
            if (keep := factors > 0).any():
                yield a[keep], b[keep], factors[keep]

    def _factors(self, a: Array, b: Array) -> Array:
        """Return what each of some pairs counts for."""
        apart = np.ones(len(a), bool) if self.apart is None else self.apart[a] != self.apart[b]
        if self.strata is None:
            return 1.0 * apart
        together = self.strata.codes[a] == self.strata.codes[b]
        return np.where(apart, 1 + together * self.strata.across[a], self.strata.inside[a])

    def batched_sums(self, function: PairFunction, *, symmetrise: bool = True) -> Array:
        """Return sum_j w_j function(i, j) for each row i, in bounded memory."""
        weights = self.side.weights
        out = np.zeros((len(weights), 0))
        for a, b, factors in self._pairs():
            i, j = self.side.take(a, self.at), self.side.take(b, self.at)
            forward, backward = function(i, j), function(j, i)
            if symmetrise:
                forward = backward = (forward + backward) / 2
            out = out if out.size else np.zeros((len(weights), forward.shape[1]))
            for column, one, other in zip(out.T, forward.T, backward.T, strict=True):
                np.add.at(column, a, one * (factors * weights[b]))
                np.add.at(column, b, other * (factors * weights[a]))
        return out

    def sorted_sums(self, sums: SortedSums) -> Array:
        """Return the same from sums within groups: all rows, less those that are not apart."""
        alone = np.arange(len(self.side.rows))
        own = sums(self.side, alone if self.apart is None else self.apart)
        out = sums(self.side, None) - own
        if (strata := self.strata) is not None:
            cells = _recoded(strata.codes * len(alone) + self.apart)
            across = sums(self.side, strata.codes) - sums(self.side, cells)
            out = out + strata.across[:, None] * across
            if strata.inside.any():
                out = out + strata.inside[:, None] * (own - sums(self.side, alone))
        return out

    def reweighted(self, sample: Sample) -> Block:
        """Return the block under a replicate's weights.

        A replicate may leave a stratum one cluster, and so no pair to stand in for those inside
        it. They count themselves instead.
        """
        side = Side(sample, self.side.rows, self.side.fitted)
        return replace(self, side=side, strata=self.strata and self.strata.even())

    def partner_weight(self) -> Array:
        """Return the total weight of each row's partners."""
        if self.offsets:
            return self.batched_sums(lambda i, j: np.ones((len(i.rows), 1))).sum(axis=1)
        sums = self.sorted_sums(lambda side, groups: group_sums(side.weights[:, None], groups))
        return sums[:, 0]


def make_block(
    sample: Sample,
    rows: Array,
    fitted: Mapping[str, Array],
    *,
    pooled: bool,
    halves: Array | None = None,
    at: Callable[[str, Array], Array] | None = None,
) -> Block:
    """Return the pairs across two halves, or else all pairs that lie in different clusters.

    A `pooled` block is one of those that together hold every pair of the sample.
    """
    apart = halves if halves is not None or sample.cluster is None else sample.cluster[rows]
    return Block(
        Side(sample, rows, Fitted(fitted, at)),
        apart=None if apart is None else _recoded(apart),
        at=at,
        strata=StratumPairs.of(sample, rows, whole_clusters=halves is None) if pooled else None,
    )


def all_pairs(sample: Sample, fitted: Mapping[str, Array]) -> PairMeans:
    """Return the means over every pair of the sample, for a score that is fixed."""
    block = make_block(sample, np.arange(sample.nobs), fitted, pooled=True)
    return PairMeans([block], sample.weights, pooled=True)


class PairMeans:
    """Turns row sums over blocks into rows whose weighted mean is the U-statistic.

    With `pooled`, every pair counts by its weight. Otherwise pairs are averaged within each
    block, and blocks count by the weight of their rows.
    """

    def __init__(self, blocks: Sequence[Block], weights: Array, *, pooled: bool) -> None:
        pairs = np.array([b.side.weights @ b.partner_weight() for b in blocks])
        sizes = np.array([b.side.weights.sum() for b in blocks])
        has_pairs = pairs > 1e-12 * sizes**2
        if not (has_pairs.any() if pooled else has_pairs.all()):
            raise DataError(
                "A fold holds no pair of observations from different clusters. Lower n_folds."
            )
        self.blocks = [b for b, ok in zip(blocks, has_pairs, strict=True) if ok]
        self.scales = (
            np.full(len(self.blocks), weights.sum() / pairs.sum()) if pooled else sizes / pairs
        )
        self.n, self.pooled = len(weights), pooled

    def reweighted(self, sample: Sample) -> PairMeans:
        """Return the means under a replicate's weights."""
        blocks = [block.reweighted(sample) for block in self.blocks]
        return PairMeans(blocks, sample.weights, pooled=self.pooled)

    def __call__(self, sums: Callable[[Block], Array]) -> Array:
        """Return each row's mean of the pair moment whose block row sums `sums` gives."""
        out = np.zeros((self.n, 0))
        for block, scale in zip(self.blocks, self.scales, strict=True):
            values = sums(block)
            out = out if out.size else np.zeros((self.n, values.shape[1]))
            out[block.side.rows] += scale * values
        return out

    def sorted(self, sums: SortedSums) -> Array:
        """Return the same from sums within groups."""
        return self(lambda block: block.sorted_sums(sums))
