"""What a fit has to say beyond its estimates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import Array
from ..errors import DmlWarning, warn
from ..inference.estimate import Estimate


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

    def emit(self) -> None:
        """Give the warnings that have not been given yet."""
        while self.warnings:
            warn(*self.warnings.pop(0))


def median_stat(estimates: Sequence[Estimate], name: str) -> Any:
    """Return the median over splits of a statistic."""
    return np.median([e.stats[name] for e in estimates], axis=0)
