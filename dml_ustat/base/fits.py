"""The fitted nuisances and the estimates of every split, as a model's hooks see them."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np

from .._types import Array
from ..crossfit.step import Key
from ..crossfit.workers import guarded
from ..design.sample import Sample
from ..inference.estimate import Estimate
from ..inference.solve import solve
from ..learners.named import Chosen
from ..learners.reliability import reliability
from ..nuisance.evaluation import Keys, NuisanceStore
from ..nuisance.fitted import Fitted
from .plan import Plan

Solution = TypeVar("Solution", bound=Estimate, covariant=True)


def in_sample_key(name: str, split: int = 0) -> Key:
    """Return the key of a nuisance's fit on all rows."""
    return Key(name, split, frozenset())


def side_by_side(of_split: Callable[[int], Array], count: int) -> Array:
    """Put the splits' arrays along a second axis, without holding a list of them all."""
    first = of_split(0)
    together = np.empty((len(first), count, *first.shape[1:]), first.dtype)
    for split in range(count):
        together[:, split] = of_split(split) if split else first
    return together


class Fits(Generic[Solution]):
    """What a fit has found. ``fits[split]`` is that split's `fitted`, as a moment gets it.

    Attributes
    ----------
    sample : Sample
    solutions : list of Estimate
        By split, the solution of the moment.
    estimates : list of Estimate
        By split, what ``report_params`` made of it; by default the same.
    standard : list of Estimate
        What the package's own class reports, before a subclass's ``report_params``.
    n_folds : int
        1 if every nuisance is a fixed score.
    """

    def __init__(self, sample: Sample, store: NuisanceStore, plan: Plan, keys: Keys) -> None:
        self.sample, self._store, self._plan, self._keys = sample, store, plan, keys
        self._predictions: dict[str, Array] = {}
        self.solutions: Sequence[Solution] = ()
        self.estimates: Sequence[Estimate] = ()
        self.standard: Sequence[Estimate] = ()
        self.n_folds = plan.splits.count

    def __len__(self) -> int:
        return len(self._plan.splits)

    def __iter__(self) -> Iterator[Fitted]:
        return (self[split] for split in range(len(self)))

    def __getitem__(self, split: int) -> Fitted:
        return self._store.fitted(split, self._keys)

    @property
    def names(self) -> list[str]:
        """The nuisances that have predictions."""
        return [name for name, step in self._store.steps.items() if step.learn is None]

    def predictions(self, name: str) -> Array:
        """Return a nuisance's out-of-fold predictions.

        Parameters
        ----------
        name : str

        Returns
        -------
        ndarray
            With the splits along the second axis.
        """
        if name not in self._predictions:
            self._predictions[name] = side_by_side(
                lambda split: self._store.stitch(self._keys(name, split)), len(self)
            )
        return self._predictions[name]

    def in_sample(self, name: str, split: int = 0) -> Array:
        """Return the predictions of one fit on the full sample; the user's own stand in for them.

        Parameters
        ----------
        name : str
        split : int
            Which of the user's predictions.

        Returns
        -------
        ndarray
        """
        key = in_sample_key(name, split if self.learner(name) is None else 0)
        self._store.fit(everywhere=[key])
        return self._store.predict(key)

    def reliability(self, name: str) -> float:
        """Return the share of the variance of a nuisance's fit that is signal, by two more fits.

        Parameters
        ----------
        name : str

        Returns
        -------
        float
        """
        store = self._store
        data, _ = store.training(in_sample_key(name))
        with guarded(name, data):
            return reliability(store.learners[store.steps[name].role], data, 1 - 1 / self.n_folds)

    def learner(self, name: str) -> str | None:
        """Return the label of a nuisance's learner.

        Parameters
        ----------
        name : str

        Returns
        -------
        str or None
            None if the user gave its predictions.
        """
        return None if (chosen := self.traits(name)) is None else chosen.label

    def traits(self, name: str) -> Chosen | None:
        """Return a nuisance's learner with its traits, or None if the user gave its predictions."""
        store = self._store
        return None if name in store.given else store.learners[store.steps[name].role]

    def selected(self, name: str) -> float:
        """Return how many features a nuisance's fits selected, on average.

        Parameters
        ----------
        name : str

        Returns
        -------
        float
            0 unless its learner selects, as "postlasso" does.
        """
        return self._store.mean_selected(name)

    @property
    def transformed(self) -> bool:
        """Whether a subclass reports other parameters than the package's own class does."""
        pairs = zip(self.estimates, self.standard, strict=True)
        return not all(np.array_equal(own.params, usual.params) for own, usual in pairs)

    def folds(self, split: int) -> Array:
        """Return each observation's fold.

        Parameters
        ----------
        split : int

        Returns
        -------
        ndarray of int
        """
        return self._plan.splits.folds(split)

    def means(self, split: int, values: Array, names: Sequence[str]) -> Estimate:
        """Estimate the means of some columns, pooled or fold by fold as the fit itself is.

        Parameters
        ----------
        split : int
        values : ndarray, shape (n, k)
        names : list of str

        Returns
        -------
        Estimate
        """
        return solve(
            lambda means: values - means,
            np.zeros(len(names)),
            self.sample.survey,
            names,
            folds=self._plan.dml1_folds(split),
            jacobian=-np.eye(len(names)),
        )


def with_solutions(fits: Fits[Solution], solutions: Sequence[Solution]) -> Fits[Solution]:
    """Return the same fits with the solutions of another moment."""
    other = copy.copy(fits)
    other.solutions = other.estimates = other.standard = solutions
    return other
