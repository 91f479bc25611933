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
from ..learners.absorb import Absorber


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


def describe_effects(sample: Sample, estimates: Sequence[Estimate], findings: Findings) -> None:
    """Name the effects, and charge the variance for those that no cluster holds whole."""
    counts = [len(np.unique(groups)) for groups in sample.effects.T]
    named = zip(sample.layout.effects, counts, strict=True)
    findings.facts["Fixed effects"] = ", ".join(f"{name} ({count:,})" for name, count in named)
    spent = sum(
        count - 1
        for groups, count in zip(sample.effects.T, counts, strict=True)
        if not any(_is_nested(groups, way) for way in (sample.cluster, sample.second_cluster))
    )
    if spent:
        share = spent / max(sample.nobs - spent, 1)
        findings.keep(
            MonteCarlo(share * np.array([covariance(e, sample.survey) for e in estimates]))
        )
