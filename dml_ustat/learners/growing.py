"""Grow conditional inference trees (Hothorn, Hornik and Zeileis 2006).

A node tests each variable for independence of the target, and splits on the most significant one.
All nodes of one depth, in all trees, are handled at once. Weights count as frequencies.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import chdtrc

from .._types import Array
from ..inference.sampling import Sampling

_LEAST_SHARE = 0.01  # of a node, in each child
_TRIES = 2  # variables; the most significant may allow no split with large enough children
_UNDERFLOW = 1e-300


@dataclass(frozen=True, kw_only=True)
class Rules:
    """When a node is split. It tests so many `candidates`, drawn at random, or else all."""

    alpha: float
    min_split: float
    min_leaf: float
    max_depth: int
    candidates: int | None = None


@dataclass(frozen=True)
class Trees:
    """The nodes of some trees, the roots first. A leaf's `variable` is -1.

    A row goes to the child `left` if its number is at most `threshold`, or if its category is
    marked in `left_levels`; otherwise it goes to the node after that.
    """

    variable: Array
    threshold: Array
    left_levels: Array
    left: Array
    mean: Array
    weight: Array
    pvalue: Array  # of the most significant variable, adjusted for the number tested

    def goes_left(self, nodes: Array, values: Array, levels: Array) -> Array:
        """Say which way each value of its node's variable goes."""
        is_category = levels[self.variable[nodes]] > 0
        codes = np.where(is_category, values, 0).astype(int)
        return np.where(
            is_category, self.left_levels[nodes, codes], values <= self.threshold[nodes]
        )

    def descend(self, x: Array, levels: Array, rows: Array, roots: Array) -> Iterator[Array]:
        """Yield the node that each of the rows has reached from its root, depth by depth."""
        nodes = roots.copy()
        while True:
            yield nodes
            if not (moving := np.flatnonzero(self.variable[nodes] >= 0)).size:
                return
            at = nodes[moving]
            values = x[rows[moving], self.variable[at]]
            nodes[moving] = self.left[at] + ~self.goes_left(at, values, levels)


class _Depth:
    """The nodes of one depth, numbered from 0, with the `rows` that are in them."""

    def __init__(self, rows: Array, nodes: Array, y: Array, weights: Array) -> None:
        self.rows, self.nodes, self.weights = rows, nodes, weights[rows]
        self.size = np.bincount(nodes, self.weights)
        self.mean = self.total(y[rows]) / self.size
        self.residuals = y[rows] - self.mean[nodes]
        self.squares = self.total(self.residuals**2)
        self.varies = self.squares > 1e-20 * self.size * self.mean**2

    def total(self, values: Array) -> Array:
        return np.bincount(self.nodes, self.weights * values)

    def by_level(self, codes: Array, count: int) -> tuple[Array, Array]:
        """Return the weight and the mean residual of each node's levels."""
        cells, length = self.nodes * count + codes.astype(int), len(self.size) * count
        sizes = np.bincount(cells, self.weights, length)
        sums = np.bincount(cells, self.weights * self.residuals, length)
        return sizes.reshape(-1, count), (sums / (sizes + _UNDERFLOW)).reshape(-1, count)

    def test(self, values: Array, levels: int) -> Array:
        """Return the log p-value of the quadratic statistic; infinite if nothing varies."""
        if levels:
            sizes, means = self.by_level(values, levels)
            explained, df = (sizes * means**2).sum(axis=1), (sizes > 0).sum(axis=1) - 1
        else:
            centre = self.total(values) / self.size
            centred = values - centre[self.nodes]
            spread = self.total(centred**2)
            explained = self.total(centred * self.residuals) ** 2 / (spread + _UNDERFLOW)
            df = 1 * (spread > 1e-20 * self.size * centre**2)
        testable, df = self.varies & (df > 0), np.maximum(df, 1)
        statistic = np.maximum(self.size - 1, 0) * explained / (self.squares + _UNDERFLOW)
        p = np.maximum(chdtrc(df, statistic), _UNDERFLOW)
        beyond = np.where(p > _UNDERFLOW, 0, statistic - df)  # keeps tiny p-values in order
        return np.where(testable, np.log(p) - beyond, np.inf)

    def best_cuts(self, values: Array, wanted: Array, min_leaf: float) -> Array:
        """Return the threshold with the largest two-sample statistic, or NaN if none is allowed."""
        cuts, entries = np.full(len(self.size), np.nan), np.flatnonzero(wanted[self.nodes])
        order = entries[np.lexsort((values[entries], self.nodes[entries]))]
        nodes, values, weights = self.nodes[order], values[order], self.weights[order]
        left = weights.cumsum() - (np.cumsum(self.size * wanted) - self.size)[nodes]
        right = self.size[nodes] - left
        sums = np.cumsum(weights * self.residuals[order])  # it returns to zero with each node
        least = np.maximum(min_leaf, _LEAST_SHARE * self.size[nodes]) - 1e-6
        allowed = np.append((np.diff(values) > 0) & (np.diff(nodes) == 0), False)
        places = np.flatnonzero(allowed & (np.minimum(left, right) >= least))
        gains, best = sums[places] ** 2 / (left * right)[places], np.zeros(len(cuts))
        np.maximum.at(best, nodes[places], gains)
        winners = places[gains == best[nodes[places]]]
        split, first = np.unique(nodes[winners], return_index=True)
        cuts[split] = values[winners[first]]
        return cuts


