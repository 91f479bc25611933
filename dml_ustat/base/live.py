"""Fit a model again on many subsets of its controls, each on one worker."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from ..crossfit.pool import Pool
from ..crossfit.tasks import Call, Task
from ..inference.estimate import Estimate
from .plan import Plan

if TYPE_CHECKING:
    from .model import Model

Refit = tuple[Array, int]  # a mask of the control columns, and a split


def refit_all(model: Model, plan: Plan, refits: Sequence[Refit], name: str) -> Iterator[Estimate]:
    """Yield one parameter's estimate from each refit in turn. All are sent off at once."""
    bare = copy.copy(model)
    bare._frame = bare._frame.iloc[:0]  # the sample is all that a fit reads

    def call(controls: Array, split: int) -> Call:
        alone = replace(plan, splits=plan.splits.only(split), n_jobs=1, progress=False)
        return partial(_refit, alone, controls, name), bare

    tasks = [Task(partial(call, *refit), fits=plan.splits.count) for refit in refits]
    with Pool(plan.n_jobs, plan.progress) as pool:
        yield from pool.results(tasks, [bare])


def _refit(plan: Plan, controls: Array, name: str, model: Model) -> Estimate:
    (estimate,) = model._refit(plan, controls).estimates
    return estimate.contrast([name], np.eye(len(estimate.names))[[estimate.names.index(name)]])
