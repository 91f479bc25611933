"""What a fit has to say beyond its estimates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..crossfit.nuisance import Key
from ..crossfit.store import Store
from ..errors import DmlWarning, LearnerWarning, show
from ..numerics import Array
from ..numerics.estimate import Estimate
from ..numerics.survey import Survey


@dataclass
class Findings:
    """Facts and notes for the summary, warnings to give once, and data for the results."""

    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[tuple[str, type[DmlWarning]]] = field(default_factory=list)
    arrays: dict[str, Array] = field(default_factory=dict)
    meta: dict[str, Any] = field(default_factory=dict)

    def warn(self, message: str, category: type[DmlWarning]) -> None:
        """Warn when the fit ends, and keep the message for the summary."""
        self.warnings.append((message, category))


def median_stat(estimates: Sequence[Estimate], name: str) -> Any:
    """Return the median over splits of a statistic."""
    return np.median([e.stats[name] for e in estimates], axis=0)


def describe_learners(store: Store, findings: Findings) -> None:
    """Gather what went wrong in the fits, wherever they ran."""
    if flat := [role for role, flags in store.flat.items() if np.mean(flags) > 0.5]:
        findings.warn(
            f"The learner of {show(flat)} predicted a constant, so it adjusts for nothing. If the "
            "predictors should matter, use a learner that suits the sample size, such as 'auto'.",
            LearnerWarning,
        )
    if store.learner_warnings:
        heard = [f"{text} ({count} fits)" for text, count in store.learner_warnings.items()]
        findings.warn(
            f"The learner warned: {'; '.join(heard[:3])}. Check its settings.", LearnerWarning
        )


def score_fits(
    store: Store, predictions: dict[str, Array], keys: Callable[[str, int], list[Key]]
) -> dict[str, list[Any]]:
    """Return each learner's label, and its out-of-fold RMSE and R-squared averaged over splits."""
    errors: dict[str, list[tuple[float, float]]] = {}
    for name, values in predictions.items():
        step = store.steps[name]
        survey = Survey(store.sample.weights * (1 if step.rows is None else step.rows))
        for split in range(values.shape[1]):
            varies = callable(step.target) or step.local
            target = store.stitch(keys(name, split), store.target) if varies else step.target
            target = np.nan_to_num(target)
            mse = np.atleast_1d(survey.mean((target - values[:, split]) ** 2))
            var = np.atleast_1d(survey.mean((target - survey.mean(target)) ** 2))
            unexplained = np.divide(mse, var, out=np.zeros(len(mse)), where=var > 0)
            errors.setdefault(step.role, []).append((np.sqrt(mse).mean(), 1 - unexplained.mean()))
    return {
        role: [store.learners[role].label if role in store.learners else "given"]
        + np.mean(pairs, axis=0).tolist()
        for role, pairs in errors.items()
    }
