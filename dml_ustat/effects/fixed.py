"""Fixed effects in the partially linear models (Clarke and Polselli 2025)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..base.details import MonteCarlo
from ..base.findings import Findings
from ..design.sample import Sample
from ..inference.estimate import Estimate, covariance
from ..learners.absorb import Absorber, rank_of_effects


def absorbing(sample: Sample) -> dict[str, Any]:
    """Return the settings of a nuisance that is learnt up to the sample's fixed effects.

    Beside the controls, the learner gets their means by the first effect (Mundlak 1978).
    """
    if not sample.effects.size:
        return {}
    x, terms = sample.controls, np.array(sample.layout.controls.groups, int)
    means = x - Absorber(sample.effects[:, :1], sample.weights).within(x) if x.size else x
    new = np.minimum(means.std(axis=0), (x - means).std(axis=0)) > 1e-8 * x.std(axis=0)
    return {
        "features": np.column_stack([x, means[:, new]]),
        "terms": [*terms, *(terms[new] + terms.max(initial=0) + 1)],
        "absorb": sample.effects,
    }


def within(sample: Sample, values: Array) -> Array:
    """Return some columns without their fixed effects, if the sample has any."""
    return (
        Absorber(sample.effects, sample.weights).within(values) if sample.effects.size else values
    )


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


def describe_effects(sample: Sample, estimates: Sequence[Estimate], findings: Findings) -> None:
    """Name the effects, and charge the variance for those that no cluster holds whole."""
    counts = [len(np.unique(groups)) for groups in sample.effects.T]
    named = zip(sample.layout.effects, counts, strict=True)
    findings.facts["Fixed effects"] = ", ".join(f"{name} ({count:,})" for name, count in named)
    if share := cost_of_effects(sample) - 1:
        findings.keep(
            MonteCarlo(share * np.array([covariance(e, sample.survey) for e in estimates]))
        )
