"""Fits, as a worker runs them: on one thread, with their warnings collected."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..errors import DmlError, EstimationError, show
from ..learners.absorb import up_to_effects
from ..learners.shared_points import SharedPoints
from ..learners.training import ArmsLearner, Learner, Predictor, Selecting, Training, fit
from .folds import in_units


class Peer(NamedTuple):
    """A target on the same features as a job's, and the rows that it is learnt from."""

    target: Array
    rows: Array | None


@dataclass(frozen=True)
class Job:
    """The small part of a task. The arrays travel beside it, so that joblib sends each once."""

    name: str
    learn: Learner
    excluded: frozenset[int]
    predicted: frozenset[int] | None  # None for every row
    column: int
    terms: Array
    binary: bool
    seed: int
    keep: bool
    # If given, this is fitted in place of `learn`, on the rows of all arms.
    learn_arms: ArmsLearner | None = None
    names: tuple[str, ...] = ()
    member: str = ""  # its label, if it is one of a list
    peers: tuple[Peer, ...] = ()


@dataclass(frozen=True)
class Outcome:
    """What a task sends back."""

    predictions: Array
    model: Predictor | None
    warnings: list[str]
    flat: bool  # the learner predicted one value although the target varied
    selected: Array | None = None  # the columns in use, if the learner tells

    def of_arm(self, arm: int) -> Outcome:
        """Return one arm's part of a fit of all."""
        every = self.model
        model = None if every is None else lambda x: every(x)[:, arm]
        return replace(self, predictions=self.predictions[:, arm], model=model)


@cache
def _pools(libraries: int) -> Any:
    """Find the thread pools; the argument renews the search after more has been imported."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> Any:
    """Limit the numerical libraries to one thread, so that digits never depend on the count."""
    import scipy.linalg  # noqa: F401  (it has a thread pool of its own, which must be loaded)

    return _pools(len(sys.modules)).limit(limits=1)


@cache
def _reuse_freed_memory() -> None:
    """Let each batch reuse the last one's memory, which saves a tenth of the time on Linux.

    glibc returns free memory to the system once that is twice the largest block freed so far, up to
    32 MB (see mallopt). This block is never written to, so it costs nothing.
    """
    np.empty(30 * 2**20, np.uint8)


def snap(values: Array) -> Array:
    """Round away the last bits, so that equal rows tie wherever they stand in a matrix product."""
    unit = 2.0 ** (np.frexp(np.abs(values).max(initial=0))[1] - 44)
    return np.round(values / unit) * unit


def _learner_of(name: str, member: str) -> str:
    return f"The learner {member!r} of {name!r}" if member else f"The learner of {name!r}"


@contextmanager
def guarded(name: str, data: Training, member: str = "") -> Iterator[list[warnings.WarningMessage]]:
    """Run a learner on one thread, collect its warnings, and explain its failure."""
    with warnings.catch_warnings(record=True) as caught, one_thread():
        warnings.simplefilter("always")
        for category in (DeprecationWarning, ImportWarning, ResourceWarning):  # not for users
            warnings.simplefilter("ignore", category)
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        try:
            yield caught
        except DmlError:
            raise
        except Exception as error:  # the user's own learner
            raise EstimationError(
                f"{_learner_of(name, member)} failed on {len(data.y):,} training observations with "
                f"{type(error).__name__}: {error}. Check its settings, or choose another."
                + f" Its columns are {show(data.names, 30)}."
                * bool(data.names)
            ) from error


def as_text(caught: list[warnings.WarningMessage]) -> list[str]:
    """Return the first line of each distinct warning."""
    lines = (f"{w.category.__name__}: {str(w.message).partition(chr(10))[0]}" for w in caught)
    return list(dict.fromkeys(lines))


def training_set(
    job: Job, target: Array, features: Array, rows: Array | None, units: Array, weights: Array,
    cluster: Array | None,
) -> tuple[Training, Array]:  # fmt: skip
    """Return a job's training data, and the positions of its rows."""
    held_out = in_units(units, job.excluded)
    train = np.flatnonzero(~held_out if rows is None else rows & ~held_out)
    y = _column(job, target)
    whole = Training(features, y, weights, cluster, job.terms, job.binary, job.seed, job.names)
    return whole.take(train), train


def _column(job: Job, target: Array) -> Array:
    return target if target.ndim == 1 else target[:, job.column]


def run_jobs(
    jobs: Sequence[Job], features: Array, rows: Array | None, units: Array, weights: Array,
    cluster: Array | None, absorb: Array | None, *own: Any,
) -> list[Outcome]:  # fmt: skip
    """Fit jobs that have the same features and rows, and so share all work on those.

    Their `own` arrays are each job's target, and then each job's arms or None.
    """
    _reuse_freed_memory()
    targets, arms = own[: len(jobs)], own[len(jobs) :]
    common, train = training_set(jobs[0], targets[0], features, rows, units, weights, cluster)
    effects, *arms_of = (None if codes is None else codes[train] for codes in (absorb, *arms))
    points = {
        folds: SharedPoints(features if folds is None else features[in_units(units, folds)])
        for folds in {job.predicted for job in jobs}
    }
    outcomes = []
    for job, target, arm in zip(jobs, targets, arms_of, strict=True):
        y = _column(job, target)[train]
        data = replace(
            common, y=y, terms=job.terms, binary=job.binary, seed=job.seed, names=job.names
        )
        if job.peers:
            whole = replace(data, x=features, weights=weights, cluster=cluster)
            usable = ~in_units(units, job.excluded) & (weights > 0)
            data = replace(data, peers=tuple(_peers(job, whole, usable, data, train)))
        outcomes.append(_run_job(job, data, points[job.predicted], arm, effects))
    return outcomes


def _peers(
    job: Job, whole: Training, usable: Array, own: Training, train: Array
) -> Iterator[Training]:
    """Yield the training data of a job's peers. Those on its `own` rows share its work."""
    for target, rows in job.peers:
        theirs = np.flatnonzero(usable if rows is None else usable & rows)
        if np.array_equal(theirs, train):
            yield replace(own, y=target[train])
        elif len(theirs):
            yield replace(whole, y=target).take(theirs)


def _run_job(
    job: Job, data: Training, points: SharedPoints, arms: Array | None, effects: Array | None
) -> Outcome:
    """Fit one column of one nuisance, and predict."""
    with guarded(job.name, data, job.member) as caught:
        if job.learn_arms and arms is not None:
            model = job.learn_arms(data, arms)
        elif effects is not None:
            model = up_to_effects(job.learn, effects, data)
        else:
            model = fit(job.learn, data)
        values = np.asarray(points.predicted(model), float)
    if bad := int((~np.isfinite(values)).sum()):
        raise EstimationError(
            f"{_learner_of(job.name, job.member)} gave {bad:,} missing or infinite predictions. "
            "Check its settings, or choose another."
        )
    flat = bool(np.ptp(data.y) and data.x.size) and not np.ptp(values, axis=0).any()
    selected = model.selected if isinstance(model, Selecting) else None
    flat &= selected is None  # to select nothing is a finding, which the summary gives
    return Outcome(snap(values), model if job.keep else None, as_text(caught), flat, selected)
