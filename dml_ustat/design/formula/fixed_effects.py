"""Read the third part of a formula: the groups of each fixed effect."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..._types import Array
from ..data.columns import Table
from ..data.hints import quoted
from ..data.ids import warn_of_near_ids
from .expression import undeclared
from .factors import Factor
from .grammar import parse
from .matrix import Matrix


def _codes(factor: Factor, rows: Array) -> Array:
    """Code a factor's values. A column is read as it is, be it text, dates or long numbers."""
    if factor.bare or factor.declares_a_column:
        warn_of_near_ids(factor.columns[0], column := factor.raw()[rows], factor.table)
        return pd.factorize(column)[0]
    value = undeclared(factor.evaluate(rows))
    if np.size(value) != rows.sum():
        raise factor.span.error("A fixed effect must be one column of labels.")
    return pd.factorize(np.ravel(value))[0]


def read_effects(effects: Matrix, table: Table) -> pd.DataFrame:
    """Return a column of codes for each term, over all rows of the data; a gap is -1."""
    rows, found = effects.complete(len(table)), {}
    for term in effects.terms.values():
        combined = np.zeros(int(rows.sum()), np.int64)
        for factor in term:
            codes = _codes(factor, rows)
            combined = pd.factorize(combined * (codes.max(initial=0) + 1) + codes)[0]
        found[name := ":".join(factor.key for factor in term)] = np.full(len(rows), -1)
        found[name][rows] = combined
    return pd.DataFrame(found, pd.RangeIndex(len(rows)))


def singletons(codes: Array, rows: Array) -> Array:
    """Mark the rows that are alone in a group, or are once such rows have gone."""
    left = np.flatnonzero(rows)
    while True:
        alone = np.zeros(len(left), bool)
        for column in codes[left].T:
            alone |= np.bincount(column)[column] == 1
        if not alone.any():
            return rows & ~np.isin(np.arange(len(rows)), left)
        left = left[~alone]


def with_absorbed(formula: str, terms: Mapping[str, Sequence[str]]) -> str:
    """Return a formula with some of its controls, given with their variables, as fixed effects."""
    parsed, gone = parse(formula), {term.replace(" ", "") for term in terms}
    kept = [piece for piece in parsed.controls if piece.span.text.replace(" ", "") not in gone]
    controls = "".join(f" {'-' if piece.removed else '+'} {piece.span.text}" for piece in kept)
    effects = [":".join(map(quoted, variables)) for variables in terms.values()]
    effects += [piece.span.text for piece in parsed.effects]
    left = formula[: parsed.controls[0].span.start]
    return f"{left}{controls.removeprefix(' + ') or 1} | {' + '.join(effects)}"
