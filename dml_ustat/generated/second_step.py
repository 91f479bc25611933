"""Second-step regressions as a moment sees them, and the moment's numerical derivatives."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..crossfit.step import Step
from ..nuisance.fitted import Fitted, as_rows, check_width
from .dictionary import Dictionary, OwnDictionary
from .learner_fit import LearnerFit

Function = Dictionary | OwnDictionary | LearnerFit  # of x and v
Regression = Array | LearnerFit  # the coefficients of a dictionary's atoms, or a learner's fit
# Given a function and values of v, its values at the points where a moment looked.
Look = Callable[[Function, Array], Array]

_KEPT_CELLS = 2e6  # of a dictionary's atoms in the whole sample; more are computed each time


class Regressions:
    """The second steps' targets, ordinary features and dictionaries."""

    def __init__(
        self, steps: Mapping[str, Step], dictionaries: Mapping[str, Dictionary | OwnDictionary]
    ) -> None:
        self.steps, self.dictionaries = steps, dictionaries
        self._targets = {
            name: np.nan_to_num(step.target.reshape(len(step.target), -1))
            * self.seen(name)[:, None]
            for name, step in steps.items()
        }
        self._means: dict[Hashable, tuple[object, Callable[[Array], Array]]] = {}
        self._at_rows: dict[Hashable, Callable[[Array], Array]] = {}

    def target(self, name: str) -> Array:
        """Return a target as a matrix, with zeros outside its rows."""
        return self._targets[name]

    def seen(self, name: str) -> Array:
        """Mark the rows that a regression is fitted on."""
        step = self.steps[name]
        return np.ones(len(step.target), bool) if step.rows is None else step.rows

    def atoms(self, name: str, rows: Array, v: Array) -> Array:
        """Evaluate a dictionary at some rows' own features."""
        dictionary, x = self.dictionaries[name], self.steps[name].features
        if not isinstance(dictionary, Dictionary) or len(x) * len(dictionary.free) > _KEPT_CELLS:
            return dictionary(x[rows], v)
        if (key := (name, rows.tobytes())) not in self._at_rows:  # a fold is asked for many times
            self._at_rows[key] = dictionary.at(x[rows])
        return self._at_rows[key](v)

    def evaluate(self, name: str, fit: Regression, look: Look, v: Array) -> Array:
        """Return a regression where a moment looked, with a column for each of its targets."""
        return (
            look(fit, v) if isinstance(fit, LearnerFit) else look(self.dictionaries[name], v) @ fit
        )

    def mean_over(
        self, name: str, function: Function, draws: ArrayLike, weights: ArrayLike | None
    ) -> Callable[[Array], Array]:
        """Return a function's mean over draws, which is computed once for each array."""
        key = id(function), id(draws), id(weights)
        if key not in self._means:
            if len(self._means) > 500:
                self._means.clear()
            count = len(np.asarray(draws))
            x = as_rows("draws in fitted.mean_at()", draws, count).reshape(count, -1)
            check_width(name, x, self.steps[name].features.shape[1])
            shares = np.ones(len(x)) if weights is None else as_rows("weights", weights, len(x))
            # Holding the objects keeps their ids from being used again.
            self._means[key] = (function, draws, weights), function.over_x(x, shares)
        return self._means[key][1]


@dataclass(frozen=True)
class Averaged:
    """One fold's second steps, with every row's generated regressors `v` and weight."""

    regressions: Regressions
    fits: Mapping[str, Regression]
    v: Array
    weights: Array

    def at(self, name: str, x: Array) -> Array:
        """Return the mean over v of a second step's first target, at each row of x."""

        def look(function: Function, v: Array) -> Array:
            return function.over_v(x, v, self.weights)

        return self.regressions.evaluate(name, self.fits[name], look, self.v)[:, 0]


class SecondStep(Fitted):
    """Second-step regressions h(x, v), evaluated at each observation's generated regressors.

    ``fitted[name]`` is h at the observation's own features and ``fitted.at(name, x)`` at others.

    Attributes
    ----------
    generated : ndarray, shape (n, r)
        The generated regressors, in the order of the formula.
    """

    def __init__(
        self, regressions: Regressions, fits: Mapping[str, Regression], rows: Array, v: Array
    ) -> None:
        self._regressions, self._fits, self._rows, self.generated = regressions, fits, rows, v
        self._looks: list[tuple[str, Look]] = []
        self._known: dict[Hashable, tuple[object, Array]] = {}
        self._bump: tuple[int, Array] | None = None
        super().__init__({name: np.empty(0) for name in fits})

    def _read(self, name: str, key: Hashable, hold: object, look: Look) -> Array:
        """Evaluate a regression. Each look is numbered, so that it can be nudged on its own."""
        super().__getitem__(name)
        if (name, key) not in self._known:
            found = self._regressions.evaluate(name, self._fits[name], look, self.generated)
            self._known[name, key] = hold, found
        values = self._known[name, key][1].copy()
        if self._bump and self._bump[0] == len(self._looks):
            values += self._bump[1]
        self._looks.append((name, look))
        return values.reshape(len(values), *self._regressions.steps[name].target.shape[1:])

    def __getitem__(self, name: str) -> Array:
        def look(function: Function, v: Array) -> Array:
            return function(self._regressions.steps[name].features[self._rows], v)

        return self._read(name, None, None, look)

    def at(self, name: str, features: ArrayLike) -> Array:
        """Evaluate a regression at other ordinary features, one row per observation."""
        super().__getitem__(name)
        x = as_rows(f"features in fitted.at({name!r})", features, len(self._rows)).reshape(
            len(self._rows), -1
        )
        check_width(name, x, self._regressions.steps[name].features.shape[1])
        return self._read(name, x.tobytes(), None, lambda function, v: function(x, v))

    def mean_at(self, name: str, draws: ArrayLike, weights: ArrayLike | None = None) -> Array:
        """Average a regression over draws of the ordinary features, at each observation's own v.

        Parameters
        ----------
        name : str
        draws : array, shape (s, k)
            Pass the same array in every call: the cost is then rows plus draws.
        weights : array, shape (s,), optional

        Returns
        -------
        ndarray
        """

        def look(function: Function, v: Array) -> Array:
            return self._regressions.mean_over(name, function, draws, weights)(v)

        return self._read(name, (id(draws), id(weights)), (draws, weights), look)

    def _call(
        self, moment: Callable[[SecondStep], Array], bump: tuple[int, Array] | None = None
    ) -> Array:
        self._looks, self._bump = [], bump
        return moment(self)

    def coefficient_slopes(
        self, moment: Callable[[SecondStep], Array], weights: Array
    ) -> dict[str, Array]:
        """Return the derivative of the weighted sum of a moment in each regression's coefficients.

        This is the paper's linearization D02 at every atom, with shape (atoms, targets, moments).
        A row's moment depends on h only through its looks, so it takes two calls per look.
        """
        regressions = self._regressions
        count = self._call(moment).shape[1]
        out = {
            name: np.zeros((len(dictionary.free), regressions.target(name).shape[1], count))
            for name, dictionary in regressions.dictionaries.items()
        }
        for number, (name, look) in enumerate(list(self._looks)):
            atoms = look(regressions.dictionaries[name], self.generated) * weights[:, None]
            for k, step in enumerate(np.diag(1e-5 * regressions.target(name).std(axis=0) + 1e-12)):
                change = self._call(moment, (number, step)) - self._call(moment, (number, -step))
                out[name][:, k] += atoms.T @ change / (2 * step[k])
        return out
