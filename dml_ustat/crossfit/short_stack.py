"""Short-stacking: combine learners by their out-of-fold errors (Ahrens et al. 2025)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._types import Array
from ..learners.stacking import combined, convex_weights
from ..learners.training import Predictor
from .step import Key
from .workers import snap


@dataclass
class Fit:
    """What is kept of one fit."""

    values: Array  # for the key's predicted folds, or for all rows if `everywhere`
    everywhere: bool
    models: list[Predictor] | None
    width: int  # the number of features


@dataclass
class ShortStacks:
    """Each listed learner's own fits, and by nuisance and split its weight in each column."""

    members: dict[Key, list[Fit]] = field(default_factory=dict)
    weights: dict[tuple[str, int], Array] = field(default_factory=dict)

    def add(
        self, fits: Mapping[Key, list[Fit]], errors: Callable[[Key, Fit], Array]
    ) -> dict[Key, Fit]:
        """Return the combined fits; `errors` gives a fit's weighted errors on its held-out rows.

        The weights come from the first fits that are asked for, and of those from the ones with
        the most training rows. Nested fits and fits in sample take the same weights.
        """
        self.members |= fits
        held_out = defaultdict[tuple[str, int], list[Key]](list)
        for key in fits:
            if key.excluded and (key.name, key.split) not in self.weights:
                held_out[key.name, key.split].append(key)
        for place, keys in held_out.items():
            fewest = min(len(key.excluded) for key in keys)
            outer = [key for key in keys if len(key.excluded) == fewest]
            parts = [np.stack([errors(key, fit) for fit in fits[key]], axis=-1) for key in outer]
            by_column = np.concatenate(parts).swapaxes(0, 1)
            self.weights[place] = np.array([convex_weights(own) for own in by_column])
        return {key: _mixed(own, self.weights[key.name, key.split]) for key, own in fits.items()}

    def mean_weights(self, names: Sequence[str]) -> Array:
        """Return the weights of some nuisances, averaged over them, their columns and splits."""
        return np.vstack([w for (name, _), w in self.weights.items() if name in names]).mean(axis=0)


def _mixed(fits: Sequence[Fit], weights: Array) -> Fit:
    first = fits[0]
    columns = np.stack([fit.values.reshape(len(fit.values), -1) for fit in fits], axis=-1)
    values = snap((columns * weights).sum(axis=-1)).reshape(first.values.shape)
    by_column = zip(*(fit.models or () for fit in fits), strict=True)
    models = [combined(own, shares) for own, shares in zip(by_column, weights, strict=False)]
    return replace(first, values=values, models=models or None)
