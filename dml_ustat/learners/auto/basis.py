"""The columns of an additive model: dummies, linear terms and smooth curves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ..._types import Array
from ..interpolation import interpolate
from ..limits import Limits
from ..shared_points import evaluated
from ..training import Training
from .boxes import indicators, prior_probabilities
from .candidates import Box
from .columns import AllColumns, MainColumns, crossed, standard
from .shrinkage import Prior

_MAIN, _SMOOTH, _ROUGH = 0, 1, 2
_INCLUSION = {_MAIN: 0.5, _SMOOTH: 0.25, _ROUGH: 0.1}
_FEW_TERMS = 20  # among more, each is less likely to matter until the data show otherwise
_MOST_CURVES = 25
_MOST_CROSSED = 150
_MOST_PRODUCTS = 80
_CURVED_DOUBT = 20  # a product with a curve is so much less likely than one of two terms
_TAIL = 10  # so few 0s and 1s cannot tell a probability, and a fit to them would near 0 or 1
_HIDDEN = 10.0  # the chi-squared of a curve that the shrinkage may have missed
_BENT = 0.1  # a curve's variance, as a share of its line's, from which the line is not carried on


def _rotate(block: Array) -> tuple[Array, Array]:
    """Return the map to uncorrelated unit-variance columns, and their prior variances."""
    sizes, vectors = np.linalg.eigh(block.T @ block / len(block))
    keep = np.flatnonzero(sizes > 1e-9 * sizes[-1])[::-1]
    return vectors[:, keep] / np.sqrt(sizes[keep]), sizes[keep]


def curve(x: Array, size: int) -> tuple[Array, Array, Array]:
    """Tabulate smooth functions of x that are uncorrelated with x, smoothest first.

    Smoothness is measured on a scale halfway between x and its rank, which suits skewed
    variables as well as symmetric ones.
    """
    x = np.sort(x)
    x = x[np.linspace(0, len(x) - 1, min(len(x), 1_000)).astype(int)]
    marks = x[np.linspace(0, len(x) - 1, 33).astype(int)]
    knots = np.unique(np.concatenate([marks, np.linspace(x[0], x[-1], 17)]))
    levels, first, count = np.unique(marks, return_index=True, return_counts=True)
    rank = np.interp(knots, levels, (first + (count - 1) / 2) / 32)
    t = (rank + (knots - x[0]) / (x[-1] - x[0]))[:, None] / 2
    mean, sd = x.mean(), x.std()
    line = (knots - mean) / sd
    k = np.arange(1, size + 2)
    square = line**2 / np.mean(((x - mean) / sd) ** 4) ** 0.5
    table = np.column_stack([np.cos(np.pi * k * t) / k**1.5, t, 2 * t**2, square / 4])
    values = interpolate(x, knots, table)
    level, slope = values.mean(axis=0), (x - mean) / sd @ values / len(x)
    table = table - level - np.outer(line, slope)
    rotation, sizes = _rotate(values - level - np.outer((x - mean) / sd, slope))
    return knots, table @ rotation[:, :size], sizes[:size]


class _Lines:
    """The linear columns of each term, and which columns of x are `numeric` enough for a curve.

    Dummies of one term are shrunk as a whole and without favour to the reference level.
    """

    def __init__(self, x: Array, terms: tuple[int, ...]) -> None:
        width, owner = x.shape[1], np.array(terms)
        columns = np.ascontiguousarray(x.T)
        self.centre, sd = columns.mean(axis=1), columns.std(axis=1)
        low, high = columns.min(axis=1), columns.max(axis=1)
        self.shares: list[Array] = []
        self.numeric: list[int] = []
        maps = [np.empty((width, 0))]
        for term in np.unique(owner[low < high]):
            own = np.flatnonzero((owner == term) & (low < high))
            block, root = columns[own], np.diag(1 / sd[own])
            if len(own) == 1:
                rotation, sizes = np.ones((1, 1)), np.ones(1)
                if ((block > low[own]) & (block < high[own])).any():
                    self.numeric.append(int(own[0]))
            else:
                if ((block == 0) | (block == 1)).all() and block.sum(axis=0).max() == 1:
                    root = np.column_stack([np.eye(len(own)), -np.ones(len(own))])
                rotation, sizes = _rotate((block.T - self.centre[own]) @ root)
            maps.append(np.zeros((width, len(sizes))))
            maps[-1][own] = root @ rotation
            self.shares.append(sizes)
        self.map = np.column_stack(maps)


def _main_effects(x: Array, lines: _Lines, curved: tuple[int, ...]) -> tuple[MainColumns, Prior]:
    """Return the linear columns and the curves of some columns of x, with their prior."""
    curves, shares, kinds = [], list(lines.shares), [_MAIN] * len(lines.shares)
    size = int(np.clip(round(1.3 * len(x) ** 0.25), 3, 14))
    for j in curved:
        knots, table, sizes = curve(x[:, j], size)
        curves.append((j, knots, table))
        for kind, part in ((_SMOOTH, sizes[:2]), (_ROUGH, sizes[2:])):
            if len(part):
                shares.append(part)
                kinds.append(kind)
    sparsity = min(_FEW_TERMS / max(kinds.count(_MAIN), 1), 1)
    prior = _prior(shares, [_INCLUSION[k] * sparsity for k in kinds], kinds)
    return MainColumns(lines.centre, lines.map, curves), prior


class AdditiveBasis:
    """Centred, unit-variance `columns` for each term of the features, with their `prior`.

    They are constant far beyond the training range, and for a 0/1 target in a sparse tail too.
    """

    def __init__(self, data: Training) -> None:
        self._limits = data.once(Limits.around, _TAIL * data.binary)
        data = self._held(data)
        lines = data.once(_Lines, tuple(data.terms.tolist()))
        curved = tuple(_most_telling(data.x, data.y, lines.numeric))
        main, self.prior = data.once(_main_effects, lines, curved)
        self.columns, self.linear = AllColumns(main, limits=self._limits), lines.map.shape[1]

    def _held(self, data: Training) -> Training:
        return replace(data, x=data.once(self._limits.held))

    def __call__(self, x: Array) -> Array:
        """Evaluate all columns."""
        return self.columns(x, evaluated(self.columns.main, self.columns.held(x)))

    def of(self, data: Training) -> Array:
        """Evaluate all columns on some training rows, whose main effects are remembered."""
        return self.columns(data.x, self._held(data).once(self.columns.main))

    def extend_lines(self, slopes: Array, noise: float) -> None:
        """Lift the limits where a fit's line far outweighs any curve that the data allow.

        `noise` is the sampling variance of a slope.
        """
        line, curve = self.columns.main.variances(slopes)
        straight = curve + _HIDDEN * noise < _BENT * line
        self.columns = replace(self.columns, limits=self._limits.without(straight))

    def add_interactions(self, z: Array, scores: Array) -> tuple[Array, bool]:
        """Add the pairs of terms or curves whose product best predicts `scores`.

        They get the prior probability of a random pair, so being selected earns no credit.
        Returns the new columns, and whether one passes a 5% test that allows for the search.
        """
        kind = self.prior.kind[self.prior.group]
        columns = np.concatenate(
            [np.flatnonzero(kind == _MAIN)[:_MOST_CROSSED], np.flatnonzero(kind == _SMOOTH)]
        )
        factors, group = z[:, columns].clip(-4, 4), self.prior.group[columns]
        groups, place = np.unique(group, return_inverse=True)
        member = (group == groups[:, None]).astype(float)
        spread = (scores**2 + np.mean(scores**2)) / 2
        t2 = (factors.T @ (factors * scores[:, None])) ** 2
        squares = factors**2 * np.sqrt(spread)[:, None]
        t2 /= squares.T @ squares + 1e-300
        sizes = member.sum(axis=1)
        p = _pair_p_values(member @ t2 @ member.T, np.outer(sizes, sizes))
        p[tuple(place[np.searchsorted(columns, self.columns.products)].T)] = 1
        mains = int((self.prior.kind[groups] == _MAIN).sum())
        count = np.full(len(p), _CURVED_DOUBT * len(p) ** 2 / 2)  # of pairs, by the second factor
        count[:mains] = max(mains * (mains - 1) / 2, 1)
        pairs: list[tuple[np.integer, np.integer]] = []
        shares, inclusion = [], []
        found = np.argwhere(p < np.minimum(0.05, 3 / count))
        for a, b in found[np.argsort((p * count)[tuple(found.T)])[:20]]:
            new = [(i, j) for i in columns[place == a] for j in columns[place == b]]
            if len(pairs + new) <= _MOST_PRODUCTS:
                pairs += new
                shares.append(self.prior.share[np.array(new)].prod(axis=1))
                inclusion.append(min(0.3, 4 / count[b]))
        added = np.array(pairs, int).reshape(-1, 2)
        self.columns = replace(self.columns, products=np.vstack([self.columns.products, added]))
        self._extend(shares, inclusion, boxes=False)
        return crossed(z, added), bool((p * count < 0.05).any())

    def add_boxes(self, x: Array, boxes: list[Box]) -> Array:
        """Add the indicators of `boxes`; return the new columns."""
        inside = indicators(x, boxes)
        means = inside.mean(axis=0)
        every, known = self.columns.boxes + boxes, np.append(self.columns.box_means, means)
        self.columns = replace(self.columns, boxes=every, box_means=known)
        inclusion = prior_probabilities([len(box) for box in boxes], x.shape[1]).tolist()
        self._extend([np.ones(1)] * len(boxes), inclusion, boxes=True)
        return standard(inside, means)

    def _extend(self, shares: list[Array], inclusion: list[float], *, boxes: bool) -> None:
        if shares:
            self.prior = self.prior.extend(_prior(shares, inclusion, [-1] * len(shares)))
            is_box = np.append(self.columns.is_box, np.full(sum(map(len, shares)), boxes))
            self.columns = replace(self.columns, is_box=is_box)


def _pair_p_values(statistics: Array, df: Array) -> Array:
    """Return chi-squared p-values above the diagonal, with 1 for many that exceed 5%."""
    p, large = np.ones(df.shape), np.triu(statistics > df + 2 * np.sqrt(df), 1)
    p[large] = chdtrc(df[large], statistics[large])
    return p


def _prior(shares: list[Array], inclusion: list[float], kinds: list[int]) -> Prior:
    return Prior(
        np.repeat(np.arange(len(shares)), [len(s) for s in shares]).astype(int),
        np.concatenate([np.empty(0), *(s / s.sum() for s in shares)]),
        np.array(inclusion),
        np.array(kinds),
    )


def _most_telling(x: Array, y: Array, numeric: list[int]) -> list[int]:
    """Keep the columns whose level or square is most related to y, when there are many."""
    if len(numeric) <= _MOST_CURVES:
        return numeric
    line = x[:, numeric] - x[:, numeric].mean(axis=0)
    strength = sum(((y - y.mean()) @ v / v.std(axis=0)) ** 2 for v in (line, line**2))
    return sorted(np.array(numeric)[np.argsort(-np.asarray(strength))[:_MOST_CURVES]])
