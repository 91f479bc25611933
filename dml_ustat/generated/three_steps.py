"""One split of three-step debiased GMM (Escanciano and Pérez-Izquierdo 2026, 4.3).

Everything is indexed by the set of folds that it has not seen. A quantity for one set is built,
fold by fold, from those of the sets that leave out that fold too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..crossfit.folds import seed_of
from ..crossfit.step import Key
from ..design.sample import Sample
from ..inference.sampling import Sampling
from ..inference.solve import solve
from ..learners.named import Chosen
from ..learners.training import Training
from ..nuisance.evaluation import NuisanceStore
from ..nuisance.reading import with_names
from ..nuisance.riesz_regression import penalised
from ..nuisance.trial import as_moments
from .first_steps import Stage
from .learner_fit import LearnerFit, training_sets
from .second_step import Averaged, Regression, Regressions, SecondStep

Folds = frozenset[int]


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What the three steps need of a model.

    `depth` is the most folds that a fit leaves out. A second step that has one of the `learners`
    is fitted by that, and not on its dictionary.
    """

    moment: Callable[[Array, Sample, SecondStep], Array]
    names: Sequence[str]
    start: Array
    regressions: Callable[[Array], Regressions]  # given the generated regressors
    first_atoms: Callable[[Array, Array], tuple[Array, Array]]
    learners: Mapping[str, Chosen]
    depth: int
    penalty: str
    orthogonal: bool
    sparse_representer: bool


