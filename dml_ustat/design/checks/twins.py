"""Find, from the values, a column that holds a variable of another role under another name."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...errors import show
from ..sample import Columns, Sample

_LEAST_ROWS = 30  # in fewer, two columns can agree by chance
_LEAST_RARE = 5  # and so can two dummies that are almost always 0
_SCREENED_ROWS = 500  # enough to rule out nearly every column at little cost
_ROUNDED_STEPS = 0.1  # the share of a column's steps that a rounded copy may lose
_MOST_PAIRED = 2_000  # columns; the search for products compares every pair


@dataclass(frozen=True)
class Block:
    """The values of one role."""

    role: str
    values: Array
    columns: Columns

    def variables(self, column: int) -> set[str]:
        """Return the data columns behind one column."""
        return set(self.columns.sources[column][0])


def twins(sample: Sample, outcome_variables: set[str], *, regressors: bool) -> Iterator[str]:
    """Yield a message for each copy, transform or interaction of a column in another role."""
    layout = sample.layout
    sources = ((tuple(outcome_variables), layout.outcome),)
    outcome = Block("outcome", sample.outcome[:, None], Columns((layout.outcome,), (0,), sources))
    treatment = Block("treatment", sample.treatment, layout.treatment)
    instrument = Block("instrument", sample.instrument, layout.instrument)
    controls = Block("control", sample.controls, layout.controls)
    pairs = [(outcome, treatment), (outcome, instrument), (outcome, controls)]
    pairs += [] if regressors else [(treatment, controls), (instrument, controls)]
    for term in sample.generated:
        features = Block(f"predictor in {term.kind}()", term.features, term.columns)
        pairs.append((outcome, features))
        if term.target is not None:
            columns = Columns((term.target_name,), (0,), (((term.target_name,), ""),))
            pairs.append((Block("target", term.target[:, None], columns), features))
    for first, second in pairs:
        yield from _messages(first, second)


def _messages(first: Block, second: Block) -> Iterator[str]:
    for j, name in enumerate(first.columns.names):
        seen = ~np.isnan(first.values[:, j])
        column = first.values[seen, j]
        others = second.values if seen.all() else second.values[seen]
        if len(column) < _LEAST_ROWS or (column != np.median(column)).sum() < _LEAST_RARE:
            continue
        searches = {"a copy or a transform of": _copies, "another column times": _products}
        for relation, search in searches.items():
            # Terms that share a variable are judged from the formula.
            found = [
                second.columns.names[k]
                for k in search(column, others)
                if not first.variables(j) & second.variables(k)
            ]
            if found:
                yield (
                    f"The {second.role} {show(found)} is {relation} the {first.role} {name!r}, "
                    "which so plays two roles. Take it out; after a dot, with '. - name'."
                )


def _screened(count: int) -> Array:
    return np.linspace(0, count - 1, min(count, _SCREENED_ROWS)).astype(int)


def _copies(column: Array, others: Array) -> list[int]:
    """Return the other columns that rise or fall with `column` throughout, as its log does."""
    order = np.argsort(column)

    def monotone(rows: Array, block: Array) -> Array:
        rises, steps = np.diff(column[rows]) > 0, np.sign(np.diff(block, axis=0))
        one_way = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
        follows = np.abs(steps[rises]).sum(axis=0) >= (1 - _ROUNDED_STEPS) * rises.sum()
        return one_way & follows & ~steps[~rises].any(axis=0)

    some = order[_screened(len(order))]
    candidates = np.flatnonzero(monotone(some, others[some]))
    return candidates[monotone(order, others[np.ix_(order, candidates)])].tolist()


def _products(column: Array, others: Array) -> list[int]:
    """Return the other columns that equal `column` times a different one of them."""
    if others.shape[1] > _MOST_PAIRED:
        return []
    rows = _screened(len(column))
    mix = np.random.default_rng(0).random(len(rows))
    plain, times = mix @ others[rows], (mix * column[rows]) @ others[rows]
    candidates = np.isclose(plain[:, None], times, atol=0) & (plain != 0)[:, None]
    found = []
    for product, factor in np.argwhere(candidates):
        values = others[:, product]
        common = np.count_nonzero(values) >= _LEAST_ROWS
        differs = not np.array_equal(values, others[:, factor])
        if common and differs and np.allclose(values, column * others[:, factor], atol=0):
            found.append(int(product))
    return list(dict.fromkeys(found))
