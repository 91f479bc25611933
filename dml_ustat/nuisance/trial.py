"""Check what a hook returns, first on a few rows with made-up nuisances."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..crossfit.step import is_binary
from ..design.sample import Sample
from ..errors import DmlError, EstimationError, show
from .evaluation import NuisanceStore, computed_inputs
from .fitted import Fitted, check_width

_ROWS = 41  # a prime, so that a wrong shape seldom broadcasts by luck


def few_rows(sample: Sample) -> Array:
    """Return rows from all over the sample."""
    return np.linspace(0, sample.nobs - 1, min(sample.nobs, _ROWS)).astype(int)


def mock_fits(store: NuisanceStore, rows: Array) -> Fitted:
    """Return plausible predictions, and note which nuisances are evaluated at other points."""
    rng = np.random.default_rng(0)
    values: dict[str, Array] = {}
    widths: dict[str, int] = {}

    def at(name: str, features: Array) -> Array:
        check_width(name, features, widths[name])
        store.refuse_given(name)
        store.keep.add(name)
        return 1.1 * np.resize(values[name], (len(features), *values[name].shape[1:]))

    for name, step in store.steps.items():
        parents = Fitted({parent: values[parent] for parent in step.depends}, at)
        own = computed_inputs(name, step, store.sample, rows, parents) if step.computed else {}
        seen = np.ones(store.sample.nobs, bool) if step.rows is None else step.rows
        target, seen = (own["target"], seen[rows]) if "target" in own else (step.target, seen)
        target = target[seen] if seen.any() else np.zeros(target.shape)
        jitter = rng.uniform(0.8, 1.2, (len(rows), *target.shape[1:]))
        values[name] = jitter * (0.5 if is_binary(target) else target.mean(axis=0))
        widths[name] = own.get("features", step.features).shape[1]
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


def as_moments(hook: str, values: ArrayLike, n: int, names: Sequence[str]) -> Array:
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
    hook: str, function: Callable[[Array], ArrayLike], n: int, names: Sequence[str]
) -> Callable[[Array], Array]:
    """Wrap a function of the parameters so that its values are checked."""
    return lambda params: as_moments(hook, function(params), n, names)
