"""How often the learners selected each feature."""

from __future__ import annotations

import numpy as np

from ..nuisance.evaluation import NuisanceStore
from ..nuisance.reading import with_names
from ..record.details import Selected
from ..record.findings import Findings


def describe_selected(store: NuisanceStore, findings: Findings) -> None:
    """Keep each feature's share of the fits that selected it, if any learner selects."""
    shares: dict[str, dict[str, float]] = {}
    for name, step in store.steps.items():
        if store.selected.get(name) and (features := with_names(step, store.sample).names):
            means = np.mean(store.selected[name], axis=0).tolist()
            shares[name] = dict(zip(features, means, strict=True))
    if not shares:
        return
    features = tuple(dict.fromkeys(feature for own in shares.values() for feature in own))
    table = [[own.get(feature, 0.0) for own in shares.values()] for feature in features]
    findings.keep(Selected(list(features), list(shares), np.array(table)))
    counts = [sum(own.values()) for own in shares.values()]
    span = " to ".join(dict.fromkeys(f"{count:.1f}" for count in (min(counts), max(counts))))
    findings.facts["Selected per fit"] = f"{span} of {len(features):,}"
