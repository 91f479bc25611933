"""What a fit is asked to do, and what is then decided."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral

from numpy.typing import ArrayLike

from .._types import Array
from ..crossfit.folds import Splits
from ..errors import OptionError, choice
from ..nuisance.choice import Wishes


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `fit`, as the user gave them."""

    learner: Wishes
    n_folds: int
    n_rep: int
    random_state: int | None
    n_jobs: int | None
    progress: bool | str
    folds: ArrayLike | None
    predictions: Mapping[str, ArrayLike] | None
    aggregate: str = "median"
    method: str = "dml2"
    keep_learners: bool = False
    cross_fit: bool = True
    screen: bool = False

    def __post_init__(self) -> None:
        """Check the options that the workers need."""
        n_jobs = self.n_jobs
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise OptionError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
        if not isinstance(self.progress, bool):
            choice("progress", self.progress, ("auto",))
        if self.screen not in (True, False):
            raise OptionError(f"screen must be True or False; got {self.screen!r}.")


@dataclass(frozen=True, kw_only=True)
class FoldRules:
    """What a base class asks of the folds."""

    least: int = 2
    nested: bool = False  # some fits leave out more than one fold
    halved: bool = False  # some fits leave out halves of folds
    dml1: bool = True  # each fold can be solved apart


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Everything that decides a fit, so that it can be repeated on other features."""

    learner: Wishes
    splits: Splits
    seed: int
    n_jobs: int | None
    progress: bool | str
    aggregate: str = "median"
    method: str = "dml2"
    given: Mapping[str, Array] = field(default_factory=dict)
    optional: bool = False  # fit the optional nuisances too
    screen: bool = False

    def dml1_folds(self, split: int) -> Array | None:
        """Return the folds under DML1, and None under DML2."""
        if self.method != "dml1":
            return None
        if self.splits.count == 1:
            raise OptionError(
                "method='dml1' solves each fold apart. Pass folds with the predictions."
            )
        return self.splits.folds(split)