class ThreeSteps:
    """The generated regressors, second steps and Riesz representers of one split."""

    def __init__(
        self, model: Problem, stages: Mapping[str, Stage], store: NuisanceStore, split: int
    ) -> None:
        self.model, self.stages, self.store = model, stages, store
        self.split, self.depth, self.learners = split, model.depth, model.learners
        self.weights, self.hidden = store.sample.weights, store.splits.hidden
        self.rows = [
            np.flatnonzero(store.splits.folds(split) == k) for k in range(store.splits.count)
        ]
        self.samples = [store.sample.take(rows) for rows in self.rows]
        self.generated = cache(self._generated)
        self.regressions_for = cache(self._fits)
        self.preliminary = cache(self._preliminary)
        self.second_representers = cache(self._second_representers)
        self.slopes_in_coefs = cache(self._slopes_in_coefs)
        self.gram = cache(self._gram)
        self.out_of_fold = self.stitch(lambda k: self.generated(self.hidden(k))[self.rows[k]])
        self.regressions: Regressions = model.regressions(self.out_of_fold)
        self.scales = self.out_of_fold.std(axis=0) + 1e-12

    def stitch(self, part: Callable[[int], Array]) -> Array:
        """Put the values of each fold in the order of the rows."""
        values = np.concatenate([part(k) for k in range(len(self.rows))])
        out = np.empty(values.shape)
        out[np.concatenate(self.rows)] = values
        return out

    def inner(self, excluded: Folds) -> Iterator[tuple[int, Folds]]:
        """Yield each training fold, with the set whose fits are used on it."""
        deeper = len(excluded) < self.depth
        for fold in self.store.splits.others(excluded):
            yield fold, excluded | {fold} if deeper else excluded

    def _generated(self, excluded: Folds) -> Array:
        keys = [Key(name, self.split, excluded) for name in self.stages]
        columns = [self.stages[key.name].values(self.store, key) for key in keys]
        return np.column_stack([np.empty((len(self.weights), 0)), *columns])

    def _gram(self, name: str, fold: int, excluded: Folds) -> tuple[Array, Array]:
        """Return a fold's sums of atoms times atoms, and of atoms times the target."""
        rows, regressions = self.rows[fold], self.regressions
        atoms = regressions.atoms(name, rows, self.generated(excluded)[rows])
        weighted = atoms.T * (self.weights * regressions.seen(name))[rows]
        return weighted @ atoms, weighted @ regressions.target(name)[rows]

    def _penalised(
        self,
        folds: list[int],
        grams: ArrayLike,
        moments: ArrayLike,
        free: Array,
        *,
        smooth: bool = True,
    ) -> Array:
        totals = np.array([self.weights[self.rows[k]].sum() for k in folds])
        return penalised(
            np.array(grams), np.array(moments), totals, free, self.model.penalty, smooth=smooth
        )

    def _fits(self, excluded: Folds) -> dict[str, Regression]:
        return {
            name: (self._learner_fit if name in self.learners else self._coefs)(name, excluded)
            for name in self.regressions.steps
        }

    def _coefs(self, name: str, excluded: Folds) -> Array:
        folds, free = self.store.splits.others(excluded), self.regressions.dictionaries[name].free
        sums = (self.gram(name, *pair) for pair in self.inner(excluded))
        grams, moments = zip(*sums, strict=True)
        return self._penalised(folds, grams, moments, free)

    def _learner_fit(self, name: str, excluded: Folds) -> LearnerFit:
        step, sets = self.regressions.steps[name], dict(self.inner(excluded))
        v = self.stitch(lambda k: self.generated(sets.get(k, excluded))[self.rows[k]])
        x, targets = np.column_stack([step.features, v]), self.regressions.target(name)
        width = step.features.shape[1]
        terms = np.arange(x.shape[1]) + x.shape[1]
        terms[:width] = terms[:width] if step.terms is None else step.terms
        seed = seed_of(self.store.seed, name, self.split, *sorted(excluded))
        sample, names = self.store.sample, with_names(step, self.store.sample).names
        names += tuple(f"generated{k}" for k in range(v.shape[1]))
        whole = Training(x, targets, self.weights, sample.cluster, terms, False, seed, names)
        train = self.regressions.seen(name) & ~self.store.splits.rows(self.split, excluded)
        fit = LearnerFit(name, self.learners[name], training_sets(whole, targets, train), width)
        self.store.learner_warnings.update(fit.warnings)
        self.store.count += targets.shape[1]
        return fit

    def fitted(self, excluded: Folds, fold: int, v: Array | None = None) -> SecondStep:
        """Return a set's second steps on a fold, by default at that set's own regressors."""
        rows = self.rows[fold]
        v = self.generated(excluded)[rows] if v is None else v
        return SecondStep(self.regressions, self.regressions_for(excluded), rows, v)

    def averaged(self, fold: int) -> Averaged:
        """Return a fold's second steps, to be averaged over the generated regressors."""
        excluded = self.hidden(fold)
        fits, v = self.regressions_for(excluded), self.generated(excluded)
        return Averaged(self.regressions, fits, v, self.weights)

    def moment(self, params: Array, fold: int, fitted: SecondStep) -> Array:
        """Evaluate the model's moment on a fold."""
        values = self.model.moment(params, self.samples[fold], fitted)
        return as_moments("moment", values, len(self.rows[fold]), self.model.names)

    def _preliminary(self, excluded: Folds) -> Array:
        """Solve the uncorrected moment on a set's training rows."""
        fits = {
            k: self.fitted(excluded, k, self.generated(s)[self.rows[k]])
            for k, s in self.inner(excluded)
        }
        survey = Sampling(np.concatenate([self.weights[self.rows[k]] for k in fits]))
        names = self.model.names

        def rows(params: Array) -> Array:
            return np.concatenate([self.moment(params, k, fitted) for k, fitted in fits.items()])

        return solve(rows, self.model.start, survey, names).params

    def _slopes_in_coefs(self, fold: int, excluded: Folds) -> dict[str, Array]:
        moment = partial(self.moment, self.preliminary(excluded), fold)
        return self.fitted(excluded, fold).coefficient_slopes(moment, self.weights[self.rows[fold]])

    def _second_representers(self, excluded: Folds) -> dict[str, Array]:
        """Return the coefficients (atoms x targets x moments) of each second-step representer."""
        if self.model.orthogonal:
            return {}
        inner, out = list(self.inner(excluded)), {}
        for name, dictionary in self.regressions.dictionaries.items():
            slopes = np.array([self.slopes_in_coefs(*pair)[name] for pair in inner])
            grams = np.array([self.gram(name, *pair)[0] for pair in inner])
            free, used = dictionary.free, np.ones(len(dictionary.free), bool)
            if self.model.sparse_representer:
                fit = self.regressions_for(excluded)[name]
                coefs = self._coefs(name, excluded) if isinstance(fit, LearnerFit) else fit
                used = free | coefs.any(axis=1)
            flat = slopes[:, used].reshape(len(inner), used.sum(), -1)
            folds = [k for k, _ in inner]
            found = self._penalised(folds, grams[:, used][:, :, used], flat, free[used])
            out[name] = np.zeros(slopes.shape[1:])
            out[name][used] = found.reshape(-1, *slopes.shape[2:])
        return out

    def second_correction(self, excluded: Folds, fold: int, v: Array) -> Array | float:
        """Return the representers times the second steps' residuals, on a fold."""
        rows, total = self.rows[fold], 0.0
        for name, alpha in self.second_representers(excluded).items():
            atoms = self.regressions.atoms(name, rows, v)
            fit, x = self.regressions_for(excluded)[name], self.regressions.steps[name].features
            fitted = fit(x[rows], v) if isinstance(fit, LearnerFit) else atoms @ fit
            errors = self.regressions.target(name)[rows] - fitted
            errors *= self.regressions.seen(name)[rows, None]
            total = total + np.einsum("nk,nkq->nq", errors, np.tensordot(atoms, alpha, 1))
        return total

    def slopes_in_regressors(self, fold: int, excluded: Folds) -> Array:
        """Return the direct and indirect effect of v on the moment: equation (4.4)."""
        v, params = self.generated(excluded)[self.rows[fold]], self.preliminary(excluded)

        def total(v: Array) -> Array:
            direct = self.moment(params, fold, self.fitted(excluded, fold, v))
            return direct + self.second_correction(excluded, fold, v)

        # A learner's fit may be a step function, whose slope shows only over a window.
        steps = np.diag((len(self.weights) ** -0.2 if self.learners else 1e-3) * self.scales)
        return np.stack([(total(v + s) - total(v - s)) / (2 * s.sum()) for s in steps], axis=1)

    def first_correction(self, fold: int) -> Array:
        """Return the sum of the first steps' terms on a fold."""
        excluded = self.hidden(fold)
        parts = {k: self.slopes_in_regressors(k, s) for k, s in self.inner(excluded)}
        shape = next(iter(parts.values())).shape[1:]
        slopes = self.stitch(lambda k: parts.get(k, np.zeros((len(self.rows[k]), *shape))))
        edges = np.cumsum([stage.dim for stage in self.stages.values()])[:-1]
        own = zip(self.stages.items(), np.split(slopes, edges, axis=1), strict=True)
        return np.sum(
            [
                stage.correction(self, Key(name, self.split, excluded), fold, s)
                for (name, stage), s in own
            ],
            axis=0,
        )

    def training_fit(self, name: str, fold: int) -> Array:
        """Predict every row as the Riesz problem of a fold sees it."""
        key = Key(name, self.split, self.hidden(fold))
        return self.store.honest(key) if self.depth > 1 else self.store.predict(key)

    def recalibrated(self, fold: int) -> ThreeSteps:
        """Return the steps that serve a fold: these, unless a first step needs mending.

        The correction is one Newton step, which overshoots from a first step that is far off.
        """
        stages = {}
        for name, stage in self.stages.items():
            stages[name] = stage
            if stage.nuisance is not None and stage.learn is None:
                key = Key(name, self.split, self.hidden(fold))
                out_of_fold = self.store.stitch(self.store.fold_keys(name, self.split))
                unseen = self.store.honest(key) if self.depth > 1 else out_of_fold
                stages[name] = stage.recalibrated(self.store, key, unseen)
        if stages == self.stages:
            return self
        return ThreeSteps(self.model, stages, self.store, self.split)

    def representer(
        self, name: str, fold: int, features: Array, g: Array, derivative: Array, curvature: Array
    ) -> Array:
        """Solve ``E[curvature * a * c] = E[derivative * c]`` outside a fold; return a within it."""
        atoms, free = self.model.first_atoms(features, g)
        folds = self.store.splits.others(self.hidden(fold))
        parts = [(self.rows[k], atoms[self.rows[k]].T * self.weights[self.rows[k]]) for k in folds]
        scale = np.abs(curvature).mean() + 1e-300
        grams = [(weighted * curvature[rows] / scale) @ atoms[rows] for rows, weighted in parts]
        moments = [weighted @ derivative[rows] / scale for rows, weighted in parts]
        return atoms[self.rows[fold]] @ self._penalised(folds, grams, moments, free, smooth=False)
