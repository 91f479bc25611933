"""A call of the moment on a few rows with made-up nuisances, before any learner runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._types import Array
from ..crossfit.nuisance import Fitted, as_rows, is_binary
from ..crossfit.store import Store, check_width
from ..design.sample import Sample
from ..errors import DmlError, EstimationError, show

_ROWS = 41  # a prime, so that a wrong shape seldom broadcasts by luck


def few_rows(sample: Sample) -> Array:
    """Return rows from all over the sample."""
    return np.linspace(0, sample.nobs - 1, min(sample.nobs, _ROWS)).astype(int)


def mock_fits(store: Store, rows: Array) -> Fitted:
    """Return plausible predictions, and note which nuisances are evaluated at other points."""
    rng = np.random.default_rng(0)
    sample = store.sample.take(rows)
    values: dict[str, Array] = {}
    for name, step in store.steps.items():
        parents = Fitted({parent: values[parent] for parent in step.depends})
        seen = np.ones(store.sample.nobs, bool) if step.rows is None else step.rows
        target = step.target
        if callable(step.features):
            step.features(sample, parents)
        if callable(target):
            seen = seen[rows]
            target = as_rows(f"The target of {name!r}", target(sample, parents), len(rows), seen)
        target = target[seen] if seen.any() else np.zeros(target.shape)
        jitter = rng.uniform(0.8, 1.2, (len(rows), *target.shape[1:]))
        values[name] = jitter * (0.5 if is_binary(target) else target.mean(axis=0))

    def at(name: str, features: Array) -> Array:
        check_width(name, features, store.steps[name].features)
        store.refuse_given(name)
        store.keep.add(name)
        return values[name] * 1.1

    return Fitted(values, at)


@contextmanager
def trying(hook: str) -> Iterator[None]:
    """Explain any failure of the user's hook in the trial call."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (DmlError, NotImplementedError):
        raise
    except Exception as error:
        raise EstimationError(
            f"{hook}() failed in a trial call on a few rows, with {type(error).__name__}: "
            f"{error}. Check the shapes: the outcome is (n,); treatments, instruments and "
            "controls are (n, k); a prediction is shaped like its target. Read data from the "
            "arguments, not from self."
        ) from error


def as_moments(hook: str, values: Any, n: int, names: Sequence[str]) -> Array:
    """Return a hook's values as an (n, q) matrix with at least one moment per parameter."""
    shape = np.shape(values)
    square = len(shape) == 2 and shape[1] == n > max(len(names), 10) and n <= _ROWS
    if len(shape) not in (1, 2) or shape[0] != n or square or np.prod(shape[1:]) < len(names):
        cause = " An (n,) array and an (n, 1) array broadcast to (n, n)." if square else ""
        raise EstimationError(
            f"{hook}() returned shape {shape} for {n} rows. It must have shape ({n}, q), with at "
            f"least one column for each of the parameters {show(names)}.{cause}"
        )
    return np.asarray(values, float).reshape(n, -1)


def checked(
    hook: str, function: Callable[[Array], Any], n: int, names: Sequence[str]
) -> Callable[[Array], Array]:
    """Wrap a function of the parameters so that its values are checked."""
    return lambda params: as_moments(hook, function(params), n, names)
