"""Made-up nuisances, on which a moment is tried before any learner runs."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..crossfit.step import is_binary
from .evaluation import NuisanceStore, computed_inputs
from .fitted import Fitted, check_width


def mock_fits(store: NuisanceStore, rows: Array) -> Fitted:
    """Return plausible predictions, and note which nuisances are evaluated at other points."""
    rng = np.random.default_rng(0)
    values: dict[str, Array] = {}
    widths: dict[str, int] = {}

    def at(name: str, features: Array) -> Array:
        check_width(name, features, widths[name])
        store.refuse_given(name)
        store.keep.add(name)
        return 1.1 * np.resize(values[name], (len(features), *values[name].shape[1:]))

    for name, step in store.steps.items():
        parents = Fitted({parent: values[parent] for parent in step.depends}, at)
        own = computed_inputs(name, step, store.sample, rows, parents) if step.computed else {}
        seen = np.ones(store.sample.nobs, bool) if step.rows is None else step.rows
        target, seen = (own["target"], seen[rows]) if "target" in own else (step.target, seen)
        target = target[seen] if seen.any() else np.zeros(target.shape)
        jitter = rng.uniform(0.8, 1.2, (len(rows), *target.shape[1:]))
        values[name] = jitter * (0.5 if is_binary(target) else target.mean(axis=0))
        widths[name] = own.get("features", step.features).shape[1]
    return Fitted(values, at)