def _log_pvalues(
    depth: _Depth, x: Array, levels: Array, rules: Rules, rng: np.random.Generator
) -> Array:
    """Return them by node and variable, with Šidák's adjustment for the variables tested."""
    logs = np.column_stack([depth.test(c[depth.rows], k) for c, k in zip(x.T, levels, strict=True)])
    if rules.candidates is not None:
        tickets = np.where(np.isfinite(logs), rng.random(logs.shape), 1.0)
        logs[tickets.argsort(axis=1).argsort(axis=1) >= rules.candidates] = np.inf
    tested = np.maximum(np.isfinite(logs).sum(axis=1, keepdims=True), 1)
    p = np.exp(logs.clip(-600, -1e-15))
    return logs + np.log(-np.expm1(tested * np.log1p(-p)) / p)


def _split(depth: _Depth, x: Array, levels: Array, logs: Array, rules: Rules, first: int) -> Trees:
    """Split the nodes that have a significant variable; number their children from `first`."""
    count, most = len(depth.size), max(levels.max(), 1)
    variable, threshold = np.full(count, -1), np.full(count, np.nan)
    left_levels = np.zeros((count, most), bool)
    for chosen in logs.argsort(axis=1, kind="stable").T[:_TRIES]:
        significant = logs[np.arange(count), chosen] <= np.log(rules.alpha) + 1e-12
        wanted = significant & (variable < 0) & (depth.size >= rules.min_split - 1e-6)
        if not wanted.any():
            break
        values = x[depth.rows, chosen[depth.nodes]]
        is_category = levels[chosen[depth.nodes]] > 0
        # The best two sets of categories lie either side of a cut in the order of their means.
        codes = np.where(is_category, values, 0).astype(int)
        sizes, means = depth.by_level(codes, most)
        ordered = np.where(is_category, means[depth.nodes, codes], values)
        cuts = depth.best_cuts(ordered, wanted, rules.min_leaf)
        found, below = ~np.isnan(cuts), means <= cuts[:, None]
        larger = (sizes * below).sum(axis=1, keepdims=True) >= depth.size[:, None] / 2
        variable[found], threshold[found] = chosen[found], cuts[found]
        left_levels[found] = np.where(sizes > 0, below, larger)[
            found
        ]  # unseen ones join the larger
    left = first + 2 * (np.cumsum(variable >= 0) - 1)
    pvalues = np.exp(logs.min(axis=1).clip(max=0))
    return Trees(variable, threshold, left_levels, left, depth.mean, depth.size, pvalues)


def as_frequencies(weights: Array) -> Array:
    """Scale sampling weights to add up to their effective number, so that tests keep their size."""
    return weights * Sampling(weights).effective_size() / weights.sum()


def grow(
    x: Array,
    levels: Array,
    y: Array,
    weights: Array,
    samples: Array,
    rules: Rules,
    rng: np.random.Generator,
) -> Trees:
    """Grow a tree on each row of `samples`, which marks the rows of x that it learns from.

    `levels` counts the categories of each column of x, which are coded 0, 1, ...; a number has 0.
    """
    nodes, rows = np.nonzero(samples & (weights > 0))
    x, parts, done = np.asfortranarray(x), list[Trees](), 0
    while len(rows):
        depth = _Depth(rows, nodes, y, weights)
        if len(parts) == rules.max_depth:
            logs = np.full((len(depth.size), 1), np.inf)
        else:
            logs = _log_pvalues(depth, x, levels, rules, rng)
        done += len(depth.size)
        parts.append(part := _split(depth, x, levels, logs, rules, first=done))
        moving = part.variable[nodes] >= 0
        rows, nodes = rows[moving], nodes[moving]
        goes_left = part.goes_left(nodes, x[rows, part.variable[nodes]], levels)
        nodes = part.left[nodes] - done + ~goes_left
    return Trees(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Trees)))
