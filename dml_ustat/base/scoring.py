"""How well each learner did out of fold, and the warnings if it did badly."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from .._types import Array
from ..crossfit.store import Store
from ..errors import LearnerWarning, show
from ..inference.estimate import Estimate
from ..inference.sampling import Sampling
from ..report.description import Score
from .findings import Findings
from .fits import Fits, Keys

# A sound fit of pure noise has an R2 of about -k/n out of fold, for k parameters and n units.
# One is called worse than the mean if it falls this far below that of a few parameters.
_CLEARLY_NEGATIVE, _FEW_PARAMETERS = 0.1, 5


def _within(values: Array, folds: Array) -> Array:
    return values - (np.bincount(folds, values) / np.bincount(folds))[folds]


@dataclass
class _Tally:
    """The out-of-fold fit of one role, with an entry per nuisance and split."""

    rmse: list[float] = field(default_factory=list)
    r2: list[Array] = field(default_factory=list)  # by column
    floor: float = 0.0  # the R2 below which it is worse than the mean
    varies: bool = False

    def add(self, target: Array, predicted: Array, survey: Sampling) -> None:
        mse = np.atleast_1d(survey.mean((target - predicted) ** 2))
        variance = np.atleast_1d(survey.mean((target - survey.mean(target)) ** 2))
        unexplained = np.divide(mse, variance, out=np.zeros(len(mse)), where=variance > 0)
        self.rmse.append(np.sqrt(mse).mean())
        self.r2.append(1 - unexplained)
        self.floor = min(self.floor, -_CLEARLY_NEGATIVE - _FEW_PARAMETERS / survey.effective_size())
        self.varies |= bool(np.ptp(target[survey.weights > 0]))


def _tally(store: Store, fits: Fits[Estimate], keys: Keys) -> dict[str, _Tally]:
    tallies: dict[str, _Tally] = defaultdict(_Tally)
    with_companions = {step.role for step in store.steps.values() if step.companion}
    for name in fits.names:
        step, sample = store.steps[name], store.sample
        survey = Sampling(sample.weights * (1 if step.rows is None else step.rows), sample.cluster)
        for split in range(0 if step.companion else len(fits)):
            by_fold = callable(step.target) or step.local
            target = store.stitch(keys(name, split), store.target) if by_fold else step.target
            target, predicted = np.nan_to_num(target), fits.predictions(name)[:, split]
            target, predicted = (store.within(name, values) for values in (target, predicted))
            if name in with_companions:  # they hold its level, which differs from fit to fit
                target, predicted = (_within(v, fits.folds(split)) for v in (target, predicted))
            tallies[step.role].add(target, predicted, survey)
    return tallies


def score_learners(
    store: Store, fits: Fits[Estimate], keys: Keys, findings: Findings
) -> dict[str, Score]:
    """Score the predictions of each role, and warn of what went wrong in the fits."""
    scores, harmful = {}, []
    for role, tally in _tally(store, fits, keys).items():
        if role not in store.learners:
            label = "given"
        elif not tally.varies:
            label = "constant"
        else:
            label = store.learners[role].label
            if (worst := np.median(tally.r2, axis=0).min()) < tally.floor:
                harmful.append(f"{role!r} ({worst:.2f})")
        scores[role] = Score(label, float(np.mean(tally.rmse)), float(np.mean(tally.r2)))
    _warn(store, harmful, findings)
    return scores


def _warn(store: Store, harmful: list[str], findings: Findings) -> None:
    if flat := {role: 0 for (role, _), flags in store.flat.items() if np.mean(flags) >= 0.5}:
        findings.warn(
            f"The learner of {show(flat)} predicted a constant, so it adjusts for nothing. If the "
            "predictors should matter, use a learner that suits the sample size, such as 'auto'.",
            LearnerWarning,
        )
    if harmful:
        findings.warn(
            f"The out-of-fold R2 is negative for {', '.join(harmful)}, so the learner does worse "
            "than the mean and its noise can bias the estimate. Regularise it, or use another.",
            LearnerWarning,
        )
    if store.learner_warnings:
        heard = [f"{text} ({count} fits)" for text, count in store.learner_warnings.items()]
        findings.warn(
            f"The learner warned: {'; '.join(heard[:3])}. Check its settings.", LearnerWarning
        )
