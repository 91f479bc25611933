"""How well each learner did out of fold, and the warnings if it did badly."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..crossfit.nuisance import Key
from ..crossfit.store import Store
from ..errors import LearnerWarning, show
from ..inference.survey import Survey
from .findings import Findings

Keys = Callable[[str, int], list[Key]]  # a nuisance's fit for each fold of a split

# A sound fit of pure noise has an R2 of about -k/n out of fold, for k parameters and n units.
# One is called worse than the mean if it falls this far below that of a few parameters.
_CLEARLY_NEGATIVE, _FEW_PARAMETERS = 0.1, 5


@dataclass(frozen=True)
class Score:
    """A role's learner, and its out-of-fold fit averaged over splits and columns."""

    learner: str
    rmse: float
    r2: float
    worst_r2: float  # among the columns, if it is clearly negative; otherwise 0


def out_of_fold(store: Store, keys: Keys) -> dict[str, Array]:
    """Return each regression's predictions, with the splits along the second axis."""
    splits = range(len(store.splits))
    return {
        name: np.stack([store.stitch(keys(name, split)) for split in splits], axis=1)
        for name, step in store.steps.items()
        if step.learn is None
    }


def _within(values: Array, folds: Array) -> Array:
    return values - (np.bincount(folds, values) / np.bincount(folds))[folds]


def score_fits(store: Store, predictions: Mapping[str, Array], keys: Keys) -> dict[str, Score]:
    """Score the predictions of each role."""
    errors, r2s, floors = defaultdict(list), defaultdict(list), defaultdict(list)
    varying, with_companions = set(), {step.role for step in store.steps.values() if step.companion}
    for name, values in predictions.items():
        step, sample = store.steps[name], store.sample
        if step.companion:
            continue
        survey = Survey(sample.weights * (1 if step.rows is None else step.rows), sample.cluster)
        floors[step.role].append(-_CLEARLY_NEGATIVE - _FEW_PARAMETERS / survey.effective_size())
        for split in range(values.shape[1]):
            by_fold = callable(step.target) or step.local
            target = store.stitch(keys(name, split), store.target) if by_fold else step.target
            target, predicted = np.nan_to_num(target), values[:, split]
            if name in with_companions:  # they hold its level, which differs from fit to fit
                folds = store.splits.folds(split)
                target, predicted = (_within(v, folds) for v in (target, predicted))
            if np.ptp(target[survey.weights > 0]):
                varying.add(step.role)
            mse = np.atleast_1d(survey.mean((target - predicted) ** 2))
            variance = np.atleast_1d(survey.mean((target - survey.mean(target)) ** 2))
            unexplained = np.divide(mse, variance, out=np.zeros(len(mse)), where=variance > 0)
            errors[step.role].append(np.sqrt(mse).mean())
            r2s[step.role].append(1 - unexplained)
    scores = {}
    for role, r2 in r2s.items():
        learner = store.learners[role].label if role in store.learners else "given"
        learnt = role in store.learners and role in varying
        worst = float(np.median(r2, axis=0).min())
        scores[role] = Score(
            learner="constant" if role in store.learners and not learnt else learner,
            rmse=float(np.mean(errors[role])),
            r2=float(np.mean(r2)),
            worst_r2=worst if learnt and worst < min(floors[role]) else 0.0,
        )
    return scores


def describe_learners(store: Store, scores: Mapping[str, Score], findings: Findings) -> None:
    """Gather what went wrong in the fits, wherever they ran."""
    if flat := {role: 0 for (role, _), flags in store.flat.items() if np.mean(flags) >= 0.5}:
        findings.warn(
            f"The learner of {show(flat)} predicted a constant, so it adjusts for nothing. If the "
            "predictors should matter, use a learner that suits the sample size, such as 'auto'.",
            LearnerWarning,
        )
    if bad := [f"{role!r} ({s.worst_r2:.2f})" for role, s in scores.items() if s.worst_r2]:
        findings.warn(
            f"The out-of-fold R2 is negative for {', '.join(bad)}, so the learner does worse than "
            "the mean and its noise can bias the estimate. Regularise it more, or use another.",
            LearnerWarning,
        )
    if store.learner_warnings:
        heard = [f"{text} ({count} fits)" for text, count in store.learner_warnings.items()]
        findings.warn(
            f"The learner warned: {'; '.join(heard[:3])}. Check its settings.", LearnerWarning
        )
