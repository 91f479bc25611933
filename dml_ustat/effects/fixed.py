"""Fixed effects in the partially linear models (Clarke and Polselli 2025)."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..design.sample import Sample
from ..learners.absorb import Absorber
from ..nuisance.declaration import Nuisance


def absorbing(sample: Sample) -> Nuisance:
    """Return the outcome's regression, estimated up to the sample's fixed effects if it has any.

    Beside the controls, the learner then gets their means by the first effect (Mundlak 1978).
    """
    if not sample.effects.size:
        return Nuisance(sample.outcome)
    x, terms = sample.controls, np.array(sample.layout.controls.groups, int)
    means = x - Absorber(sample.effects[:, :1], sample.weights).within(x) if x.size else x
    new = np.minimum(means.std(axis=0), (x - means).std(axis=0)) > 1e-8 * x.std(axis=0)
    features = np.column_stack([x, means[:, new]])
    terms = np.append(terms, terms[new] + terms.max(initial=0) + 1)
    return Nuisance(sample.outcome, features, terms=terms.tolist(), absorb=sample.effects)


def within(sample: Sample, values: Array) -> Array:
    """Return some columns without their fixed effects, if the sample has any."""
    return (
        Absorber(sample.effects, sample.weights).within(values) if sample.effects.size else values
    )


def describe_effects(sample: Sample) -> str:
    """Name the effects, each with its number of groups."""
    named = zip(sample.layout.effects, sample.effects.T, strict=True)
    return ", ".join(f"{name} ({len(np.unique(groups)):,})" for name, groups in named)
