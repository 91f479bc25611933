"""What a fit has to say beyond its estimates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..crossfit.store import Store
from ..errors import DmlWarning, LearnerWarning, show
from ..numerics import Array
from ..numerics.estimate import Estimate


@dataclass
class Findings:
    """Facts and notes for the summary, warnings to give once, and data for the results.

    A caution is a doubt about the estimate. It follows the results into every table.
    """

    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    warnings: list[tuple[str, type[DmlWarning]]] = field(default_factory=list)
    null: dict[str, float] = field(default_factory=dict)  # by parameter, where it is not zero
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)  # where it has any
    arrays: dict[str, Array] = field(default_factory=dict)
    meta: dict[str, Any] = field(default_factory=dict)

    def warn(self, message: str, category: type[DmlWarning]) -> None:
        """Warn when the fit ends, and keep the message as a caution."""
        self.cautions.append(message)
        self.warnings.append((message, category))


def median_stat(estimates: Sequence[Estimate], name: str) -> Any:
    """Return the median over splits of a statistic."""
    return np.median([e.stats[name] for e in estimates], axis=0)


def describe_learners(store: Store, findings: Findings) -> None:
    """Gather what went wrong in the fits, wherever they ran."""
    if flat := {role: 0 for (role, _), flags in store.flat.items() if np.mean(flags) >= 0.5}:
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
