"""The degrees of freedom that fixed effects take from every variance."""

from __future__ import annotations

import numpy as np

from ..._types import Array
from ...learners.absorb import rank_of_effects
from ..sample import Sample


def _is_nested(groups: Array, cluster: Array | None) -> bool:
    if cluster is None:
        return False
    homes = np.zeros(groups.max() + 1, int)
    homes[groups] = cluster
    return bool((homes[groups] == cluster).all())


def cost_of_effects(sample: Sample) -> float:
    """Return the factor on a variance for the rank that the effects add to those within clusters.

    It is the usual n / (n - rank), unless the effects take a larger share of the variation that
    is left within clusters, as state-by-year effects do when a state has few firms.
    """
    ways = sample.cluster, sample.second_cluster
    nested = [any(_is_nested(groups, way) for way in ways) for groups in sample.effects.T]
    if all(nested):
        return 1.0
    free = rank_of_effects(sample.effects[:, nested])
    added = rank_of_effects(sample.effects) - free
    usual, within_clusters = (n / max(n - added, 1) for n in (sample.nobs, sample.nobs - free))
    already_charged = sample.survey.count / (sample.survey.count - 1)
    return max(usual, within_clusters / already_charged)
