"""What is said of a fit beside its numbers."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from .codings import Coding


class Score(NamedTuple):
    """A nuisance's learner, and its out-of-fold fit averaged over splits and columns."""

    learner: str
    rmse: float
    r2: float


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a fit was made. Results that are derived from it share these."""

    model: str
    formula: str
    outcome: str
    design: dict[str, str]  # the names of the weights, cluster and strata columns
    rows: int  # of the data, before any were dropped
    dropped: dict[str, int]
    kept_missing: dict[str, int]
    n_folds: int  # 0 if nothing was fitted
    aggregate: Literal["median", "mean"]
    method: str
    seed: int
    fits: int
    scores: dict[str, Score]
    versions: dict[str, str]
    rows_used: int | None = None  # of the data, if the influence values are by unit
    outcome_mean: float | None = None
    effects: list[str] = field(default_factory=list)  # the names of the fixed effects
    codings: dict[str, Coding] = field(default_factory=dict)  # by factor
    stack_weights: dict[str, dict[str, float]] = field(default_factory=dict)  # by nuisance, learner


@dataclass(frozen=True, kw_only=True)
class Presentation:
    """How one set of estimates is titled, tested and annotated."""

    title: str
    quantity: str = "Estimate"  # what the axis of a plot calls them
    ranked: bool = False  # a plot sorts them
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    null: dict[str, float] = field(default_factory=dict)  # by parameter, where it is not zero
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)  # where it has any
    beside: dict[str, list[float]] = field(default_factory=dict)  # other estimates, by label
