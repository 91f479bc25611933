"""Recognise the sample's treatments and categories among a regression's features."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..crossfit.step import is_binary
from ..design.sample import Sample
from .dictionary import Kinds


def kinds_of(features: Array, sample: Sample) -> Kinds:
    """Match columns by their values, since a subclass may stack its features as it likes."""
    places = {hash(column.tobytes()): j for j, column in enumerate(features.T)}

    def find(block: Array) -> list[int]:
        return [places[key] for column in block.T if (key := hash(column.tobytes())) in places]

    layout = sample.layout
    parts = [(sample.treatment, layout.treatment), (sample.controls, layout.controls)]
    parts += [(term.features, term.columns) for term in sample.generated]
    categories = set()
    for values, columns in parts:
        for group in set(columns.groups):
            block = values[:, np.array(columns.groups) == group]
            if block.shape[1] < 2 or not is_binary(block):
                continue
            levels = block.sum(axis=1)
            has_base = levels.min() == 0 and levels.max() == 1
            if has_base and len(own := find(block)) == block.shape[1]:
                categories.add(tuple(own))
    return Kinds(frozenset(find(sample.treatment)), tuple(sorted(categories)))
