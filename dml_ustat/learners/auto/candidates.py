"""The candidate boxes of a fit: conditions on the way to any node of a few small trees."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..._types import Array

Cut = tuple[int, float]  # a column and a threshold
Condition = tuple[int, float, bool]  # those, and whether to lie above it
Box = tuple[Condition, ...]  # one, two or three

DEPTH = 4  # of the trees, at most
_ALWAYS = 0  # the number of a condition that every row meets, which fills up a short box
# The places in a padded path from which a box takes up to two conditions beside a node's own.
_EARLIER = np.array([(DEPTH - 1, DEPTH - 1), *combinations(range(DEPTH), 2)])
_SPLITS = re.compile(r"\n(?:split_feature|threshold|left_child|right_child)=(.*)")


@dataclass(frozen=True)
class Candidates:
    """Hundreds of boxes that are made of a few `cuts`.

    Each row of `triples` numbers a box's conditions: 2k + 1 is at or below cut k, and 2k + 2 above.
    """

    cuts: list[Cut]
    triples: Array

    @classmethod
    def of_trees(cls, model: str) -> Candidates:
        """Read them from a LightGBM model in its text format."""
        lines = [line.split() for line in _SPLITS.findall(model)]
        trees = [list(zip(*lines[at : at + 4], strict=True)) for at in range(0, len(lines), 4)]
        cuts = sorted({(int(node[0]), float(node[1])) for tree in trees for node in tree})
        lower = {cut: 2 * k + 1 for k, cut in enumerate(cuts)}
        nodes = []  # the conditions that lead to each, and its own lower side
        for tree in trees:
            paths = {"0": (_ALWAYS,) * DEPTH}  # a node comes before its children
            for place, (column, threshold, left, right) in enumerate(tree):
                path, below = paths[str(place)], lower[int(column), float(threshold)]
                paths[left], paths[right] = (below, *path[:-1]), (below + 1, *path[:-1])
                nodes.append((*path, below))
        return cls(cuts, _triples(np.array(nodes, int).reshape(-1, DEPTH + 1), 2 * len(cuts) + 1))

    def __len__(self) -> int:
        """Count them."""
        return len(self.triples)

    @property
    def lengths(self) -> Array:
        """The number of conditions in each."""
        return (self.triples != _ALWAYS).sum(axis=1)

    def box(self, place: int) -> Box:
        """Return one of them."""
        sides = (divmod(own - 1, 2) for own in self.triples[place].tolist() if own != _ALWAYS)
        return tuple((self.cuts[k][0], self.cuts[k][1], bool(above)) for k, above in sides)

    def members(self, x: Array) -> Array:
        """Mark the rows of x that lie in each, as packed bits; the boxes go down the first axis."""
        columns = {j: x[:, j].copy() for j in {j for j, _ in self.cuts}}  # contiguous, for speed
        marks = [np.ones(len(x), bool), *(columns[j] > cut for j, cut in self.cuts)]
        holds = np.packbits(marks, axis=1).repeat(2, axis=0)[1:]
        holds[1::2] ^= holds[_ALWAYS]
        return np.bitwise_and.reduce(holds[self.triples.T])


def _triples(nodes: Array, count: int) -> Array:
    """Join each side of each node to none, one and two of the conditions that lead to it."""
    boxes = np.empty((len(nodes), len(_EARLIER), 2, 3), int)
    boxes[..., :2] = nodes[:, _EARLIER][:, :, None]
    boxes[..., 2] = nodes[:, -1, None, None] + [0, 1]
    alone = ~boxes[..., 0, :2].any(axis=-1)
    boxes[alone, 0] = boxes[alone, 1]  # the two sides of one cut are the same regressor
    # Sorted, with the filling last, each box has one spelling.
    spelt = (np.sort((boxes.reshape(-1, 3) - 1) % count) + 1) % count
    codes = np.unique(np.ravel_multi_index(tuple(spelt.T), (count,) * 3))
    return np.transpose(np.unravel_index(codes, (count,) * 3))
