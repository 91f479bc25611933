"""The fitted learners that ``fit(keep_learners=True)`` hands back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Estimator
from ..crossfit.step import Key
from .evaluation import Keys, NuisanceStore
from .fitted import as_rows


@dataclass(frozen=True)
class FittedLearner:
    """One nuisance's fit that left out one fold."""

    _store: NuisanceStore = field(repr=False)
    _key: Key

    def predict(self, features: ArrayLike) -> Array:
        """Predict the target; for a 0/1 target that is its probability.

        Parameters
        ----------
        features : array, shape (m, k)
            The coded columns that it was fitted on, by default as in ``model.sample.controls``.

        Returns
        -------
        ndarray
            Shaped like the target, without any fixed effects.
        """
        count = len(np.asarray(features))
        return self._store.at(self._key, as_rows("features", features, count).reshape(count, -1))

    @property
    def estimators(self) -> list[Estimator]:
        """The fitted copies of your own estimator, one for each column of the target."""
        return [m.estimator for m in self._store.models(self._key) if hasattr(m, "estimator")]


Kept = dict[str, dict[tuple[int, int], FittedLearner]]


def kept_learners(store: NuisanceStore, keys: Keys) -> Kept:
    """Return them by nuisance, and then by split and fold."""
    return {
        name: {
            (split, fold): FittedLearner(store, key)
            for split in range(len(store.splits))
            for fold, key in enumerate(keys(name, split))
        }
        for name, step in store.steps.items()
        if name not in store.given and step.learn is None
    }
