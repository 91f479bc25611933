"""How a model describes a nuisance function, and how it reads the fits."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..errors import DataError, EstimationError, suggest
from ..learners.training import Learner


@dataclass(frozen=True, eq=False)
class Nuisance:
    """A regression that is cross-fitted for a model.

    Parameters
    ----------
    target : array or callable
        What to predict, shape (n,) or (n, k); each column gets its own fit, by a classifier if
        it is 0/1. A callable ``target(sample, fitted)`` computes it from the nuisances named in
        `depends`. It receives the training rows alone, with predictions from fits that saw
        neither those rows nor the rows to be predicted.
    features : array or callable, optional
        The predictors; by default the controls. A callable is called like `target`.
    rows : array of bool, optional
        Train on these rows only. Every row is still predicted.
    depends : str or sequence of str, optional
        The earlier nuisances that a callable reads.
    absorb : array of int, shape (n, k), optional
        The groups of some fixed effects, such as ``sample.effects``. The function of the features
        is learnt up to them. A moment's ``fitted`` includes them, so that the target minus it is
        the residual within the groups; ``results.predictions`` does not.

    Examples
    --------
    ``Nuisance(sample.outcome, rows=sample.treatment[:, 0] == 1)`` is the outcome regression of
    the treated.
    """

    target: Any
    features: Any = None
    _: KW_ONLY
    rows: Any = None
    depends: str | Sequence[str] = ()
    absorb: Any = None


class Key(NamedTuple):
    """One fit: a nuisance, trained in one split without a set of folds.

    A name stands for one choice of features, rows and target settings, and the keys of the fits
    behind a dependent nuisance follow from its own, so the first three fields identify it. A fit
    that `serves` only some of its excluded folds need not predict the others.
    """

    name: str
    split: int
    excluded: frozenset[int]
    serves: frozenset[int] = frozenset()

    @property
    def predicted(self) -> frozenset[int]:
        """The folds whose rows are predicted."""
        return self.serves or self.excluded


class Arm(NamedTuple):
    """A nuisance's place in a family whose members differ only in the arm of their rows."""

    family: str
    value: int
    codes: Array  # the arm of every row: 0, 1, ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Step(Nuisance):
    """A nuisance with the settings that only the package's own bases need."""

    role: str = ""  # the name under which the user picks its learner, if not its own
    terms: Sequence[int] | None = None  # the formula term of each feature
    names: tuple[str, ...] = ()  # of the features, if a learner wants them
    # Gives the target from the store and the key; `target` is then only an example of one.
    local: Callable[[Any, Key], Array] | None = None
    learn: Learner | None = None  # replaces the learner
    keep: bool = False  # hold on to the fitted model
    # A constant per fit that belongs to the nuisance named by `role`. It is not scored, and is
    # left out if the user gives that nuisance without it.
    companion: bool = False
    in_sample: bool = False  # the diagnostics want a fit on all rows, which is made with the others
    arm: Arm | None = None  # lets a learner that can do so fit all arms at once
    optional: bool = False  # only some results need it, so it is fitted when they ask
    shares: bool = False  # the target is dummies, so each row of predictions adds up to 1
    # "odds" for a chance whose odds weigh the rows, "robust" for the outcome of a doubly robust
    # score. A learner may suit its fit to that.
    use: str = ""


def is_binary(values: Array) -> bool:
    """Whether all values are 0 or 1."""
    return bool(((values == 0) | (values == 1)).all())


def as_rows(what: str, values: Any, n: int, rows: Array | None = None) -> Array:
    """Return finite floats with one row per observation."""
    values = np.asarray(values, float)
    if values.ndim not in (1, 2) or len(values) != n:
        raise DataError(f"{what} must have shape ({n},) or ({n}, k); it has {values.shape}.")
    if bad := int((~np.isfinite(values if rows is None else values[rows])).sum()):
        raise DataError(
            f"{what} has {bad:,} missing or infinite values. Leave them out by rows=, which "
            "biases the fit if the gaps depend on the target."
        )
    return values


class Fitted(Mapping[str, Array]):
    """Cross-fitted predictions by nuisance name, each shaped like its target."""

    def __init__(
        self, values: Mapping[str, Array], at: Callable[[str, Array], Array] | None = None
    ) -> None:
        self._values, self._at = values, at

    def __getitem__(self, name: str) -> Array:
        if name not in self._values:
            raise _NoSuchNuisance(f"There is no nuisance {name!r}. {suggest(name, self._values)}")
        view = self._values[name].view()
        view.flags.writeable = False
        return view

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def at(self, name: str, features: Any) -> Array:
        """Evaluate a nuisance at other points.

        Parameters
        ----------
        name : str
            The nuisance.
        features : array
            One row per observation, with the columns that the nuisance was fitted on. Each row
            goes to the fit that did not see that observation.

        Returns
        -------
        ndarray
        """
        n = len(self[name])
        if self._at is None:
            raise EstimationError("fitted.at() is for moments, not for a nuisance's own target.")
        return self._at(
            name, as_rows(f"features in fitted.at({name!r})", features, n).reshape(n, -1)
        )


class _NoSuchNuisance(EstimationError, KeyError):
    """A KeyError too, so that ``in`` and ``get`` work as for any mapping."""
