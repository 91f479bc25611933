"""Warn of doubtful folds and learners before anything is fitted."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..crossfit.step import Step
from ..design.checks.fold_checks import doubts_about_folds
from ..design.sample import Sample
from ..errors import LearnerWarning, show, warn
from ..nuisance.evaluation import NuisanceStore
from ..nuisance.reading import in_use
from ..record.findings import Findings
from .plan import Plan


def warn_of_folds(sample: Sample, steps: Mapping[str, Step], plan: Plan, *, own: bool) -> list[str]:
    """Warn of what is doubtful about the folds, perhaps the user's `own`; return the cautions."""
    used, findings = in_use(steps, plan.given), Findings()
    to_fit = {k: s for k, s in used.items() if not (s.companion or k in plan.given)}
    for doubt in doubts_about_folds(sample, to_fit, plan.splits, own=own):
        findings.warn(*doubt)
    findings.give_warnings()
    return findings.cautions


def warn_of_ignored_weights(store: NuisanceStore) -> None:
    """Warn of learners that cannot take the weights of their nuisance."""
    weighted = {
        s.role for s in store.steps.values() if np.ptp(s.weights) or "weights" in s.computed
    }
    unweighted = {
        c.label
        for role, chosen in store.learners.items()
        for c in chosen.each
        if role in weighted and not c.takes_weights
    }
    if unweighted:
        warn(
            f"The learner {show(sorted(unweighted))} takes no sample weights, so it is fitted "
            "without them. The weights still enter the moment and the variance. Choose a learner "
            "whose fit takes sample_weight if they depend on the outcome.",
            LearnerWarning,
        )
